"""The planning commands: `analyze`, `detect` and `reserve`."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from rampwatch.cli.replay import Config, read_fleet
from rampwatch.cli.source import Source, note, reads_file

if TYPE_CHECKING:
    import pandas as pd

commands = typer.Typer()

OutFile = Annotated[Path | None, Option(metavar="FILE", help="Write the CSV here instead of to standard output.")]
Discrimination = Annotated[
    float | None, Option(metavar="S", help="The wavelet's share of shuffled coefficients in each tail.  [default: 0.2]")
]


@commands.command()
@reads_file
def analyze(
    source: Source,
    config: Config = None,
    since: Annotated[str | None, Option("--from", metavar="T", help="Use the readings from this time on.")] = None,
    until: Annotated[str | None, Option(metavar="T", help="Use the readings before this time.")] = None,
    interval: Annotated[str | None, Option(metavar="D", help="Of a ramp, like 1h.  [default: the step]")] = None,
    future_capacity: Annotated[float | None, Option(metavar="MW", help="Scale the reserve to this capacity.")] = None,
    alerts_per_week: Annotated[
        list[float] | None, Option(metavar="N", help="Suggest thresholds for this many.  [default: 1, 3 and 7]")
    ] = None,
    window: Annotated[str | None, Option(metavar="D", help="Of the `ramp` alert.  [default: 1h]")] = None,
    discrimination: Discrimination = None,
    as_json: Annotated[bool, Option("--json", help="Print every figure as JSON.")] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write report.html, the JSON and the tables here.")] = None,
) -> None:
    """Ramp indicators, distribution fits, static reserve and alert thresholds."""
    from rampwatch.api.analyze import ALERTS_PER_WEEK, analyze
    from rampwatch.reports.analysis import write_analysis
    from rampwatch.reports.analysis_text import print_analysis

    analysis = analyze(
        _read(source, config),
        config=config,
        site=source.site if config else None,
        since=since,
        until=until,
        discrimination=discrimination,
        interval=interval,
        future_capacity_mw=future_capacity,
        alerts_per_week=alerts_per_week or ALERTS_PER_WEEK,
        window=window,
        **source.site_settings(),
    )
    for text in analysis.notes:
        note(text)
    if out:
        write_analysis(analysis, out)
        note(f"The report is {out / 'report.html'}")
    if as_json:
        print(json.dumps(analysis.to_dict(), allow_nan=False))
    else:
        print_analysis(analysis)


@commands.command()
@reads_file
def detect(
    source: Source,
    method: Annotated[
        Literal["endpoint", "range", "rate", "wavelet"] | None, Option(help="[default: the preset's, or endpoint]")
    ] = None,
    threshold: Annotated[
        float | None, Option(metavar="S", help="A share of capacity; for rate, a share per hour.  [default: 0.1]")
    ] = None,
    threshold_up: Annotated[float | None, Option(metavar="S", help="Replaces --threshold for rises.")] = None,
    threshold_down: Annotated[float | None, Option(metavar="S", help="Replaces --threshold for falls.")] = None,
    window: Annotated[str | None, Option(metavar="D", help="[default: 1h; for wavelet, 2h or 8 steps]")] = None,
    preset: Annotated[
        str | None, Option(metavar="NAME", help="A published definition, like cui, greaves or load.")
    ] = None,
    wavelet: Annotated[
        str | None, Option(metavar="NAME", help="haar (the default), sym2, coif1, gaus1, mexh or morl.")
    ] = None,
    discrimination: Discrimination = None,
    series: Annotated[
        bool, Option("--series", help="Give every step's wavelet ramp function and coefficients instead.")
    ] = False,
    profile: Annotated[
        Literal["hour", "month", "season", "duration"] | None, Option(help="Sum the events up by this instead.")
    ] = None,
    out: OutFile = None,
) -> None:
    """Ramp events, as CSV."""
    from rampwatch.api.detect import detect

    events = detect(
        _read(source),
        method=method,
        threshold=threshold,
        threshold_up=threshold_up,
        threshold_down=threshold_down,
        window=window,
        preset=preset,
        wavelet=wavelet,
        discrimination=discrimination,
        series=series,
        profile=profile,
        **source.site_settings(),
    )
    _write(events, out)


@commands.command()
@reads_file
def reserve(
    source: Source,
    train_until: Annotated[str, Option(metavar="T", help="The first time to cover, like 2020-01-01T00:00Z.")],
    confidence: Annotated[float, Option(metavar="C", help="The share of ramps to cover.")] = 0.99,
    config: Config = None,
    out: OutFile = None,
) -> None:
    """Up and down reserve for each next step, using only the past, as CSV."""
    from rampwatch.api.reserve import reserve

    # The reserve covers the sun's ramps too, so the site's place does not matter.
    settings = {key: value for key, value in source.site_settings().items() if key not in ("latitude", "longitude")}
    if config:
        settings |= {"config": config, "site": source.site}
    _write(reserve(_read(source, config), train_until=train_until, confidence=confidence, **settings), out)


def _read(source: Source, config: Path | None = None) -> "pd.DataFrame":
    if config:
        return read_fleet(replace(source, site=None), config)
    # The reader has chosen the series already, and load_mw must not replace a column that the user named.
    return source.read().drop(columns="load_mw", errors="ignore")


def _write(table: "pd.DataFrame", out: Path | None) -> None:
    from rampwatch.streams.files.write import write_csv

    write_csv(table, out or sys.stdout)
    for text in table.attrs["notes"]:
        note(text)
