"""A group's sums, and the stored fields that hold them.

Each step that can still be revised is `members:total:TIME`. Of older steps only the ramps are kept, for RIF, in one
compressed field a day, `members:ramps:DAY`.
"""

import zlib
from bisect import bisect_left, insort
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import msgpack

from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.member_buffer import PREFIX, rearranged, stored_layout
from rampwatch.models.groups.sums import MEMBER, GroupSum, Members, Total, absent
from rampwatch.models.ramps.intensity import MEMORY_S
from rampwatch.streams.times import DAY_S

_TOTAL = f"{PREFIX}total:"
DAY = f"{PREFIX}ramps:"
_RAMP = np.dtype([("start_s", "<i8"), ("interval_s", "<i4"), ("size", "<f8")])

_encode = msgpack.Encoder(enc_hook=np.ndarray.tobytes).encode
_decode = msgpack.Decoder(Total, dec_hook=lambda _, value: np.frombuffer(value, MEMBER)).decode


class StoredSums(GroupSum):
    """What the ramps agent's processor asks of a group's members."""

    def __init__(self, group: Group, members: Members, stored: Mapping[str, bytes]) -> None:
        capacity_mw = group.capacity_mw if group.has_own_capacity else None
        super().__init__(members, group.step_s, group.intervals_s, group.min_coverage, capacity_mw)
        layout = stored_layout(stored)
        old_names = list(layout.cells) if layout else members.names
        totals = [_decode(value) for name, value in stored.items() if name.startswith(_TOTAL)]
        for total in totals:
            joined = absent(len(members.names))
            joined["capacity_mw"] = members.capacities_mw
            joined["accounted_s"] = joined["reported_s"] = total.time_s
            total.members = rearranged(total.members, old_names, members.names, joined)
            self.totals[total.time_s] = total
        self.times_s = sorted(self.totals)
        self._days = {int(name.removeprefix(DAY)): value for name, value in stored.items() if name.startswith(DAY)}
        self._changed_steps = set() if old_names == members.names else set(self.totals)
        self._changed_days: set[int] = set()

    def add(self, time_s: int, members: np.ndarray, before: Total | None, is_live: bool) -> Total:
        if time_s not in self.totals:
            insort(self.times_s, time_s)
        self._changed_steps.add(time_s)
        return super().add(time_s, members, before, is_live)

    def before(self, time_s: int) -> Total | None:
        place = bisect_left(self.times_s, time_s)
        return self.totals[self.times_s[place - 1]] if place else None

    def past_ramps(self, interval_s: int) -> tuple[np.ndarray, np.ndarray]:
        """The start and the size, as a share of capacity, of each of the year's ramps over this interval."""
        days = [np.frombuffer(zlib.decompress(self._days[day]), _RAMP) for day in sorted(self._days)]
        ramps = np.concatenate([*days, _ramps(self.totals[time_s] for time_s in self.times_s)])
        ramps = ramps[ramps["interval_s"] == interval_s]
        return ramps["start_s"], ramps["size"]

    def settle(self, before_s: int) -> list[int]:
        """Keep only the ramps of the whole days before `before_s`, for a year. Gives the steps that have gone."""
        settled: list[int] = []
        while (day := self.times_s[0] // DAY_S) < before_s // DAY_S:
            times_s = self.times_s[: bisect_left(self.times_s, (day + 1) * DAY_S)]
            del self.times_s[: len(times_s)]
            self._days[day] = zlib.compress(_ramps(map(self.totals.pop, times_s)).tobytes(), 1)
            expired = [old for old in self._days if (old + 1) * DAY_S < before_s - MEMORY_S]
            for old in expired:
                del self._days[old]
            self._changed_days.update([day, *expired])
            settled += times_s
        self._changed_steps.update(settled)
        return settled

    def changes(self) -> dict[str, bytes | None]:
        changes = {f"{DAY}{day}": self._days.get(day) for day in self._changed_days}
        for time_s in self._changed_steps:
            changes[f"{_TOTAL}{time_s}"] = _encode(self.totals[time_s]) if time_s in self.totals else None
        self._changed_steps = set()
        self._changed_days = set()
        return changes


def _ramps(totals: Iterable[Total]) -> np.ndarray:
    ramps = [
        (total.time_s - interval_s, interval_s, change_mw / total.capacity_mw)
        for total in totals
        for interval_s, change_mw in total.changes_mw.items()
    ]
    return np.array(ramps, _RAMP)
