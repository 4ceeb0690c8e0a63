"""What a group sends to the forecast agent: its own readings and weather, and its sites' neighbours."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from rampwatch.agents.forecast.neighbours import Neighbourhood
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.weather import GroupWeather
from rampwatch.agents.ramps.processor import MAX_CHECKED
from rampwatch.models.forecast.history import BEYOND_STEPS
from rampwatch.models.groups.sums import Members, Total, share_of
from rampwatch.streams.messages.readings import Checked, CheckedReading

# The total teaches the forecaster nothing while more than this share of the capacity is held back or out by plan.
MAX_UNKNOWN_SHARE = 0.05


class ForecastInputs:
    def __init__(self, group: Group, fleet: Fleet, members: Members, stored: Mapping[str, bytes], is_wanted: bool):
        self.weather = GroupWeather(members, stored)
        self._group = group
        self._names = members.names
        self._weather_ahead_s = (group.horizon_steps + BEYOND_STEPS) * group.step_s
        self._records: defaultdict[str, list[Checked]] = defaultdict(list)
        self._neighbourhood = None
        inside = [fleet.series[name] for name in fleet.within(group.name)]
        inside = [series for series in inside if series.step_s == group.step_s]
        # What lies in two outermost groups takes its neighbours from the first by name.
        self._served = {series.name for series in inside if min(fleet.outermost_of(series.name)) == group.name}
        if is_wanted and self._served:
            sites = [series for series in inside if not isinstance(series, Group)]
            groups = {series.name: series.signs for series in inside if isinstance(series, Group)}
            self._neighbourhood = Neighbourhood(sites, groups, stored)

    def add(
        self, readings: list[CheckedReading], totals: Mapping[int, Total], new: Total | None, backfill: bool
    ) -> None:
        """Take the group's checked readings. `new` is the step, if any, that is assessed for the first time."""
        name = self._group.name
        if new and (weather := self.weather.take_news(new.time_s, new.time_s + self._weather_ahead_s)):
            self._records[name].append(Checked(name, weather, [], backfill))
        if new and self._neighbourhood:
            for site, neighbours in self._neighbourhood.add(new.time_s, self._shares(new)).items():
                if site in self._served:
                    self._open_record(site, backfill).neighbours.append(neighbours)
        for reading in readings:
            members = totals[reading.time_s].members
            if members["reported"].any():
                reading.level_unknown = share_of(_is_held_back(members), members["capacity_mw"]) > MAX_UNKNOWN_SHARE
                self._open_record(name, backfill).readings.append(reading)

    def take_records(self) -> list[Struct]:
        records: list[Struct] = [record for of_site in self._records.values() for record in of_site]
        self._records.clear()
        return records

    def changes(self) -> dict[str, bytes | None]:
        return self.weather.changes() | (self._neighbourhood.changes() if self._neighbourhood else {})

    def _open_record(self, name: str, backfill: bool) -> Checked:
        records = self._records[name]
        last = records[-1] if records else None
        if last is None or last.backfill != backfill or max(len(last.readings), len(last.neighbours)) >= MAX_CHECKED:
            records.append(Checked(name, [], [], backfill))
        return records[-1]

    def _shares(self, total: Total) -> dict[str, float]:
        members = total.members
        shares = np.where(_is_held_back(members), np.nan, members["level_mw"] / members["capacity_mw"])
        return {name: share for name, share in zip(self._names, shares.tolist(), strict=True) if share == share}


def _is_held_back(members: np.ndarray) -> np.ndarray:
    return members["level_unknown"] | (members["limit_mw"] < members["capacity_mw"])
