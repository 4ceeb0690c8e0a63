"""The backtest's report."""

from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from rampwatch.offline.backtest_run import SiteResult
from rampwatch.reports import closed_loop
from rampwatch.reports.page import BAND, BLUE, GREY, INK, ORANGE, Section, write_page

# The steps round the largest change that the band chart holds, and that it shows when it opens.
STEPS_KEPT = 5000
STEPS_SHOWN = 160
GUIDE = {"color": GREY, "dash": "dash", "width": 1}
# What each kind's persistence forecast is, in words.
BASELINES = {
    "flat": "the last reading",
    "clear-sky": "clear-sky persistence",
    "same-day-last-week": "same-day-last-week persistence",
}


def write_report(path: Path, result: SiteResult) -> None:
    write_page(path, f"Backtest of {result.site.name}", findings(result), sections(result))


def findings(result: SiteResult) -> list[str]:
    found = _forecast_findings(result.summary)
    misfits = [alert for alert in result.run.alerts if alert.kind == "data" and alert.state == "firing"]
    if misfits:
        times = "once" if len(misfits) == 1 else f"{len(misfits)} times, first"
        found.append(f"The weather was left out {times} at {misfits[0].time:%Y-%m-%dT%H:%MZ}: {misfits[0].message}")
    return found + (closed_loop.findings(result.loop) if result.loop else [])


def sections(result: SiteResult) -> list[Section]:
    scored = _sections(result.summary, result.run.forecasts, result.outcomes_mw) if result.summary["by_lead"] else []
    return scored + (closed_loop.sections(result.loop) if result.loop else [])


def _forecast_findings(summary: dict[str, Any]) -> list[str]:
    origins = ", ".join(f"{count:,} by {origin}" for origin, count in summary["origins"].items())
    found = [f"Forecasts from {summary['train_until']} to {summary['until']}: {origins or 'none'}."]
    if not summary["by_lead"]:
        return [*found, "None could be scored, because no good reading follows one within the horizon."]
    last = summary["by_lead"][-1]
    events = summary["events"]
    coverage = [lead["coverage_90"] for lead in summary["by_lead"]]
    ramps = "ramps" if summary["persistence"] == "flat" else "ramps beyond the usual daily shape"
    found += [
        f"At lead {last['lead']} the median was off by {percent(last['mae'], 1)} of capacity on average, against "
        f"{percent(last['persistence_mae'], 1)} for {BASELINES[summary['persistence']]}.",
        f"The 90 % band held {percent(min(coverage))} to {percent(max(coverage))} of the outcomes, by lead.",
        f"Of {events['hits'] + events['misses']:,} {ramps}, {events['hits']:,} were warned of"
        + (f", typically {events['median_warning_min']:.0f} minutes ahead" if events["hits"] else "")
        + f". False alarms: {events['false_alarms']:,}.",
    ]
    if events["came_true"] is not None:
        said = percent(events["mean_probability"])
        true = percent(events["came_true"])
        found.append(f"Warnings gave a chance of {said} on average, and {true} came true at the very time they named.")
    return found


def _sections(summary: dict[str, Any], forecasts: pd.DataFrame, outcomes_mw: pd.Series) -> list[Section]:
    scores = pd.DataFrame(summary["by_lead"])
    events = summary["events"]
    step = summary["step"]
    shown_lead = (summary["horizon"] + 1) // 2
    baseline = BASELINES[summary["persistence"]]
    has_shape = summary["persistence"] != "flat"
    return [
        Section(
            "Forecast and outcome",
            f"Each forecast is drawn at the time it was for, and was issued {shown_lead} x {step} before. The chart "
            "opens on the largest change; double-click it to see more.",
            _bands(forecasts[forecasts["lead"] == shown_lead].set_index("time"), outcomes_mw, shown_lead),
        ),
        Section(
            "Pinball loss and MAE by lead",
            "Pinball loss scores all five quantiles, and the mean absolute error (MAE) the median. Lower is better.",
            _errors(scores, step, baseline),
        ),
        Section(
            "Coverage and reliability",
            "Left: how often the outcome lay inside each band. Right: the reliability diagram of the ramp "
            "probabilities, over all leads. Both should follow the dashed lines.",
            _calibration(scores, pd.DataFrame(summary["reliability"], columns=["said", "happened", "count"]), step),
        ),
        Section(
            "Ramp events",
            f"A ramp is a change of more than {percent(summary['threshold'])} of capacity within the horizon. It is a "
            f"hit if a warning came before it and named its time, within a tolerance of {events['tolerance']}. A late "
            "warning is of a real ramp that had begun. CSI is hits over hits, misses and false alarms."
            + " The usual daily rise and fall, and warnings of it, count for nothing."
            * has_shape,
            table=_events_table(events, has_shape),
        ),
        Section(
            "Scores by lead",
            "Errors are in percent of capacity, and the mean squared error (MSE) in its square. RMSE is its root. "
            "Brier skill is 0 for the ramps' mere frequency, and 1 for certainty."
            + " It leaves out the times when the daily shape alone goes half the way to a ramp."
            * has_shape,
            table=_scores_table(scores, baseline),
        ),
    ]


