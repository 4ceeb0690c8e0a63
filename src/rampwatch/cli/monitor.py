"""The commands that run and back up a live monitor."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

from rampwatch.cli.source import note

commands = typer.Typer()

Config = Annotated[Path, Option(help="The monitor's settings file.")]


@commands.command()
def run(
    config: Annotated[Path, Argument(help="The monitor's settings file.")],
    verbose: Annotated[bool, Option("--verbose", help="Log what Faust and the Kafka clients say, too.")] = False,
) -> None:
    """Run the live monitor."""
    from rampwatch.settings.monitor import load_settings

    settings = load_settings(config)
    start_logging(verbose)

    import asyncio

    from rampwatch.worker.monitor import Monitor

    asyncio.new_event_loop().run_until_complete(Monitor(settings).run())
    exit_at_once()


@commands.command()
def export(
    config: Config,
    out: Annotated[Path, Option(help="The backup to write.")],
    site: Annotated[list[str] | None, Option(help="A site to export; repeat it for more. By default, all.")] = None,
) -> None:
    """Back sites up: their statistics, models and plans."""
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.backup import export_sites

    note(f"Exported {export_sites(load_settings(config), site, out)} site(s) to {out}.")


@commands.command("import")
def import_(
    file: Annotated[Path, Argument(help="A backup that `export` wrote.")],
    config: Config,
    replace: Annotated[bool, Option("--replace", help="Overwrite sites that already have readings.")] = False,
) -> None:
    """Restore the sites in a backup."""
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.backup import import_sites

    note(f"Imported {import_sites(load_settings(config), file, replace)} site(s) from {file}.")


def start_logging(verbose: bool, quiet: bool = False) -> None:
    """The libraries log every retry as an error, so by default only the monitor's own lines are shown."""
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING if quiet else logging.INFO
    )
    for library in ("faust", "mode", "aiokafka", "kafka", "asyncio"):
        logging.getLogger(library).setLevel(logging.INFO if verbose else logging.CRITICAL + 1)


def exit_at_once() -> NoReturn:
    """All is stored by now, and a thread that is still training or solving must not hold up or spoil the exit."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
