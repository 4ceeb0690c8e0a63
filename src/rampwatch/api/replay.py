"""A file through the live agents' own processors, as fast as they go."""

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
from rampwatch.offline.inputs import Data, describe_site, plain_frame, seconds, warn_if_set_aside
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
    site: str | None = None,
    timezone: str | None = None,
    agents: Sequence[str] = _CHAIN,
    plant: str | Path | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    **site_keys: Any,
) -> Replay:
    """Send past readings through the agents that the live monitor runs, to see what it would have said.

    Parameters
    ----------
    data : Series or DataFrame
        Power with times in the index or in a `time` column [MW]. A DataFrame has `power_mw`, and may have a `site`
        column and any other column of the plain CSV.
    site : str, optional
        The one site to replay, or the name of the only one. By default every site in `data` is replayed.
    timezone : str, optional
        The zone of times that have no offset, and of the sites' time of day, which is otherwise UTC.
    agents : list of str, default ("ramps", "forecast", "control")
        The agents to run. Each brings in those before it, and control runs only for a site with a plant.
    plant : path, optional
        A plant's TOML file, which turns control on.
    out : path, optional
        A folder for the tables, the metrics and `report.html`. By default nothing is written.
    on_progress : callable, optional
        Called now and then with the number of readings done and the number in all.
    **site_keys
        Any key of a site in the monitor's settings. The usual ones are `capacity_mw` [MW], which is needed unless
        `data` has that column; `kind`, default "wind"; `step`, by default the rows' spacing; `threshold`, default 0.1
        [share of capacity]; and `window`, default "1h". A duration is text like "15min", or a Timedelta.

    Returns
    -------
    Replay
        The tables `ramps`, `alerts`, `forecasts` and `setpoints`, with times in UTC and power in MW, and `summary`,
        which counts each.

    Raises
    ------
    InputError
        If the data or a key cannot be used. The message says what to change.

    Warns
    -----
    UserWarning
        If a tenth or more of a site's readings are not used.

    Examples
    --------
    >>> import pandas as pd
    >>> import rampwatch
    >>> power_mw = pd.Series([80, 81, 79, 80, 45], pd.date_range("2026-03-01", periods=5, freq="15min"))
    >>> result = rampwatch.replay(power_mw, site="north", timezone="UTC", capacity_mw=100, agents=["ramps"])
    >>> result.alerts["message"].tolist()
    ['Power fell 35 MW in 1 h, 35 % of capacity.']
    """
    chain = _chain(agents, plant)
    if plant is not None and "control" in chain:
        site_keys["plant"] = load_plant(Path(plant))
    frame = plain_frame(data, site_keys.get("kind"), timezone, site)
    if site_keys.get("capacity_mw") is not None:
        frame = frame.drop(columns="capacity_mw", errors="ignore")
    frames = [rows for _, rows in frame.groupby("site")] if "site" in frame and len(frame) else [frame]
    sites = [describe_site(rows, timezone=timezone, **site_keys) for rows in frames]
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)

    recording = Recording(sites)
    metrics = Metrics()
    done = 0
    processors: dict[str, dict[str, SiteProcessor]] = {agent: {} for agent in chain}
    for described, rows in zip(sites, frames, strict=True):
        for readings, outputs in _run(described, rows, processors):
            recording.add(outputs)
            metrics.count(outputs)
            done += readings
            if on_progress:
                on_progress(done, int(frame["power_mw"].count()))
        warn_if_set_aside(described, rows, [reading.fault for reading in recording.readings(described.name)])
    if out is not None:
        from rampwatch.reports.replay_files import write_results

        for agent, of_agent in processors.items():
            metrics.watch(agent, [(name, processor.view(), True) for name, processor in of_agent.items()].copy)
        write_results(recording, Path(out), metrics.text())
    alerts = _table(recording.alerts(), Alert)
    setpoints = _table(recording.of(Setpoint), Setpoint)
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


def _run(
    site: Site, rows: pd.DataFrame, processors: dict[str, dict[str, SiteProcessor]]
) -> Iterator[tuple[int, list[Any]]]:
    """Each few hundred readings, and what came of them. Adds the site's processors to `processors`."""
    ramps = RampsProcessor(site, {})
    forecast = ForecastProcessor(site, {}) if "forecast" in processors else None
    control = ControlProcessor(site, {}) if "control" in processors else None
    for agent, processor in zip(_CHAIN, (ramps, forecast, control), strict=True):
        if processor:
            processors[agent][site.name] = processor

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
