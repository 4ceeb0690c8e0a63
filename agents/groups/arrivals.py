"""How far each member's readings have come, and whether a group's next step should wait for more."""

from collections.abc import Callable, Mapping

import numpy as np
from msgspec import Struct

from rampwatch.agents.groups.member_buffer import PREFIX, rearranged, stored_layout
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S
from rampwatch.models.groups.sums import Members

# How long a step waits when enough members are in, and when too few are.
COVERED_WAIT_S = 5.0
UNCOVERED_WAIT_S = 20.0
# A member that falls 48 hours behind can no longer revise the group, so it gets time for its worker to be replaced.
LAST_WAIT_S = 90.0

_FIELD = f"{PREFIX}arrivals"
# A member is waited for until it misses a step. Once it is stale, nothing is held back for it at all.
_AWAITED, _LATE, _STALE = range(3)
_ARRIVAL = np.dtype([("until_s", "<i8"), ("state", "u1")])


class Waited(Struct):
    """From the worker's clock: the steps up to `time_s` have waited so long."""

    time_s: int
    length_s: float


class Arrivals:
    def __init__(self, step_s: int, members: Members, stored: Mapping[str, bytes]) -> None:
        self._step_s = step_s
        self._silence_limits_s = members.silence_limits_s
        self._arrivals = np.zeros(len(members.names), _ARRIVAL)
        if layout := stored_layout(stored):
            old = np.frombuffer(stored[_FIELD], _ARRIVAL)
            self._arrivals = rearranged(old, list(layout.cells), members.names, self._arrivals)
        # The end of each member's newest reading; zero before its first.
        self._until_s = self._arrivals["until_s"]
        self._states = self._arrivals["state"]

    @property
    def are_all_stale(self) -> bool:
        return bool((self._states == _STALE).all())

    def add(self, member: int, until_s: int) -> None:
        if until_s > self._until_s[member]:
            if self._states[member] == _STALE:
                # Feeds that went silent together are likely to come back together.
                self._states[self._until_s == self._until_s[member]] = _AWAITED
            self._until_s[member] = until_s
            self._states[member] = _AWAITED

    def add_stale(self, member: int) -> None:
        self._states[member] = _STALE

    def is_due(self, time_s: int, waited_s: float, is_enough: Callable[[np.ndarray], bool]) -> bool:
        """Whether to assess the step now. `is_enough` tells whether a choice of members covers the group."""
        missing = self._until_s < time_s + self._step_s
        if not missing.any():
            return True
        expected = missing & (self._states != _STALE)
        until_s = np.where(self._until_s, self._until_s, time_s)
        if waited_s < LAST_WAIT_S and (expected & (until_s < time_s - LATE_LIMIT_S)).any():
            return False
        is_awaited = (missing & (self._states == _AWAITED)).any()
        if is_awaited and waited_s < COVERED_WAIT_S:
            return False
        if is_enough(~missing):
            return True
        # One feed may always run minutes behind another. Only a silence past its limit is worth an unknown step.
        is_overdue = self._until_s.max() - until_s >= self._silence_limits_s
        return not (expected & ~is_overdue).any() and (not is_awaited or waited_s >= UNCOVERED_WAIT_S)

    def go_without_missing(self, time_s: int) -> None:
        """The step has been assessed, so later ones do not wait for the members that it lacked."""
        missing = self._until_s < time_s + self._step_s
        if missing.any():
            self._until_s[self._until_s == 0] = time_s
            self._states[missing & (self._states == _AWAITED)] = _LATE
            self._states[self._until_s < time_s - LATE_LIMIT_S] = _STALE

    def changes(self) -> dict[str, bytes | None]:
        return {_FIELD: self._arrivals.tobytes()}
