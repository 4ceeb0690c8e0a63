"""The command that sends a file to a running monitor."""

from typing import Annotated

import typer
from typer import Option

from rampwatch.cli.monitor import Config
from rampwatch.cli.progress import progress_bar
from rampwatch.cli.replay import read_fleet
from rampwatch.cli.source import Source, note, reads_file
from rampwatch.streams.errors import InputError

commands = typer.Typer()


@commands.command()
@reads_file
def publish(
    source: Source,
    config: Config,
    speed: Annotated[
        float | None, Option(help="How many times faster than real time; by default, as fast as it goes.")
    ] = None,
) -> None:
    """Send a file to a running monitor, over Kafka if the settings name it and otherwise over HTTP.

    It says how many readings were taken, and exits with 2 if none was.
    """
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.publish import as_replayed, choose_site, publish_frame

    if speed is not None and not speed > 0:
        raise InputError("--speed must be above 0; leave it out to send as fast as possible")
    settings = load_settings(config)
    frame = source.read() if source.site else read_fleet(source, config)
    frame = choose_site(frame, settings, None if source.site else source.file.name.partition(".")[0])
    frame = as_replayed(frame, settings)
    if source.capacity is not None:
        frame["capacity_mw"] = source.capacity
    with progress_bar("Publishing") as on_progress:
        tally = publish_frame(frame, settings, speed, on_progress)

    sent = frame["power_mw"].count()
    note(f"Sent {sent:,} readings to {settings.kafka or settings.http}. {tally.taken:,} were taken.")
    if not tally.is_certain:
        note("The monitor could not be asked for its newest times, so some of them may prove too late.")
    losses = []
    if tally.too_late:
        losses.append(
            f"{tally.too_late:,} are too late, over 48 hours behind their site's newest reading; "
            "send them with `rampwatch correct`"
        )
    if tally.rejected:
        losses.append(f"{tally.rejected:,} were rejected, the first because {tally.first_rejection}")
    if sent and not tally.taken:
        raise InputError(f"no reading was taken: {'. '.join(losses)}")
    for loss in losses:
        note(f"{loss}.")
