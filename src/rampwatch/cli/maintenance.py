"""The commands that change what a monitor has stored."""

from typing import Annotated

import typer
from typer import Argument, Option

from rampwatch.cli.monitor import Config
from rampwatch.cli.source import Source, note, reads_file

commands = typer.Typer()
site_commands = typer.Typer(no_args_is_help=True, help="Rename or remove a stored site or group.")
commands.add_typer(site_commands, name="site")

Reason = Annotated[str, Option("--note", help="Why, for the audit trail.")]


@commands.command()
@reads_file
def correct(source: Source, config: Config, reason: Reason = "") -> None:
    """Replace stored readings of any age with those in a file. The statistics follow, and no alert is raised."""
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.maintenance import correct_readings
    from rampwatch.worker.publish import choose_site

    settings = load_settings(config)
    sites = [settings.sites[source.site]] if source.site in settings.sites else list(settings.sites.values())
    zones = {site.timezone for site in sites if "timezone" in site.model_fields_set}
    frame = source.read([site.name for site in sites], zones.pop() if len(zones) == 1 else None)
    frame = choose_site(frame, settings, None if source.site else source.file.name.partition(".")[0])
    if source.capacity is not None:
        frame["capacity_mw"] = source.capacity
    for site, steps in correct_readings(settings, frame, reason).items():
        note(f"Corrected {steps:,} step(s) of {site}.")


@site_commands.command()
def rename(
    old: Annotated[str, Argument(help="The name that it is stored under.")],
    new: Annotated[str, Argument(help="Its new name.")],
    config: Config,
    reason: Reason = "",
) -> None:
    """Move a site's statistics, models, plan and archived past to a new name."""
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.maintenance import rename_site

    settings = load_settings(config)
    rename_site(settings, old, new, reason)
    to_do = f"Change its name in {config}, and then reload" if old in settings.series else "Reload"
    note(f"Renamed {old} to {new}. {to_do} any running worker with SIGHUP.")


@site_commands.command()
def remove(name: Annotated[str, Argument(help="The site or group.")], config: Config, reason: Reason = "") -> None:
    """Delete a site's statistics, models and plan. Its past stays in the archive."""
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.maintenance import remove_site

    settings = load_settings(config)
    remove_site(settings, name, reason)
    note(f"Removed {name}." + (f" It starts afresh as long as it is in {config}." if name in settings.series else ""))
