"""The groups agent's processor for one group: its members' checked readings in; all that a site gives, out.

It decides when a step is assessed, adds the members up, and hands the total to a ramps processor of its own.
"""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np
from msgspec import Struct, msgpack, structs

from rampwatch.agents.groups.arrivals import Arrivals, Waited
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.forecast_inputs import ForecastInputs
from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.incidents.wording import to_record
from rampwatch.agents.groups.member_buffer import PREFIX, MemberBuffer, stored_layout
from rampwatch.agents.groups.stored_sums import DAY, StoredSums
from rampwatch.agents.outages import FIELD, OutagePlan
from rampwatch.agents.processor import Pace
from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S, open_for_s
from rampwatch.agents.site import Site
from rampwatch.models.groups.incidents import carry_on
from rampwatch.models.groups.signs import IncidentRules, signs_at
from rampwatch.models.groups.sums import Members, Total, is_known, share_of, weights_mw
from rampwatch.models.ramps.episodes import DOWN, UP
from rampwatch.streams import topics
from rampwatch.streams.messages.groups import GroupView, MemberReadings
from rampwatch.streams.messages.incidents import GroupStep
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.readings import Checked, CheckedReading, Inbound, Reading, Rejected
from rampwatch.streams.times import DAY_S, format_time

# Steps with no reading at all are assessed too, since they hide the whole group, but only for this long.
MAX_EMPTY_S = DAY_S
# Readings that may wait for other members', as when each member's history is sent in turn. About 180 MB.
MAX_CELLS = 5_000_000
# Live, a longer backlog is left for the next call.
MAX_STEPS_AT_ONCE = 200
LISTED_SITES = 20

_OFFSET = f"{PREFIX}offset"
_OUTAGES = f"{PREFIX}outages:"


