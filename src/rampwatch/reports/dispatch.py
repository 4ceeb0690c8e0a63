"""The report of one plan."""

from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from rampwatch.models.control.plant import Plant
from rampwatch.offline.dispatch import Dispatch
from rampwatch.reports.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Section, label, write_page
from rampwatch.streams.times import parse_duration_s

THERMAL_COLOURS = ("#5b4636", "#8c6d51", "#b8997a", "#dcc6a8", "#8f979f", "#c3c9cf")
STORE_COLOURS = (GREEN, PURPLE, ORANGE, RED)
EXPLANATIONS_SHOWN = 5


def write_report(path: Path, name: str, plant: Plant, result: Dispatch) -> None:
    summary = result.summary
    limited = plant.ramp_limit.applies_to
    sections = [
        Section("Schedule", "Each unit's output. A store is below zero while it charges.", _schedule(plant, result)),
        Section("Stored energy", "Dotted lines are each store's limits.", _energy(plant, result)),
        Section(f"Ramps of {limited}", "The change into each step, against the limit.", _ramps(result)),
        Section(
            "Cost against risk",
            "Risk is the accepted chance, in each step, that scheduled wind is not there.",
            _cost_curve(summary, "risk", summary["risk"], "Risk"),
            _cost_terms(summary["by_risk"], "risk", "Risk"),
        ),
        Section(
            "Against a deterministic plan",
            f"A deterministic plan counts on the whole forecast. Both were tried against {summary['samples']:,} winds "
            "drawn from the forecast's error. The costs leave out that of making up missing wind.",
            _wind(result),
            _comparison(summary),
        ),
    ]
    if summary["sweep"]:
        title = "Ramp limit"
        text = f"The same forecast, solved again at each ramp limit: a share of capacity in {plant.ramp_limit.per}."
        figure = _cost_curve(summary, "share", plant.ramp_limit.share, title)
        table = _cost_terms(summary["sweep"], "share", title)
        sections.insert(-1, Section("Cost against the ramp limit", text, figure, table))
    if not plant.storage:
        del sections[1]
    if breaches := summary["shortfalls"] + summary["penalised"]:
        table = pd.DataFrame({"Time": b["time"], "Limit": b["limit"], "MW": f"{b['mw']:.3f}"} for b in breaches)
        sections.append(Section("Limits missed", table=table))
    write_page(path, f"Plan for {name}", _findings(summary), sections)


def _findings(summary: dict[str, Any]) -> list[str]:
    terms = ", ".join(f"{term} {cost:,.0f}" for term, cost in summary["costs"].items() if abs(cost) >= 0.5)
    cost = f"costs {summary['cost']:,.0f}" + (f" ({terms})." if terms else ".")
    if summary["shortfalls"]:
        found = [f"No plan meets every limit. The nearest one {cost}", *summary["explanations"][:EXPLANATIONS_SHOWN]]
    elif steps := len(summary["penalised"]):
        found = [f"The plan pays the ramp limit's penalty in {steps} of its steps, and {cost}"]
    else:
        found = [f"The plan keeps every limit and {cost}"]
    ours = summary["sampled"]
    theirs = summary["deterministic"]["sampled"]
    risk = (
        f"Sampled wind falls short of the schedule in {ours['share_of_steps']:.1%} of steps, against an accepted risk "
        f"of {summary['risk']:.1%}. Under a deterministic plan it does in {theirs['share_of_steps']:.1%}."
    )
    return [*found, risk, *summary["notes"]]


def _schedule(plant: Plant, result: Dispatch) -> go.Figure:
    plan = result.plan
    figure = go.Figure()
    for name, key, colour in (
        *((unit.name, unit.name, colour) for unit, colour in zip(plant.thermal, cycle(THERMAL_COLOURS))),
        ("Wind", "wind", SKY),
        *((store.name, store.name, colour) for store, colour in zip(plant.storage, cycle(STORE_COLOURS))),
        ("Curtailed wind", "curtailed", "rgba(86, 180, 233, 0.25)"),
    ):
        figure.add_bar(x=plan["time"], y=plan[f"{key}_mw"], name=label(name), marker={"color": colour, "line_width": 0})
    export_mw = plan["wind_mw"] + sum(plan[f"{store.name}_mw"] for store in plant.storage)
    name, total_mw = ("Load", result.context["load_mw"]) if plant.balances_load else ("Export", export_mw)
    figure.add_scatter(x=plan["time"], y=total_mw, name=name, mode="lines", line={"color": INK, "shape": "hvh"})
    return _over_time(figure, "MW", 460).update_layout(barmode="relative", bargap=0.05, legend_traceorder="normal")


