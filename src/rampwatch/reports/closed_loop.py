"""The closed loop's part of a backtest's report."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from rampwatch.models.control.schedule import Schedule
from rampwatch.reports.page import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, Section

if TYPE_CHECKING:
    from rampwatch.offline.closed_loop import ClosedLoop

RUNS = {
    "controller": "This controller",
    "reactive": "Best reactive limiter",
    "no_control": "No control",
    "perfect_foresight": "Perfect foresight",
}
COLUMNS = {
    "cost": "Cost",
    "curtailed_mwh": "Curtailed, MWh",
    "cycled_mwh": "Charged and discharged, MWh",
    "violations": "Steps past the limit",
    "violation_mw": "Past the limit, MW",
    "worst_violation_mw": "Worst step, MW",
}
TERM_COLOURS = {"thermal": GREY, "penalty": RED, "curtailment": SKY, "cycling": GREEN, "revenue": ORANGE}
# The operation chart opens on this many steps around the wind's steepest fall.
STEPS_SHOWN = 120


def findings(loop: "ClosedLoop") -> list[str]:
    operation = loop.operation
    summary = loop.summary
    ours, reactive, alone, perfect = (summary[name] for name in RUNS)
    ratio = summary["cost_over_reactive"]
    found = [
        f"The controller cost {ours['cost']:,.0f}"
        + (", against" if ratio is None else f", which is {ratio:.2f} of")
        + f" the best reactive limiter's {reactive['cost']:,.0f}."
        f" No control cost {alone['cost']:,.0f}, and perfect foresight {perfect['cost']:,.0f}.",
        f"The ramp limit was exceeded in {ours['violations']:,} of {len(operation):,} steps, against "
        f"{reactive['violations']:,} with the limiter and {alone['violations']:,} with no control.",
    ]
    if ours["violations"] + reactive["violations"] and not ours["penalty_cost"] + reactive["penalty_cost"]:
        found.append("This plant puts no price on exceeding its limit, so weigh the violations before the costs.")
    if ours["unbalanced_mwh"] + reactive["unbalanced_mwh"] >= 1:
        found.append(
            f"The load was missed or exceeded by {ours['unbalanced_mwh']:,.0f} MWh, against "
            f"{reactive['unbalanced_mwh']:,.0f} with the limiter. The costs leave that out."
        )
    if ours["fallbacks"]:
        found.append(f"The solver gave no plan {ours['fallbacks']:,} times, and the reactive limiter stood in.")
    return found


def sections(loop: "ClosedLoop") -> list[Section]:
    operation = loop.operation
    summary = loop.summary
    runs = loop.runs
    columns = COLUMNS | ({"unbalanced_mwh": "Load missed or exceeded, MWh"} if "load_mw" in operation else {})
    table = pd.DataFrame(
        {"": title} | {heading: f"{summary[name][key]:,.0f}" for key, heading in columns.items()}
        for name, title in RUNS.items()
    )
    return [
        Section(
            "What control cost",
            "The same wind under four kinds of control. The controller orders each step before it begins. The reactive "
            "limiter has no forecast, and its settings were chosen in hindsight. Perfect foresight knows all the wind "
            "in advance, so no controller can match it.",
            _costs(summary),
            table,
        ),
        Section(
            "How the plant ran",
            "The chart opens on the wind's steepest fall; double-click it for the whole period.",
            _operation(operation, runs),
        ),
    ]


def _costs(summary: dict[str, Any]) -> go.Figure:
    figure = go.Figure()
    for term, colour in TERM_COLOURS.items():
        costs = [summary[name].get(f"{term}_cost", 0) for name in RUNS]
        if any(costs):
            titles = list(RUNS.values())
            figure.add_bar(y=titles, x=costs, orientation="h", name=term.capitalize(), marker_color=colour)
    figure.update_yaxes(autorange="reversed")
    return figure.update_layout(barmode="relative", height=280, xaxis_title="Cost", legend_traceorder="normal")


def _operation(operation: pd.DataFrame, runs: dict[str, Schedule]) -> go.Figure:
    times = operation["time"]
    run = runs["controller"]
    figure = make_subplots(rows=3, shared_xaxes=True, row_heights=[0.5, 0.25, 0.25], vertical_spacing=0.04)
    for row, name, values, colour in (
        (1, "Available wind", operation["available_mw"], GREY),
        (1, "Export under the limiter", runs["reactive"].export_mw, ORANGE),
        (1, "Export", operation["export_mw"], BLUE),
        (2, "Stored energy", operation["energy_mwh"], GREEN),
        (3, "Ramp", run.ramp_mw, INK),
    ):
        figure.add_scatter(x=times, y=values, name=name, mode="lines", line={"color": colour}, row=row, col=1)
    for sign in (1, -1):
        figure.add_hline(
            sign * run.request.ramp_limit_mw, line={"color": RED, "dash": "dash", "width": 1}, row=3, col=1
        )
    for row, title in enumerate(("MW", "MWh", "MW a step"), 1):
        figure.update_yaxes(title=title, row=row)
    first = max(0, int(operation["available_mw"].diff().fillna(0).argmin()) - STEPS_SHOWN // 2)
    figure.update_xaxes(range=times.iloc[[first, min(first + STEPS_SHOWN, len(times) - 1)]].tolist())
    return figure.update_xaxes(title="UTC", row=3).update_layout(height=620, hovermode="x unified")