class GroupProcessor:
    """While no step has stopped waiting for a member, its outputs do not depend on the order of arrival at all.

    Without `feeds_forecaster` it spares the work of the weather and the neighbours' inputs.
    """

    def __init__(self, group: Group, fleet: Fleet, stored: Mapping[str, bytes], feeds_forecaster: bool = True) -> None:
        self.group = group
        self._sites = [fleet.sites[name] for name in group.signs]
        self._numbers = {name: number for number, name in enumerate(group.signs)}
        self._unused_fields = _unused_fields(group, stored)
        stored = {name: value for name, value in stored.items() if name not in self._unused_fields}
        members = _members(group, self._sites)
        self._buffer = MemberBuffer(group.step_s, self._sites, stored)
        self._arrivals = Arrivals(group.step_s, members, stored)
        self._sums = StoredSums(group, members, stored)
        self._ramps = RampsProcessor(group, stored, self._sums)
        self._forecast_inputs = ForecastInputs(group, fleet, members, stored, feeds_forecaster)
        self._outages = {
            name: OutagePlan({FIELD: stored[_OUTAGES + name]}) for name in group.signs if _OUTAGES + name in stored
        }
        self._offset_s: int | None = msgpack.decode(stored[_OFFSET]) if _OFFSET in stored else group.step_offset_s
        self._pending_s = sorted(self._buffer.rows.keys() - self._sums.totals.keys())
        self._revised_s: set[int] = set()
        self._window_s = group.window_steps * group.step_s
        self._open_for_s = open_for_s(group)
        thresholds = {UP: group.up_share, DOWN: group.down_share}
        rules = IncidentRules(group.step_s, self._window_s, group.incident_share, thresholds)
        self._incident_rules = rules if group.name in fleet.outermost else None

    @property
    def assessed_s(self) -> int | None:
        return self._sums.times_s[-1] if self._sums.times_s else None

    @property
    def newest_pending_s(self) -> int | None:
        """The newest step that waits for a member, unless it is history, which can wait as long as it takes."""
        newest_s = max(self._pending_s, default=None)
        return newest_s if newest_s is not None and self._buffer.is_live(newest_s) else None

    def take(self, records: Sequence[MemberReadings | Waited], pace: Pace = Pace.FULL) -> list[Struct]:
        outputs: list[Struct] = []
        for record in records:
            if isinstance(record, Waited):
                self._advance(partial(self.can_advance, record), outputs, MAX_STEPS_AT_ONCE)
            elif record.checked.site in self._numbers:
                self._add(record, outputs)
        self._advance(partial(self.can_advance, Waited(0, 0)), outputs, MAX_STEPS_AT_ONCE)
        return outputs + self._forecast_inputs.take_records()

    def take_until(self, records: Sequence[MemberReadings], until_s: int) -> list[Struct]:
        """For the past, where it is known that nothing more will come for the steps up to `until_s`."""
        outputs: list[Struct] = []
        for record in records:
            self._add(record, outputs)
        self._advance(lambda: bool(self._pending_s) and self._pending_s[0] <= until_s, outputs, len(self._pending_s))
        return outputs + self._forecast_inputs.take_records()

    def finish(self) -> list[Struct]:
        """A file has ended, which closes a detector's last event."""
        return list(self._ramps.finish())

    def can_advance(self, waited: Waited) -> bool:
        """Whether the oldest pending step is due."""
        if not self._pending_s:
            return False
        time_s = self._pending_s[0]
        waited_s = waited.length_s if time_s <= waited.time_s else 0
        return self._buffer.cells > MAX_CELLS or self._arrivals.is_due(time_s, waited_s, self._would_cover)

    def firing_ids(self) -> Collection[str]:
        return self._ramps.firing_ids()

    def changes(self) -> dict[str, bytes | None]:
        changes: dict[str, bytes | None] = dict.fromkeys(self._unused_fields)
        self._unused_fields = set()
        for part in (self._buffer, self._arrivals, self._sums, self._ramps, self._forecast_inputs):
            changes |= part.changes()
        for name, plan in self._outages.items():
            if changed := plan.changes():
                changes[_OUTAGES + name] = changed[FIELD]
        return changes | {_OFFSET: msgpack.encode(self._offset_s)}

    def view(self) -> GroupView:
        view = GroupView(**structs.asdict(self._ramps.view()))
        view.stale = self._arrivals.are_all_stale
        if (time_s := self.assessed_s) is None:
            return view
        total = self._sums.totals[time_s]
        names = self._sums.members.names
        missing = ~is_known(total.members)
        view.coverage = round(total.coverage, 6)
        view.missing = [names[member] for member in _largest(missing * weights_mw(total.members), len(names))]
        view.estimated_mw = round(float(self._sums.members.signs @ (missing * total.members["estimate_mw"])), 3)
        view.change_mw = self._sums.move_mw(time_s - self._window_s, time_s)
        moves_mw = self._sums.moves_mw(time_s - self._window_s, time_s).round(3)
        view.contributions_mw = {names[member]: float(moves_mw[member]) for member in _largest(moves_mw, LISTED_SITES)}
        return view

    def _add(self, record: MemberReadings, outputs: list[Struct]) -> None:
        checked = record.checked
        member = self._numbers[checked.site]
        member_step_s = self._sites[member].step_s
        if record.stale:
            self._arrivals.add_stale(member)
        if checked.outages:
            self._plan_outages(checked)
        self._forecast_inputs.weather.add(member, checked.weather)
        readings = [reading for reading in checked.readings if reading.partial_until_s is None]
        if not readings:
            return
        self._follow_outages(self._sites[member], readings)
        self._arrivals.add(member, max(reading.time_s for reading in readings) + member_step_s)
        if self._offset_s is None:
            self._offset_s = readings[0].time_s % member_step_s
        too_late_s = self._file(member, readings, self._offset_s, not checked.backfill)
        if too_late_s is not None and not checked.backfill:
            message = (
                f"{checked.site}'s readings up to {format_time(too_late_s)} are over 48 hours behind the group, "
                "and count for that site alone"
            )
            outputs.append(Rejected("too_late", message, topics.GENERATION, record.site))

    def _file(self, member: int, readings: list[CheckedReading], offset_s: int, is_live: bool) -> int | None:
        """Gives the time of the last reading that came too late for the group, if any did."""
        assessed_s = self.assessed_s
        step_s = self.group.step_s
        too_late_s = None
        for reading in readings:
            time_s = reading.time_s - (reading.time_s - offset_s) % step_s
            if assessed_s is None or time_s > assessed_s:
                if time_s not in self._buffer.rows:
                    heapq.heappush(self._pending_s, time_s)
            elif time_s >= assessed_s - LATE_LIMIT_S:
                self._revised_s.add(time_s)
            else:
                too_late_s = reading.time_s
                continue
            self._buffer.put(time_s, member, reading, is_live)
        return too_late_s

    def _plan_outages(self, checked: Checked) -> None:
        self._outages.setdefault(checked.site, OutagePlan({})).update(checked.outages)
        if (assessed_s := self.assessed_s) is not None:
            since_s = max(
                min(outage.from_s for outage in checked.outages) - self.group.step_s, assessed_s - LATE_LIMIT_S
            )
            self._revised_s.update(self._sums.times_s[bisect_left(self._sums.times_s, since_s) :][:1])

    def _follow_outages(self, site: Site, readings: list[CheckedReading]) -> None:
        """Work that was planned before the site joined the group is known only from its readings."""
        for reading in readings:
            if reading.outage_mw is None and site.name not in self._outages:
                continue
            plan = self._outages.setdefault(site.name, OutagePlan({}))
            if plan.limit_mw(reading.time_s, site.step_s) != reading.outage_mw:
                times_s = (reading.time_s, reading.time_s + site.step_s)
                is_cancelled = reading.outage_mw is None
                outage = Outage(f"step:{reading.time_s}", *times_s, reading.outage_mw or 0, cancelled=is_cancelled)
                plan.update([outage])

    def _would_cover(self, present: np.ndarray) -> bool:
        if (assessed_s := self.assessed_s) is None:
            return self._sums.is_enough(share_of(present, self._sums.members.capacities_mw))
        newest = self._sums.totals[assessed_s]
        return self._sums.is_enough(share_of(present | self._sums.may_sleep(newest), weights_mw(newest.members)))

    def _advance(self, is_due: Callable[[], bool], outputs: list[Struct], max_steps: int) -> None:
        if self._revised_s:
            later_s = self._sums.times_s[bisect_left(self._sums.times_s, min(self._revised_s)) :]
            self._assess(sorted({*self._revised_s, *later_s}), outputs)
            self._revised_s = set()
        for _ in range(max_steps):
            if not is_due():
                return
            time_s = heapq.heappop(self._pending_s)
            self._arrivals.go_without_missing(time_s)
            step_s = self.group.step_s
            last_s = time_s if self.assessed_s is None else self.assessed_s
            for next_s in (*range(last_s + step_s, min(time_s, last_s + MAX_EMPTY_S), step_s), time_s):
                newest_s = self.assessed_s
                has_dropout = newest_s is not None and self._buffer.ends_in_dropout(newest_s)
                self._assess([newest_s, next_s] if newest_s and has_dropout else [next_s], outputs, time_s)
            self._settle(time_s - self._open_for_s)

    def _assess(self, times_s: list[int], outputs: list[Struct], next_reported_s: int | None = None) -> None:
        """Add up these steps, of which the last is the group's newest."""
        is_new = times_s[-1] not in self._sums.totals
        totals = [self._add_up(time_s, time_s == times_s[-1], next_reported_s) for time_s in times_s]
        readings = [Reading(total.time_s, total.power_mw, total.capacity_mw, _available_mw(total)) for total in totals]
        backfill = not any(total.is_live for total in totals)
        given = self._ramps.take([Inbound(self.group.name, [], readings, backfill)])
        outputs += [output for output in given if not isinstance(output, Checked)]
        checked = [reading for output in given if isinstance(output, Checked) for reading in output.readings]
        self._forecast_inputs.add(checked, self._sums.totals, totals[-1] if is_new else None, backfill)
        if self._incident_rules and not backfill:
            outputs += [self._find_incidents(total, self._incident_rules, times_s[-1]) for total in totals]

    def _add_up(self, time_s: int, is_newest: bool, next_reported_s: int | None) -> Total:
        members = self._buffer.members_at(time_s, is_newest)
        for name, plan in self._outages.items():
            if (limit_mw := plan.limit_mw(time_s, self.group.step_s)) is not None:
                members["limit_mw"][self._numbers[name]] = limit_mw
        before = self._sums.before(time_s)
        if time_s in self._buffer.rows:
            is_live = self._buffer.is_live(time_s)
        else:
            # The empty steps between history and the first live reading are no news.
            is_live = bool(before and before.is_live) and (
                next_reported_s is None or self._buffer.is_live(next_reported_s)
            )
        return self._sums.add(time_s, members, before, is_live)

    def _find_incidents(self, total: Total, rules: IncidentRules, newest_s: int) -> GroupStep:
        before = self._sums.before(total.time_s)
        were_open = before.incidents if before else ()
        signs = signs_at(total, self._sums, self._ramps.episodes_at(total.time_s), were_open, rules)
        total.incidents = carry_on(were_open, signs, total.time_s, rules.step_s)
        records = [to_record(self.group, incident, total.time_s) for incident in total.incidents]
        return GroupStep(self.group.name, total.time_s, records, newest_s)

    def _settle(self, before_s: int) -> None:
        if settled_s := self._sums.settle(before_s):
            self._buffer.forget(settled_s)
            for plan in self._outages.values():
                plan.forget(settled_s[-1])


def _members(group: Group, sites: list[Site]) -> Members:
    return Members(
        names=list(group.signs),
        signs=np.array(list(group.signs.values()), float),
        kinds=np.array([site.kind for site in sites]),
        capacities_mw=np.array([site.capacity_mw for site in sites]),
        silence_limits_s=np.array([site.silence_limit_s for site in sites]),
    )


def _unused_fields(group: Group, stored: Mapping[str, bytes]) -> set[str]:
    """The outages of sites that have left, and after a change of step all that was kept by step."""
    layout = stored_layout(stored)
    if layout and layout.step_s != group.step_s:
        return {name for name in stored if name.startswith(PREFIX) and not name.startswith((DAY, _OUTAGES))}
    return {name for name in stored if name.startswith(_OUTAGES) and name.removeprefix(_OUTAGES) not in group.signs}


def _available_mw(total: Total) -> float | None:
    return None if total.level_mw == total.power_mw else total.level_mw


def _largest(values: np.ndarray, at_most: int) -> list[int]:
    """The places of the values that are furthest from zero, and not zero."""
    return np.argsort(-np.abs(values), kind="stable")[: min(at_most, np.count_nonzero(values))].tolist()
