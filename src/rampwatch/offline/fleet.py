"""Readings of many sites and a settings file, taken through the ramps, groups and incidents agents' processors."""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from msgspec import Struct

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.incidents.processor import IncidentsProcessor
from rampwatch.agents.groups.past import add_up_past
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.agents.site import Site
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import Data, plain_frame, prepare, warn_if_set_aside
from rampwatch.offline.recording import Recording
from rampwatch.offline.records import inbound_records, lies_in_future
from rampwatch.settings.monitor import load_settings
from rampwatch.streams import topics
from rampwatch.streams.errors import InputError, first_few
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import GroupStep, IncidentInput
from rampwatch.streams.messages.ramps import Ramp
from rampwatch.streams.messages.readings import Checked, Inbound, Rejected
from rampwatch.streams.times import format_time

# These differ from site to site, so no option can stand in for the settings file's.
_OWN_KEYS = ("capacity_mw", "kind", "latitude", "longitude", "plant")


class FleetData:
    """A fleet, and the plain frame of each site that has readings. `processors` holds those that have run, by agent."""

    def __init__(self, fleet: Fleet, frames: Mapping[str, pd.DataFrame]) -> None:
        self.fleet = fleet
        self.frames = frames
        self.processors: defaultdict[str, dict[str, SiteProcessor]] = defaultdict(dict)
        self._checked: dict[str, list[Checked]] = {}

    def checked(self) -> dict[str, list[Checked]]:
        """What the forecaster of each site and group would be sent. A site's neighbours follow its own records."""
        by_name: dict[str, list[Checked]] = defaultdict(list)
        for outputs in self.run():
            for checked in _only_checked(outputs):
                by_name[checked.site].append(checked)
        return {name: by_name[name] for name in self.fleet.series if any(one.readings for one in by_name[name])}

    def prepared(self, name: str) -> tuple[Site, pd.DataFrame]:
        """As `prepare` gives them, for a site or a group. No change of a group's `level_mw` is a meter's doing."""
        if name in self.fleet.groups:
            return self.fleet.groups[name], self._group_frame(name)
        if name not in self.frames:
            raise InputError(
                f"there are no readings of {name!r}; choose one of {first_few([*self.frames, *self.fleet.groups])}"
            )
        frame = self.frames[name]
        keys = _as_keys(self.fleet.sites[name])
        if "capacity_mw" in frame and (frame["capacity_mw"] > 0).any():
            del keys["capacity_mw"]
        return prepare(frame, **keys)

    def run(self, feeds_forecaster: bool = True) -> Iterator[list[Struct]]:
        """The outputs of every site and then of every group."""
        for name in self.frames:
            yield from self._run_site(name)
        for name in self.fleet.groups:
            yield from self._run_group(name, feeds_forecaster)

    def incidents(self, recording: Recording) -> list[Struct]:
        """The incidents of a run, from its alerts, steps and forecasts in the order that a live monitor has them.

        Those that stay open are also noted in the recording.
        """
        inputs: list[Any] = self.fleet.forward(
            [*recording.of(Alert), *recording.of(GroupStep), *recording.of(Forecast)]
        )
        by_name = defaultdict(list)
        for record in inputs:
            if isinstance(record, IncidentInput):
                by_name[record.site].append(record)
        incidents = []
        for name, site in self.fleet.outermost.items():
            processor = self.processors["incidents"][name] = IncidentsProcessor(site, self.fleet, {})
            incidents += processor.take(self._in_live_order(by_name[name]))
            recording.open_incidents += processor.view().incidents
        return incidents

    def _run_site(self, name: str) -> Iterator[list[Struct]]:
        site = self.fleet.sites[name]
        rows = self.frames[name]
        processor = self.processors["ramps"][name] = RampsProcessor(site, {})
        checked = self._checked[name] = []
        is_future = lies_in_future(rows, time.time())
        for inbound in inbound_records(site, rows.assign(power_mw=rows["power_mw"].mask(is_future))):
            outputs = processor.take([inbound])
            checked += _only_checked(outputs)
            yield outputs
        outputs = list(processor.finish())
        checked += _only_checked(outputs)
        yield outputs
        for future_s in seconds(rows.index[is_future]).tolist():
            message = f"{format_time(future_s)} has not come yet; check the file's clock and zone"
            rejected = Rejected("future", message, topics.GENERATION, name)
            yield [rejected, *processor.take([Inbound(name, [], [], future_s=future_s)])]
        faults = {reading.time_s: reading.fault for record in checked for reading in record.readings}
        warn_if_set_aside(site, rows, faults.values())

    def _run_group(self, name: str, feeds_forecaster: bool) -> Iterator[list[Struct]]:
        group = self.fleet.groups[name]
        processor = self.processors["groups"][name] = GroupProcessor(group, self.fleet, {}, feeds_forecaster)
        yield from add_up_past(processor, [self._checked.get(site, []) for site in group.signs])
        yield processor.finish()

    def _group_frame(self, name: str) -> pd.DataFrame:
        group = self.fleet.groups[name]
        for site in group.signs:
            if site in self.frames and site not in self._checked:
                list(self._run_site(site))
        recording = Recording(self.fleet)
        for outputs in self._run_group(name, feeds_forecaster=False):
            recording.add(outputs)
        rows = [(r.time_s, r.power_mw, r.capacity_mw, r.level_mw, r.fault) for r in recording.readings(name)]
        if not rows:
            raise InputError(f"there are no readings of any member of {name!r}; check the sites' names in the file")
        frame = pd.DataFrame(rows, columns=["time", "power_mw", "capacity_mw", "level_mw", "fault"]).set_index("time")
        frame = frame.reindex(pd.RangeIndex(frame.index[0], frame.index[-1] + 1, group.step_s, name="time"))
        ramps = [ramp for ramp in recording.of(Ramp, name) if ramp.interval_s == group.step_s]
        changes_mw = pd.Series({ramp.time_s + group.step_s: ramp.change_mw for ramp in ramps}, frame.index, float)
        frame["level_mw"] = _chained(frame["level_mw"].where(frame["fault"].isna()), changes_mw)
        frame["fault"] = frame["fault"].astype(object).where(frame["fault"].notna(), None)
        frame["capacity_mw"] = frame["capacity_mw"].ffill()
        frame["curtailed"] = frame["spike"] = False
        return frame.set_axis(pd.to_datetime(frame.index, unit="s", utc=True).as_unit("s").rename("time"))

    def _in_live_order(self, records: list[IncidentInput]) -> list[IncidentInput]:
        """A step follows the alerts of its readings, and what is forecast from a step follows that."""
        keyed = []
        # Each source's own order stands, even where it goes back to revise a step.
        latest_s: dict[tuple[str, int], float] = defaultdict(lambda: -np.inf)
        for record in records:
            source: Any = record.alert or record.forecast
            if record.step:
                name, rank, time_s = record.site, 1, float(record.step.time_s)
            elif record.forecast:
                name, rank, time_s = record.site, 3, source.issued_at.timestamp()
            else:
                name, rank, time_s = source.site, 2 if source.kind == "forecast" else 0, source.time.timestamp()
            if rank:
                time_s += self.fleet.series[name].step_s - 1
            latest_s[name, rank] = max(latest_s[name, rank], time_s)
            keyed.append((latest_s[name, rank], rank, record))
        return [record for *_, record in sorted(keyed, key=lambda entry: entry[:2])]


