"""The command that sends a file to a running monitor."""

from typing import Annotated

import typer
from typer import Option

from rampwatch.cli.monitor import Config
from rampwatch.cli.progress import progress_bar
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
    """Send a file to a running monitor, over Kafka if the settings name it and otherwise over HTTP."""
    from rampwatch.settings.monitor import load_settings
    from rampwatch.worker.publish import choose_site, publish_frame

    if speed is not None and not speed > 0:
        raise InputError("--speed must be above 0; leave it out to send as fast as possible")
    settings = load_settings(config)
    frame = choose_site(source.read(), settings, None if source.site else source.file.name.partition(".")[0])
    if source.capacity is not None:
        frame["capacity_mw"] = source.capacity
    with progress_bar("Publishing") as on_progress:
        publish_frame(frame, settings, speed, on_progress)
    note(f"Sent {frame['power_mw'].count():,} readings to {settings.kafka or settings.http}.")
