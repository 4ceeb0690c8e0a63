"""The commands that run every agent over a stretch of readings."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from rampwatch.cli.monitor import exit_at_once, start_logging
from rampwatch.cli.progress import progress_bar
from rampwatch.cli.source import Source, note, reads_file

if TYPE_CHECKING:
    import pandas as pd

commands = typer.Typer()

Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Config = Annotated[Path | None, Option(help="The monitor's settings, for its sites, groups and plants.")]


def read_fleet(source: Source, config: Path | None) -> "pd.DataFrame":
    """The file's readings. The settings name the columns of a wide file, and the zone of stamps without an offset."""
    if config is None:
        return source.read()

    from rampwatch.settings.monitor import load_settings

    settings = load_settings(config)
    return source.read(sites=list(settings.sites), timezone=settings.shared_timezone)


@commands.command()
def demo(
    out: Out = Path("out/demo"),
    port: Annotated[int | None, Option(min=1, max=65535, help="Of the console. [default: 8470, or any free]")] = None,
) -> None:
    """Watch a front cross a simulated fleet. At a terminal the console then runs until Ctrl-C."""
    start_logging(verbose=False, quiet=True)
    note("Simulating a dozen wind farms, and learning from their past weeks ...")

    from rampwatch.demo.run import run_demo

    run_demo(out, port, at_terminal=sys.stdout.isatty())
    exit_at_once()


@commands.command()
@reads_file
def replay(
    source: Source,
    out: Out,
    config: Config = None,
    plant: Annotated[Path | None, Option(help="A plant file, which turns control on.")] = None,
    agents: Annotated[str, Option(help="Which to run; each brings in those before it.")] = "ramps,forecast,control",
    interval: Annotated[list[str] | None, Option(help="A further interval for ramps and RIF; repeatable.")] = None,
    threshold: Annotated[float | None, Option(help="Share of capacity that makes a ramp. [default: 0.1]")] = None,
    window: Annotated[str | None, Option(help="How far back a ramp alert compares. [default: 1h]")] = None,
    detector: Annotated[str | None, Option(help="endpoint, range, rate or wavelet, for ramp alerts.")] = None,
    preset: Annotated[str | None, Option(help="Published thresholds for the detector.")] = None,
    horizon: Annotated[int | None, Option(metavar="STEPS", help="How far to forecast.")] = None,
    seed: Annotated[int | None, Option(help="For training and scenarios. [default: 0]")] = None,
) -> None:
    """Send a file through the live agents, as fast as they go."""
    frame = read_fleet(source, config)

    from rampwatch.api.replay import replay

    site_keys: dict[str, Any] = source.site_settings()
    site_keys |= {"intervals": interval, "threshold": threshold, "window": window}
    site_keys |= {"detector": detector, "preset": preset, "horizon": horizon, "seed": seed}
    with progress_bar("Replaying") as on_progress:
        result = replay(
            frame, config=config, agents=agents.split(","), plant=plant, out=out, on_progress=on_progress, **site_keys
        )
    counts = result.summary | {
        "alerts": result.summary["alert_episodes"],
        "incidents": result.summary["incident_episodes"],
    }
    listed = ", ".join(f"{count:,} {name}" for name, count in counts.items() if not name.endswith("_episodes"))
    note(f"{listed}. See {out / 'report.html'}")
