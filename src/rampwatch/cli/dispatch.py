"""`rampwatch dispatch`."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from rampwatch.cli.source import note

NO_PLAN_MEETS_EVERY_LIMIT = 3
SHORTFALLS_SHOWN = 20

commands = typer.Typer()


@commands.command()
def dispatch(
    plant: Annotated[Path, Argument(help="The plant's TOML file.")],
    forecast: Annotated[Path, Argument(help="A CSV of time, forecast_power_mw and any load_mw or price.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where plan.csv, summary.json and report.html go.")],
    timezone: Annotated[str | None, Option(help="Zone of stamps without an offset.")] = None,
    time_column: Annotated[str | None, Option(help="Name or 1-based position.")] = None,
    stamps: Annotated[Literal["start", "end"] | None, Option(help="Which end of its interval a stamp names.")] = None,
    step: Annotated[str | None, Option(help="How long a row lasts; needed only if there is just one.")] = None,
    site: Annotated[str | None, Option(help="The site to plan, where the file holds several.")] = None,
    sweep: Annotated[
        str | None, Option(metavar="SHARES", help="Also solve at each of these ramp limits, such as 0.06,0.08.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the sampled winds that the plan is tried against.")] = 0,
    time_limit: Annotated[str, Option(help="For a solve; after it the reactive limiter makes the plan.")] = "60s",
) -> None:
    """Make one chance-constrained plan. Exits with 3 if no plan meets every limit."""
    from rampwatch.settings.errors import input_errors
    from rampwatch.settings.plant import load_plant

    described = load_plant(plant)

    from rampwatch.api.dispatch import dispatch as make_plan
    from rampwatch.offline.dispatch_input import parse_shares
    from rampwatch.reports.dispatch import write_report
    from rampwatch.streams.files.generation import read_table
    from rampwatch.streams.files.options import ReadOptions
    from rampwatch.streams.files.write import write_csv

    shares = parse_shares(sweep.split(",") if sweep else ())
    with input_errors(forecast):
        table = read_table(forecast, ReadOptions(timezone=timezone, time_column=time_column, stamps=stamps), note)
        result = make_plan(described, table, step=step, site=site, sweep=shares, seed=seed, time_limit=time_limit)
    summary = result.summary
    out.mkdir(parents=True, exist_ok=True)
    write_csv(result.plan, out / "plan.csv")
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    write_report(out / "report.html", plant.stem, described, result)

    for line in summary["notes"]:
        note(line)
    note(f"The plan is {summary['status']} and costs {summary['cost']:,.2f}. See {out / 'report.html'}")
    if explanations := summary["explanations"]:
        note("No plan meets every limit. The nearest one falls short here:")
        note("\n".join(f"  {line}" for line in explanations[:SHORTFALLS_SHOWN]))
        if len(explanations) > SHORTFALLS_SHOWN:
            note(f"  and {len(explanations) - SHORTFALLS_SHOWN} more, listed in summary.json")
        raise typer.Exit(NO_PLAN_MEETS_EVERY_LIMIT)
