"""The `rampwatch` command."""

import os
import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

from rampwatch.cli import convert, dispatch, forecasting, maintenance, monitor, planning, publish, replay, simulate
from rampwatch.streams.errors import InputError

BAD_INPUT = 2

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for module in (replay, monitor, publish, maintenance, convert, planning, forecasting, dispatch, simulate):
    app.add_typer(module.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rampwatch {version('rampwatch')}")
        raise typer.Exit


@app.callback()
def _rampwatch(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Watch wind, solar and load ramps: alerts, forecasts, set-points and planning figures."""


def main() -> None:
    # The matrices are small, so more threads would only spin on cores that the agents need.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    warnings.showwarning = _show_warning
    try:
        app()
    except InputError as error:
        _fail(str(error))
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        if error.filename is None:
            raise
        _fail(f"{error.filename}: {error.strerror}; check the path and its permissions")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"rampwatch: {message}", file=sys.stderr)


def _fail(message: str) -> None:
    print(f"rampwatch: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
