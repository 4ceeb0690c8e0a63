"""The `simulate` command."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from rampwatch.cli.progress import progress_bar
from rampwatch.cli.source import note
from rampwatch.streams.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

commands = Typer()


@commands.command()
def simulate(
    fleet: Annotated[list[Path], Argument(help="Planned farms, one a row. Several files are compared as layouts.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for summary.json, report.html and fit.json.")],
    fit: Annotated[
        Path | None, Option(metavar="SPEEDS", help="Measured speeds, or a saved fit.json; otherwise default curves.")
    ] = None,
    stations: Annotated[Path | None, Option(help="Where the speeds were measured: site, latitude, longitude.")] = None,
    year: Annotated[
        int | None, Option(help="The calendar year of each run. [default: that of the last commissioning, or 2025]")
    ] = None,
    runs: Annotated[int, Option(help="Years to simulate.")] = 100,
    model: Annotated[Literal["full", "simplified"], Option(help="The simplified one is for comparison.")] = "full",
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 0,
    series: Annotated[bool, Option("--series", help="Also write every run's hourly wind and power.")] = False,
    drill: Annotated[
        bool, Option("--drill", help="Also write one run, with settings, to publish to a monitor.")
    ] = False,
    timezone: Annotated[str | None, Option(help="Zone of the speeds' stamps, if they have no offset.")] = None,
    time_column: Annotated[str | None, Option(help="Of the speeds: name or 1-based position.")] = None,
) -> None:
    """Simulate years of hourly wind and power for farms that are not built yet."""
    from rampwatch.api.simulate import simulate as simulate_fleet
    from rampwatch.streams.files.records import read_records

    layouts = {name: _read(path, read_records) for name, path in _by_name(fleet).items()}
    places = _read(stations, read_records) if stations else None
    speeds_or_saved: pd.DataFrame | Path | None = fit
    if fit and stations and fit.suffix.lower() == ".json":
        note(f"{stations} is not used: a saved fit holds its own stations.")
        places = None
    elif fit and stations:
        speeds_or_saved = _read(fit, lambda path: _read_speeds(path, timezone, time_column))
    out.mkdir(parents=True, exist_ok=True)  # A bad path should fail before the work, not after it.

    with progress_bar("Simulating") as progress:
        result = simulate_fleet(
            layouts,
            fit=speeds_or_saved,
            stations=places,
            year=year,
            runs=runs,
            model=model,
            seed=seed,
            progress=progress,
        )
    if not fit:
        note("No --fit was given, so the default curves serve: those of Irish stations, with no seasons.")
    for text in result.notes:
        note(text)
    with progress_bar("Writing the series") if series else nullcontext() as writing:
        result.write(out, series=series, drill=drill, progress=writing)
    means = result.summary["mean"].unstack("layout", sort=False).rename_axis(index=None, columns="mean of the runs")
    print(means.to_string(float_format=lambda value: f"{value:.4f}" if value < 1 else f"{value:.1f}"))
    note(f"The report is {out / 'report.html'}")


def _by_name(paths: list[Path]) -> dict[str, Path]:
    named = {path.stem: path for path in paths}
    if len(named) < len(paths):
        raise InputError("two fleet files have the same name, and a layout is called after its file; rename one")
    return named


def _read(path: Path, reader: Callable[[Path], "pd.DataFrame"]) -> "pd.DataFrame":
    from rampwatch.settings.errors import input_errors

    with input_errors(path):
        table = reader(path)
    table.attrs["file"] = str(path)
    return table


def _read_speeds(path: Path, timezone: str | None, time_column: str | None) -> "pd.DataFrame":
    from rampwatch.streams.files.generation import read_table
    from rampwatch.streams.files.options import ReadOptions

    try:
        return read_table(path, ReadOptions(timezone=timezone, time_column=time_column), note)
    except InputError as error:
        # The reader serves every command, so its messages do not say what shape this one needs.
        raise InputError(f"{error}\nSpeeds need one row for each time, and a column for each station.") from None