def load_fleet(data: Data, config: str | PathLike[str], timezone: str | None = None, **site_keys: Any) -> FleetData:
    """`data` is long, with a `site` column, or wide, with a column of MW for each site.

    `site_keys` that are not None, such as `horizon`, replace those of every site and group. Times without an offset
    are read in `timezone`, or else in the zone that the settings give their site.
    """
    overrides = {key: value for key, value in site_keys.items() if value is not None}
    if own := [key for key in _OWN_KEYS if key in overrides]:
        raise InputError(f"with a settings file, {own[0]} is given there for each site; leave the option out")
    fleet = load_settings(Path(config), overrides).fleet
    by_site = _split(data, fleet)
    frames = {}
    for name, site in fleet.sites.items():
        if name in by_site:
            zone = timezone or (site.timezone if "timezone" in site.model_fields_set else None)
            frame = plain_frame(by_site[name], site.kind, zone, name)
            if frame["power_mw"].notna().any():
                frames[name] = frame
    if not frames:
        raise InputError(
            f"the readings name none of the sites in {config} ({first_few(fleet.sites)}); "
            "give them a site column, or a column of MW under each site's name"
        )
    if unknown := [name for name in by_site if name not in fleet.sites]:
        warnings.warn(f"{config} has no site {first_few(unknown)}, so those readings are not used.", stacklevel=4)
    if silent := [name for name in fleet.sites if name not in frames]:
        warnings.warn(f"There are no readings of {first_few(silent)}.", stacklevel=4)
    return FleetData(fleet, frames)


def _split(data: Data, fleet: Fleet) -> dict[str, pd.DataFrame]:
    """Each site's rows, with the columns that it has values in."""
    frame = data.to_frame("power_mw") if isinstance(data, pd.Series) else data
    if not isinstance(frame, pd.DataFrame):
        raise InputError("give a pandas DataFrame with a site column, or with a column of MW for each site")
    if "site" in frame.index.names:
        frame = frame.reset_index("site", drop="site" in frame)
    if "time" in frame:
        frame = frame.set_index("time")
    if "site" in frame:
        by_site = {str(name): rows for name, rows in frame.groupby("site", observed=True)}
    elif "power_mw" in frame or "load_mw" in frame:
        by_site = {"": frame}
    else:
        return {str(name): column.to_frame("power_mw") for name, column in frame.items()}
    if len(by_site) == len(fleet.sites) == 1:
        # A file with no site column is named after itself.
        by_site = dict(zip(fleet.sites, by_site.values(), strict=True))
    return {name: rows.dropna(axis="columns", how="all") for name, rows in by_site.items() if _has_power(rows)}


def _has_power(rows: pd.DataFrame) -> bool:
    return bool(rows.filter(["power_mw", "load_mw"]).notna().any(axis=None))


def _only_checked(outputs: Iterable[Struct]) -> list[Checked]:
    return [output for output in outputs if isinstance(output, Checked)]


def _as_keys(site: Site) -> dict[str, Any]:
    """The keys that were set for the site, as the Python functions take them."""
    keys: dict[str, Any] = {"step": timedelta(seconds=site.step_s)}
    for name in site.model_fields_set & Site.model_fields.keys():
        value = getattr(site, name)
        if isinstance(value, tuple) and name.endswith("_s"):
            value = [timedelta(seconds=length_s) for length_s in value]
        elif value is not None and name.endswith("_s"):
            value = timedelta(seconds=value)
        keys[Site.model_fields[name].alias or name] = value
    return keys


def _chained(totals_mw: pd.Series, changes_mw: pd.Series) -> pd.Series:
    """Each unbroken run of known changes, added up from the total at its start. A NaN parts it from the last."""
    starts_run = changes_mw.isna()
    follows_run = starts_run & totals_mw.shift().notna()
    levels_mw = changes_mw.where(~starts_run, totals_mw).groupby(starts_run.cumsum()).cumsum()
    return levels_mw.mask(follows_run)
