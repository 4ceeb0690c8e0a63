"""`rampwatch backtest` and `rampwatch forecast`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import typer
from typer import Option

from rampwatch.cli.progress import progress_bar
from rampwatch.cli.replay import Config, read_fleet
from rampwatch.cli.source import Source, note, reads_file

SEED_HELP = "The same seed gives the same forecasts."

commands = typer.Typer()


@commands.command()
@reads_file
def backtest(
    source: Source,
    train_until: Annotated[str, Option(metavar="TIME", help="Train on what lies before, and forecast from here on.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where forecasts.csv, summary.json and report.html go.")],
    until: Annotated[str | None, Option(metavar="TIME", help="The last forecast.  [default: the last reading]")] = None,
    horizon: Annotated[int | None, Option(metavar="STEPS", min=1, max=288, help="[default: suits the step]")] = None,
    model: Annotated[Literal["mgmn", "gru", "lstm", "persistence"], Option(case_sensitive=False)] = "mgmn",
    plant: Annotated[Path | None, Option(help="A plant's TOML file: also run the controller against it.")] = None,
    config: Config = None,
    seed: Annotated[int | None, Option(min=0, max=2**32 - 1, help=f"{SEED_HELP}  [default: 0]")] = None,
    threshold: Annotated[float | None, Option(help="The share of capacity that makes a ramp.  [default: 0.1]")] = None,
    miss_cost: Annotated[
        float | None, Option(help="How many false alarms a missed ramp is worth.  [default: 3]")
    ] = None,
    country: Annotated[str | None, Option(help="Whose public holidays a load follows, like BE or AU-SA.")] = None,
    tolerance: Annotated[str, Option(help="How early or late a ramp may come and still count as foreseen.")] = "1h",
) -> None:
    """Train on the past, then forecast and learn step by step, and score the forecasts."""
    from rampwatch.api.backtest import backtest as run_backtest
    from rampwatch.streams.files.write import write_csv

    data = read_fleet(source, config)
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Training and forecasting") as on_progress:
        result = run_backtest(
            data,
            train_until=train_until,
            until=until,
            horizon=horizon,
            model=model,
            plant=plant,
            config=config,
            seed=seed,
            miss_cost=miss_cost,
            country=country,
            threshold=threshold,
            tolerance=tolerance,
            on_progress=on_progress,
            **source.site_settings(),
        )
    write_csv(result.forecasts, out / "forecasts.csv")
    write_csv(result.alerts, out / "alerts.csv")
    if result.operation is not None:
        write_csv(result.operation, out / "operation.csv")
        (out / "setpoints.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(result.setpoints))
    (out / "summary.json").write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")
    result.write_report(out / "report.html")
    note("\n".join([*result.findings, f"See {out / 'report.html'}"]))


@commands.command()
@reads_file
def forecast(
    source: Source,
    levels: Annotated[int, Option(help="How many quantiles: 5 (p05 to p95), or 3, 9, 19, 49 or 99 even ones.")] = 5,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help=SEED_HELP)] = 0,
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: standard output]")] = None,
) -> None:
    """Learn from the rows with power, and forecast the last rows from their weather."""
    from rampwatch.api.forecast import forecast as make_forecast
    from rampwatch.streams.files.write import write_csv

    write_csv(make_forecast(source.read(), levels=levels, seed=seed, **source.site_settings()), out or sys.stdout)
