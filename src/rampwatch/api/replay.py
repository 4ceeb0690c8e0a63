"""A file through the live agents' own processors, as fast as they go."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd
from msgspec import Struct

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.forecast.offline import run_in_step
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.metrics import Metrics
from rampwatch.offline.fleet import FleetData, load_fleet
from rampwatch.offline.forecasts_csv import forecast_table
from rampwatch.offline.inputs import Data, describe_site, plain_frame
from rampwatch.offline.recording import Recording
from rampwatch.settings.errors import input_errors
from rampwatch.settings.monitor import AGENTS, STORED_AGENTS
from rampwatch.settings.plant import load_plant
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput, Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.readings import Checked
from rampwatch.streams.messages.setpoints import Setpoint


@dataclass(frozen=True)
class Replay:
    """What the agents gave. The tables have the columns of the files of the same names."""

    ramps: pd.DataFrame
    alerts: pd.DataFrame
    forecasts: pd.DataFrame
    setpoints: pd.DataFrame
    summary: dict[str, int]
    incidents: pd.DataFrame = field(default_factory=pd.DataFrame)


@input_errors()
def replay(
    data: Data,
    *,
    config: str | Path | None = None,
    site: str | None = None,
    timezone: str | None = None,
    agents: Sequence[str] = AGENTS,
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
        column and any other column of the plain CSV. With `config` it may instead have a column for each site.
    config : path, optional
        The monitor's settings file, which gives the sites, their groups and their plants.
    site : str, optional
        The one site to replay, or the name of the only one. By default every site in `data` is replayed.
    timezone : str, optional
        The zone of times that have no offset, and of the sites' time of day, which is otherwise UTC.
    agents : list of str, default ("ramps", "forecast", "control")
        The agents to run. Each brings in those before it, and control runs only for a site with a plant.
        Groups and incidents come with "ramps".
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
        With `config`, they replace that key of every site and group.

    Returns
    -------
    Replay
        The tables `ramps`, `alerts`, `incidents`, `forecasts` and `setpoints`, with times in UTC and power in MW,
        and `summary`, which counts each.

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
    chain = _chain(agents, has_plant=plant is not None or config is not None)
    if config is None:
        if plant is not None and "control" in chain:
            site_keys["plant"] = load_plant(Path(plant))
        fleet_data = _sites_alone(data, site, timezone, site_keys)
    elif site is not None:
        raise InputError("a settings file is replayed whole, since its groups need every site; leave --site out")
    else:
        fleet_data = load_fleet(data, config, timezone, plant=plant, **site_keys)
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)

    recording = Recording(fleet_data.fleet)
    metrics = Metrics()
    for outputs in _run(fleet_data, chain, recording, on_progress or (lambda *_: None)):
        recording.add(outputs)
        metrics.count(outputs)
    if out is not None:
        from rampwatch.reports.replay_files import write_results

        metrics.watch_fleet(fleet_data.fleet)
        for agent, processors in fleet_data.processors.items():
            metrics.watch(agent, [(name, processor.view(), True) for name, processor in processors.items()].copy)
        write_results(recording, Path(out), metrics.text())
    return Replay(
        ramps=recording.ramps_table(),
        alerts=_table(recording.alerts(), Alert),
        incidents=_table(recording.incidents(), Incident),
        forecasts=forecast_table(recording.of(Forecast)),
        setpoints=_table(recording.of(Setpoint), Setpoint),
        summary=recording.summary(),
    )


def _chain(agents: Sequence[str], has_plant: bool) -> tuple[str, ...]:
    names = {name.strip().lower() for name in (agents.split(",") if isinstance(agents, str) else agents)} - {""}
    if not names or (unknown := names - set(STORED_AGENTS)):
        raise InputError(
            f"--agents takes any of {','.join(AGENTS)}, not {','.join(sorted(unknown if names else ()))!r}"
        )
    if not has_plant:
        if names == {"control"}:
            raise InputError("the control agent needs a plant; give its file with --plant")
        names.discard("control")
    return AGENTS[: 1 + max((place for place, agent in enumerate(AGENTS) if agent in names), default=0)]


def _sites_alone(data: Data, site: str | None, timezone: str | None, site_keys: dict[str, Any]) -> FleetData:
    frame = plain_frame(data, site_keys.get("kind"), timezone, site)
    if site_keys.get("capacity_mw") is not None:
        frame = frame.drop(columns="capacity_mw", errors="ignore")
    frames = [rows for _, rows in frame.groupby("site")] if "site" in frame and len(frame) else [frame]
    sites = [describe_site(rows, timezone=timezone, **site_keys) for rows in frames]
    names = [described.name for described in sites]
    return FleetData(Fleet(dict(zip(names, sites, strict=True))), dict(zip(names, frames, strict=True)))


def _run(
    data: FleetData, chain: tuple[str, ...], recording: Recording, on_progress: Callable[[int, int], None]
) -> Iterator[list[Struct]]:
    """One agent after another. Each takes its input from what has been recorded of those before it."""
    readings = sum(int(frame["power_mw"].count()) for frame in data.frames.values())
    # Progress follows the slowest agent that runs.
    has_forecasts = "forecast" in chain
    stages = [data.run(has_forecasts)]
    if has_forecasts:
        stages.append(_forecast(data, recording, has_control="control" in chain))
    done = 0
    for outputs in itertools.chain(*stages):
        yield outputs
        for output in outputs:
            if type(output) is (Forecast if has_forecasts else Checked) and output.site in data.frames:
                done += len(output.readings) if isinstance(output, Checked) else 1
        on_progress(min(done, readings), readings)
    on_progress(readings, readings)
    yield data.incidents(recording)


def _forecast(data: FleetData, recording: Recording, has_control: bool) -> Iterator[list[Struct]]:
    series = [site for site in data.fleet.series.values() if recording.of(Checked, site.name)]
    work = [(ForecastProcessor(site, {}), recording.of(Checked, site.name)) for site in series]
    controllers = {site.name: ControlProcessor(site, {}) for site in series if site.plant and has_control}
    data.processors["forecast"].update(zip([site.name for site in series], [pair[0] for pair in work], strict=True))
    data.processors["control"].update(controllers)
    for by_site in run_in_step(work, data.fleet):
        for site, outputs in zip(series, by_site, strict=True):
            if site.name in controllers:
                outputs += controllers[site.name].take([one for one in outputs if isinstance(one, ControlInput)])
            yield [output for output in outputs if not isinstance(output, ControlInput)]


def _table(records: list[Any], kind: type[Struct]) -> pd.DataFrame:
    rows = msgspec.to_builtins(records, builtin_types=[datetime])
    return pd.DataFrame(rows, columns=list(kind.__struct_fields__))