def _bands(forecasts: pd.DataFrame, outcomes_mw: pd.Series, lead: int) -> go.Figure:
    largest = int(outcomes_mw.diff(lead).abs().fillna(0).argmax())
    largest_time = outcomes_mw.index[largest]
    outcomes_mw = outcomes_mw.iloc[max(0, largest - STEPS_KEPT // 2) :][:STEPS_KEPT]
    forecasts = forecasts.reindex(outcomes_mw.index)
    times = outcomes_mw.index
    across_gaps = forecasts["p50_mw"].interpolate(limit_direction="both")
    figure = go.Figure()
    for name, lower, upper in (("90 % band", "p05_mw", "p95_mw"), ("50 % band", "p25_mw", "p75_mw")):
        # A band of no height carries the fill across gaps.
        edge = {"x": times, "mode": "lines", "line_width": 0, "hoverinfo": "skip", "legendgroup": name}
        figure.add_scatter(y=forecasts[lower].fillna(across_gaps), showlegend=False, **edge)
        figure.add_scatter(y=forecasts[upper].fillna(across_gaps), name=name, fill="tonexty", fillcolor=BAND, **edge)
    figure.add_scatter(x=times, y=forecasts["p50_mw"], name="Median", mode="lines", line_color=BLUE)
    figure.add_scatter(x=times, y=outcomes_mw, name="Outcome", mode="lines", line={"color": INK, "width": 1.5})
    first = max(0, times.get_loc(largest_time) - STEPS_SHOWN // 2)
    figure.update_xaxes(title="UTC", range=times[[first, min(first + STEPS_SHOWN, len(times) - 1)]].tolist())
    return figure.update_layout(yaxis_title="MW", hovermode="x unified", legend_traceorder="normal")


def _errors(scores: pd.DataFrame, step: str, baseline: str) -> go.Figure:
    figure = go.Figure()
    for name, column, colour in (
        ("Pinball loss", "pinball", BLUE),
        ("MAE", "mae", ORANGE),
        (f"MAE of {baseline}", "persistence_mae", GREY),
    ):
        figure.add_scatter(x=scores["lead"], y=100 * scores[column], name=name, mode="lines+markers", line_color=colour)
    figure.update_yaxes(title="% of capacity", rangemode="tozero")
    return figure.update_layout(xaxis_title=f"Lead, in steps of {step}", height=340)


def _calibration(scores: pd.DataFrame, reliability: pd.DataFrame, step: str) -> go.Figure:
    figure = make_subplots(cols=2, horizontal_spacing=0.12)
    for share, colour in ((90, BLUE), (50, ORANGE)):
        inside = 100 * scores[f"coverage_{share}"]
        figure.add_scatter(x=scores["lead"], y=inside, name=f"{share} % band", mode="lines+markers", line_color=colour)
        figure.add_hline(share, line=GUIDE, row=1, col=1)
    figure.add_scatter(x=[0, 100], y=[0, 100], mode="lines", line=GUIDE, showlegend=False, row=1, col=2)
    figure.add_scatter(
        x=100 * reliability["said"],
        y=100 * reliability["happened"],
        text=[f"{count:,} forecasts" for count in reliability["count"]],
        name="Ramp probabilities",
        mode="lines+markers",
        line_color=INK,
        row=1,
        col=2,
    )
    figure.update_xaxes(title=f"Lead, in steps of {step}", col=1).update_yaxes(title="Coverage, %", col=1)
    figure.update_xaxes(title="Forecast chance, %", col=2).update_yaxes(title="Ramps that came, %", col=2)
    return figure.update_yaxes(range=[0, 102])


def _events_table(events: dict[str, Any], has_shape: bool) -> pd.DataFrame:
    counts = {"Hits": "hits", "Misses": "misses", "False alarms": "false_alarms", "Late warnings": "late"}
    counts |= {"Warnings of the usual shape": "usual"} if has_shape else {}
    counts |= {"Critical warnings": "critical"}
    row = {heading: f"{events[key]:,}" for heading, key in counts.items()}
    row["CSI"] = number(events["csi"], 2)
    row["Median warning time, min"] = number(events["median_warning_min"], 0)
    return pd.DataFrame([row])


def _scores_table(scores: pd.DataFrame, baseline: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Lead": lead.lead,
            "Pinball loss": number(100 * lead.pinball, 2),
            "MAE": number(100 * lead.mae, 2),
            f"MAE of {baseline}": number(100 * lead.persistence_mae, 2),
            "MSE": number(100**2 * lead.mse, 2),
            "RMSE": number(100 * lead.rmse, 2),
            "In the 90 % band": percent(lead.coverage_90, 1),
            "Ramps": f"{lead.ramps:,}",
            "Brier skill": number(lead.brier_skill, 2),
        }
        for lead in scores.itertuples()
    )


def number(value: float | None, decimals: int) -> str:
    return "-" if pd.isna(value) else f"{value:,.{decimals}f}"


def percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"
