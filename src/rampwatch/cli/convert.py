"""The `convert` command."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from rampwatch.cli.source import Source, reads_file

commands = typer.Typer()


@commands.command()
@reads_file
def convert(
    source: Source,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of to standard output.")] = None,
) -> None:
    """Turn an operator's export or a SCADA log into plain CSV, with one row for each site and time."""
    from rampwatch.api.read import with_capacity_and_step
    from rampwatch.streams.errors import InputError
    from rampwatch.streams.files.write import write_csv

    if (
        out
        and out.exists()
        and any(path and path.exists() and out.samefile(path) for path in (source.file, source.weather))
    ):
        raise InputError(f"--out {out} would overwrite the input; give another name")
    frame = with_capacity_and_step(source.read(), source.capacity, source.step)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Plain CSV is UTF-8 under any locale.
    write_csv(frame, out or sys.stdout)
