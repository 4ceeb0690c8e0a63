"""The planner's report: findings in words, then the figures and tables behind them."""

import json
from pathlib import Path

from rampwatch.models.ramps.detect.presets import PRESETS
from rampwatch.offline.analysis import Analysis
from rampwatch.reports import analysis_figures as figures
from rampwatch.reports import analysis_text as text
from rampwatch.reports.page import Section, write_page
from rampwatch.streams.files.write import write_csv

_TABLES = (
    "by_time_of_day",
    "by_day",
    "by_month",
    "by_season",
    "by_year",
    "by_year_and_time_of_day",
    "by_year_and_month",
    "ramps",
    "scalogram",
)


def write_analysis(analysis: Analysis, folder: Path) -> None:
    """`report.html`, `summary.json`, and a CSV of each long table."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "summary.json").write_text(json.dumps(analysis.to_dict(), allow_nan=False), encoding="utf-8")
    for name in _TABLES:
        write_csv(getattr(analysis, name).reset_index(), folder / f"{name}.csv")
    write_csv(analysis.events, folder / "events.csv")
    if len(analysis.members):
        write_csv(analysis.members.reset_index(), folder / "members.csv")
    summary = analysis.summary
    title = f"Ramps of {summary['site']}: {summary['kind'].replace('-', ' ')}, over {summary['interval']}"
    sections = [*_pooling(analysis), *_shapes(analysis), *_events(analysis), *_planning(analysis), *_years(analysis)]
    write_page(folder / "report.html", title, [*text.findings(analysis), *analysis.notes], sections)


def _pooling(analysis: Analysis) -> list[Section]:
    if analysis.members.empty:
        return []
    explanation = (
        "Ramps partly cancel in a sum, so the group needs less reserve than its members would need each on its own."
    )
    return [
        Section("The group against its members", explanation, figures.pooling(analysis), text.member_table(analysis))
    ]


def _years(analysis: Analysis) -> list[Section]:
    if len(analysis.by_year) < 2:
        return []
    explanation = "The deviation of the ramps and the largest one, as shares of each period's capacity."
    return [Section("Year against year", explanation, figures.years(analysis))]


def _shapes(analysis: Analysis) -> list[Section]:
    if not analysis.ramps["change_mw"].any():
        return []
    zone = analysis.summary["timezone"]
    sections = [
        Section(
            "When the ramps come",
            f"The mean and the largest ramp in each month and hour ({zone}), as a share of capacity.",
            figures.heat_maps(analysis),
        ),
        Section(
            "Duration curves",
            "How much of the time a ramp of each size is exceeded. The axis is stretched to show the rare ones.",
            figures.duration_curves(analysis),
        ),
    ]
    if len(analysis.fits):
        explanation = (
            "The three best fits and the normal, on a log scale. Where a curve lies below the measured points, a "
            "reserve taken from it would be too small. In the table lower is better, with the rank in brackets."
        )
        sections.append(Section("Distribution", explanation, figures.fits(analysis), text.fit_table(analysis)))
    return sections


def _events(analysis: Analysis) -> list[Section]:
    usual = PRESETS[analysis.summary["kind"]]
    rule = f"a rise of more than {usual.up.share:.0%} of capacity within four hours, or a fall of more than "
    rule += (
        f"{usual.down.share:.0%}, for as long as it goes on. Gaps, curtailment and the sun's own course are left out"
    )
    if analysis.events.empty:
        return [Section("The largest events", f"There is none. An event is {rule}.")]
    return [
        Section("The largest events", f"An event is {rule}.", table=text.event_table(analysis)),
        Section(
            "The largest event under the wavelet",
            "The scalogram shows how fast power changes over each length of time: blue for a rise and orange for a "
            "fall. The ramp function is the mean of those coefficients that are too large to be chance.",
            figures.scalogram(analysis),
        ),
        Section(
            "Events by hour and season",
            f"All {len(analysis.events):,} events, by their start. Seasons are named by their months' initials.",
            figures.event_profiles(analysis),
        ),
    ]


def _planning(analysis: Analysis) -> list[Section]:
    sections = [
        Section(
            "Static reserve",
            "The ramp, in either direction, that so many of all ramps stay within. Scaling it to another capacity "
            "assumes that the new plant ramps like the old.",
            table=text.reserve_table(analysis),
        ),
        Section(
            "Indicators",
            "RCI is a figure over the mean capacity. CV is deviation over mean: above 1, the mean says little. RRF is "
            "mean over largest: near 0, expect surprises. RIF_m is a period's largest ramp over the largest of all. "
            "MRR is the largest fall over the largest rise. Sigma is the deviation of all ramps, with their signs.",
            table=text.indicator_table(analysis),
        ),
    ]
    if len(analysis.thresholds):
        explanation = "Site settings, and the alerts that they would have raised on this data."
        sections.insert(1, Section("Alert thresholds", explanation, table=text.threshold_table(analysis)))
    if analysis.ramps["change_mw"].any():
        sections.append(Section("By time of day", "Rises are blue, and falls orange.", figures.time_of_day(analysis)))
        sections.append(Section("By day", "Each day's largest rise and fall.", figures.days(analysis)))
    periods = {"By month": analysis.by_month, "By season": analysis.by_season, "By year": analysis.by_year}
    return sections + [Section(title, table=text.period_table(table)) for title, table in periods.items()]