def _energy(plant: Plant, result: Dispatch) -> go.Figure:
    times = result.plan["time"]
    figure = go.Figure()
    # Energy is as of each step's end, and the line starts from what the store held before the first.
    edges = [times.iloc[0], *(times + pd.Timedelta(seconds=parse_duration_s(result.summary["step"])))]
    for store, colour, dash in zip(plant.storage, cycle(STORE_COLOURS), cycle(("solid", "dash"))):
        energy_mwh = [store.initial_mwh, *result.plan[f"{store.name}_mwh"]]
        line = {"color": colour, "dash": dash}
        figure.add_scatter(x=edges, y=energy_mwh, name=label(store.name), mode="lines", line=line, showlegend=True)
        for limit_mwh in (store.min_mwh, store.energy_mwh):
            figure.add_hline(limit_mwh, line={"color": colour, "dash": "dot", "width": 1})
    largest_mwh = max((store.energy_mwh for store in plant.storage), default=1)
    return _over_time(figure, "MWh", 280).update_yaxes(range=[-0.03 * largest_mwh, 1.05 * largest_mwh])


def _ramps(result: Dispatch) -> go.Figure:
    context = result.context
    figure = go.Figure()
    breaches = result.summary["shortfalls"] + result.summary["penalised"]
    past = context["time"].isin(pd.to_datetime([b["time"] for b in breaches if b["limit"] == "ramp_limit"], utc=True))
    for name, shown, colour in (("Within the limit", ~past, BLUE), ("Past the limit", past, RED)):
        if shown.any():
            marker = {"color": colour, "line_width": 0}
            figure.add_bar(x=context["time"], y=context["ramp_mw"].where(shown), name=name, marker=marker)
    limit_mw = context["ramp_limit_mw"].iloc[0]
    for sign in (1, -1):
        figure.add_hline(sign * limit_mw, line={"color": RED, "dash": "dash", "width": 1})
    reach_mw = 1.15 * max(limit_mw, context["ramp_mw"].abs().max())
    return _over_time(figure, "MW a step", 300).update_layout(barmode="overlay", yaxis_range=[-reach_mw, reach_mw])


def _cost_curve(summary: dict[str, Any], key: str, planned_at: float, title: str) -> go.Figure:
    """The cost against `key`, which is "risk" or the ramp limit's "share"."""
    solved = [*summary["by_risk" if key == "risk" else "sweep"], summary | {key: planned_at}]
    rows = pd.DataFrame(solved, columns=[key, "cost", "status"]).drop_duplicates(key).sort_values(key)
    figure = go.Figure()
    for status, name, mode, marker in (
        ("optimal", "Keeps every limit", "lines+markers", {"color": BLUE}),
        ("relaxed", "Nearest plan; a limit is missed", "markers", {"color": RED, "symbol": "x", "size": 9}),
    ):
        some = rows[rows["status"] == status]
        figure.add_scatter(x=some[key], y=some["cost"], name=name, mode=mode, marker=marker)
    ring = {"color": INK, "symbol": "circle-open", "size": 16}
    figure.add_scatter(x=[planned_at], y=[summary["cost"]], name="This plan", mode="markers", marker=ring)
    figure.update_xaxes(title=title, tickformat="~%").update_yaxes(title="Cost", tickformat=",.0f")
    return figure.update_layout(height=340)


def _cost_terms(solved: list[dict[str, Any]], key: str, title: str) -> pd.DataFrame:
    return pd.DataFrame(
        {title: f"{100 * row[key]:g}%", "Status": row["status"], "Cost": f"{row['cost']:,.0f}"}
        | {term.capitalize(): f"{cost:,.0f}" for term, cost in row["costs"].items()}
        for row in solved
    )


def _wind(result: Dispatch) -> go.Figure:
    context = result.context
    figure = go.Figure()
    for name, values, line in (
        ("Forecast", context["forecast_power_mw"], {"color": GREY}),
        ("Can be counted on", context["firm_mw"], {"color": GREY, "dash": "dot"}),
        ("Deterministic plan", context["deterministic_wind_mw"], {"color": ORANGE}),
        ("This plan", result.plan["wind_mw"], {"color": BLUE}),
    ):
        figure.add_scatter(x=context["time"], y=values, name=name, mode="lines", line=line)
    return _over_time(figure, "Wind, MW", 380)


def _comparison(summary: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "": name,
            "Status": plan["status"],
            "Cost": f"{plan['cost']:,.0f}",
            "Steps with wind missing": f"{plan['sampled']['share_of_steps']:.1%}",
            "In the worst step": f"{plan['sampled']['share_in_worst_step']:.1%}",
            "Mean wind missing, MWh": f"{plan['sampled']['mean_missing_mwh']:,.2f}",
        }
        for name, plan in (("This plan", summary), ("Deterministic plan", summary["deterministic"]))
    )


def _over_time(figure: go.Figure, unit: str, height: int) -> go.Figure:
    figure.update_yaxes(title=unit, hoverformat=".2f")
    return figure.update_layout(xaxis_title="UTC", height=height, hovermode="x unified")
