"""A file through the live agents' own steps, as fast as they go."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.metrics import Metrics
from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.agents.site import Site
from rampwatch.offline.forecasts_csv import forecast_table
from rampwatch.offline.inputs import Data, describe_site, plain_frame, seconds
from rampwatch.offline.recording import Recording
from rampwatch.offline.records import inbound_records, lies_in_future
from rampwatch.settings.errors import input_errors
from rampwatch.settings.plant import load_plant
from rampwatch.streams import topics
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput, Forecast
from rampwatch.streams.messages.readings import Checked, Inbound, Rejected
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import format_time

_CHAIN = ("ramps", "forecast", "control")


@dataclass(frozen=True)
class Replay:
    """What the agents gave. The tables have the columns of the files of the same names."""

    ramps: pd.DataFrame
    alerts: pd.DataFrame
    forecasts: pd.DataFrame
    setpoints: pd.DataFrame
    summary: dict[str, int]


@input_errors()
def replay(
    data: Data,
    *,
    agents: Sequence[str] = _CHAIN,
    plant: str | Path | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    **site_keys: Any,
) -> Replay:
    """Send readings through the agents that the live monitor runs, and with `out` write their files there.

    `data` is a series of power in MW or a frame of the plain CSV's columns, of one site or several. `site_keys` are
    those of the monitor's settings, such as `capacity_mw=100, timezone="Europe/Brussels", threshold=0.2`. An agent
    brings in those that feed it, and control runs only with a `plant` file.
    """
    chain = _chain(agents, plant)
    if plant is not None and "control" in chain:
        site_keys["plant"] = load_plant(Path(plant))
    frame = plain_frame(data, site_keys.get("kind"))
    if site_keys.get("capacity_mw") is not None:
        frame = frame.drop(columns="capacity_mw", errors="ignore")
    frames = [rows for _, rows in frame.groupby("site")] if "site" in frame and len(frame) else [frame]
    sites = [describe_site(rows, **site_keys) for rows in frames]
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)

    recording, metrics, done = Recording(sites), Metrics(), 0
    steps: dict[str, dict[str, SiteProcessor]] = {agent: {} for agent in chain}
    for site, rows in zip(sites, frames, strict=True):
        for readings, outputs in _run(site, rows, steps):
            recording.add(outputs)
            metrics.count(outputs)
            done += readings
            if on_progress:
                on_progress(done, int(frame["power_mw"].count()))
    if out is not None:
        from rampwatch.reports.replay_files import write_results

        for agent, of_agent in steps.items():
            metrics.watch(agent, [(name, step.view(), True) for name, step in of_agent.items()].copy)
        write_results(recording, Path(out), metrics.text())
    alerts, setpoints = _table(recording.alerts(), Alert), _table(recording.of(Setpoint), Setpoint)
    return Replay(
        recording.ramps_table(), alerts, forecast_table(recording.of(Forecast)), setpoints, recording.summary()
    )


def _chain(agents: Sequence[str], plant: object) -> tuple[str, ...]:
    names = {name.strip().lower() for name in (agents.split(",") if isinstance(agents, str) else agents)} - {""}
    if not names or names - set(_CHAIN):
        raise InputError(f"--agents takes any of {','.join(_CHAIN)}, not {','.join(sorted(names - set(_CHAIN)))!r}")
    if plant is None:
        if names == {"control"}:
            raise InputError("the control agent needs a plant; give its file with --plant")
        names.discard("control")
    return _CHAIN[: 1 + max(map(_CHAIN.index, names))]


def _run(site: Site, rows: pd.DataFrame, steps: dict[str, dict[str, SiteProcessor]]) -> Iterator[tuple[int, list[Any]]]:
    """Each few hundred readings, and what came of them. Adds the site's steps to `steps`."""
    ramps, forecast = RampsProcessor(site, {}), ForecastProcessor(site, {}) if "forecast" in steps else None
    control = ControlProcessor(site, {}) if "control" in steps else None
    for agent, step in zip(_CHAIN, (ramps, forecast, control), strict=True):
        if step:
            steps[agent][site.name] = step

    is_future = lies_in_future(rows, time.time())
    for inbound in inbound_records(site, rows.assign(power_mw=rows["power_mw"].mask(is_future))):
        outputs = ramps.take([inbound])
        if forecast:
            outputs += forecast.catch_up([output for output in outputs if isinstance(output, Checked)])
        if control:
            outputs += control.take([output for output in outputs if isinstance(output, ControlInput)])
        yield len(inbound.readings), [output for output in outputs if not isinstance(output, ControlInput)]
    yield 0, ramps.finish()
    for future_s in seconds(rows.index[is_future]).tolist():
        message = f"{format_time(future_s)} has not come yet; check the file's clock and zone"
        rejected = Rejected("future", message, topics.GENERATION, site.name)
        yield 1, [rejected, *ramps.take([Inbound(site.name, [], [], future_s=future_s)])]


def _table(records: list[Any], kind: type[msgspec.Struct]) -> pd.DataFrame:
    rows = msgspec.to_builtins(records, builtin_types=[datetime])
    return pd.DataFrame(rows, columns=list(kind.__struct_fields__))
