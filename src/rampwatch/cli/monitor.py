"""The commands that run, check and back up a live monitor."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

from rampwatch.cli.logs import LogFormat, start_logging
from rampwatch.cli.source import note
from rampwatch.streams.errors import InputError

commands = typer.Typer()

Config = Annotated[Path, Option(help="The monitor's settings file.")]


@commands.command()
def run(
    config: Annotated[Path, Argument(help="The monitor's settings file.")],
    verbose: Annotated[bool, Option("--verbose", help="Log what Faust and the Kafka clients say, too.")] = False,
    log_format: Annotated[LogFormat, Option(envvar="RAMPWATCH_LOG_FORMAT", help="How each line is written.")] = "text",
) -> None:
    """Run the live monitor. SIGHUP reloads its settings."""
    # A SIGHUP that comes before the monitor listens for it must wait, and not end the process.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from rampwatch.settings.monitor import load_settings

    settings = load_settings(config)
    start_logging(verbose, log_format=log_format)

    import asyncio

    from rampwatch.worker.monitor import Monitor

    asyncio.new_event_loop().run_until_complete(Monitor(settings, config=config).run())
    exit_at_once()


@commands.command()
def check(
    config: Annotated[Path, Argument(help="The monitor's settings file.")],
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Validate the settings, and reach each server and source once. It changes nothing."""
    import msgspec

    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.check import CheckReport, check_settings

    start_logging(verbose=False, quiet=True)
    try:
        report = check_settings(load_settings(config))
    except (InputError, OSError) as error:
        report = CheckReport(ok=False, error=str(error))
    results = {
        **report.servers,
        **{f"source of {site}": result for site, result in report.sources.items()},
        **{f"weather of {site}": result for site, result in report.weather.items()},
    }
    if as_json:
        print(msgspec.json.encode(report).decode())
    elif report.error is None:
        print(f"ok      settings: {config}")
        for name, result in results.items():
            found = result.error or result.detail or f"{result.power_mw:g} MW at {result.time}"
            print(f"{'FAILED' if result.error else 'ok':7} {name}: {found}")
    if not report.ok:
        failed = [name for name, result in results.items() if result.error]
        raise InputError(report.error or f"{len(failed)} check(s) failed; see to the {failed[0]} first")


@commands.command()
def export(
    config: Config,
    out: Annotated[Path, Option(help="The backup to write.")],
    site: Annotated[
        list[str] | None, Option(help="A site or group to export; repeat it for more. By default, all.")
    ] = None,
) -> None:
    """Back sites and groups up: their statistics, models and plans."""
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


def exit_at_once() -> NoReturn:
    """All is stored by now, and a thread that is still training or solving must not hold up or spoil the exit."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
