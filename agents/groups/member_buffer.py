"""The members' readings of a group's recent and pending steps, and the stored fields that hold them.

A step is a row with a cell for each member, or several cells for a member whose own step is finer. Each row is stored
as `members:readings:TIME`, and the order of the cells as `members:layout`.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
from msgspec import Struct, msgpack

from rampwatch.agents.site import Site
from rampwatch.models.groups.sums import absent
from rampwatch.models.ramps import quality
from rampwatch.streams.messages.readings import CheckedReading

PREFIX = "members:"
_LAYOUT = f"{PREFIX}layout"
_ROW = f"{PREFIX}readings:"

# A cell's state. The states up to DROPOUT can be believed.
_ABSENT, _GOOD, _NO_OUTPUT, _DROPOUT, _FAULTY, _FROZEN = range(6)
_STATES = {None: _GOOD, quality.NO_OUTPUT: _NO_OUTPUT, quality.DROPOUT: _DROPOUT, quality.FLATLINE: _FROZEN}
_NUMBERS = ("power_mw", "level_mw", "capacity_mw", "clear_share")
_CELL = np.dtype([*((name, "<f8") for name in _NUMBERS), ("state", "u1"), ("level_unknown", "?"), ("is_live", "?")])


class Layout(Struct):
    step_s: int
    # The number of cells of each member.
    cells: dict[str, int]

    def places(self) -> dict[tuple[str, int, int], int]:
        keys = [(name, count, part) for name, count in self.cells.items() for part in range(count)]
        return {key: place for place, key in enumerate(keys)}


def stored_layout(stored: Mapping[str, bytes]) -> Layout | None:
    return msgpack.decode(stored[_LAYOUT], type=Layout) if _LAYOUT in stored else None


def rearranged(values: np.ndarray, old_keys: Sequence, new_keys: Sequence, blank: np.ndarray) -> np.ndarray:
    """Stored values in the order of today's members. Those that have joined since keep their place in `blank`."""
    if old_keys == new_keys:
        return values.copy()
    old_places = {key: place for place, key in enumerate(old_keys)}
    kept = [place for place, key in enumerate(new_keys) if key in old_places]
    result = blank.copy()
    result[kept] = values[[old_places[new_keys[place]] for place in kept]]
    return result


class MemberBuffer:
    def __init__(self, step_s: int, members: Sequence[Site], stored: Mapping[str, bytes]) -> None:
        self._layout = Layout(step_s, {site.name: step_s // site.step_s for site in members})
        self._member_steps_s = [site.step_s for site in members]
        counts = list(self._layout.cells.values())
        self._first_cells = [0, *accumulate(counts[:-1])]
        self._last_cells = np.cumsum(counts) - 1
        self._blank = np.zeros(sum(counts), _CELL)
        self._absent = absent(len(members))
        self.rows: dict[int, np.ndarray] = {}
        old = stored_layout(stored) or self._layout
        old_keys = list(old.places())
        new_keys = list(self._layout.places())
        for name, value in stored.items():
            if name.startswith(_ROW):
                row = rearranged(np.frombuffer(value, _CELL), old_keys, new_keys, self._blank)
                self.rows[int(name.removeprefix(_ROW))] = row
        self._is_layout_saved = _LAYOUT in stored and old_keys == new_keys
        self._changed = set() if self._is_layout_saved else set(self.rows)

    @property
    def cells(self) -> int:
        return len(self.rows) * len(self._blank)

    def put(self, time_s: int, member: int, reading: CheckedReading, is_live: bool) -> None:
        """File a reading under the group's step at `time_s`."""
        if (row := self.rows.get(time_s)) is None:
            row = self.rows[time_s] = self._blank.copy()
        place = self._first_cells[member] + (reading.time_s - time_s) // self._member_steps_s[member]
        state = _STATES.get(reading.fault) or (_GOOD if quality.gives_ramps(reading.fault) else _FAULTY)
        clear_share = np.nan if reading.clear_share is None else reading.clear_share
        numbers = (reading.power_mw, reading.level_mw, reading.capacity_mw, clear_share)
        row[place] = (*numbers, state, reading.level_unknown, is_live)
        self._changed.add(time_s)

    def is_live(self, time_s: int) -> bool:
        """Whether any reading of the step came live, and not as history."""
        return bool(self.rows[time_s]["is_live"].any())

    def ends_in_dropout(self, time_s: int) -> bool:
        return time_s in self.rows and bool((self.rows[time_s]["state"][self._last_cells] == _DROPOUT).any())

    def members_at(self, time_s: int, is_newest: bool) -> np.ndarray:
        """The step's readings as MEMBER, with finer ones averaged.

        Only the next reading tells a dropout from a trip. So in the newest step it is believed, even if that next
        reading has come early: the group then gives the same in any order of arrival.
        """
        members = self._absent.copy()
        if (row := self.rows.get(time_s)) is None:
            return members
        state = row["state"]
        reported = state != _ABSENT
        believed = reported & (state < _DROPOUT)
        if is_newest:
            believed[self._last_cells] |= state[self._last_cells] == _DROPOUT
        for name in _NUMBERS:
            members[name] = self._mean(row[name], reported if name == "capacity_mw" else believed)
        members["reported"] = self._any(reported)
        members["level_unknown"] = self._any(row["level_unknown"])
        if state.max() > _GOOD:
            members["faulty"] = self._any(state == _NO_OUTPUT) | (self._any(state >= _FAULTY) & ~self._any(believed))
            members["frozen"] = self._any(state == _FROZEN)
        return members

    def forget(self, times_s: Sequence[int]) -> None:
        for time_s in times_s:
            if self.rows.pop(time_s, None) is not None:
                self._changed.add(time_s)

    def changes(self) -> dict[str, bytes | None]:
        rows = self.rows
        changes = {f"{_ROW}{time_s}": rows[time_s].tobytes() if time_s in rows else None for time_s in self._changed}
        if not self._is_layout_saved:
            changes[_LAYOUT] = msgpack.encode(self._layout)
        self._changed = set()
        self._is_layout_saved = True
        return changes

    def _any(self, flags: np.ndarray) -> np.ndarray:
        return flags if len(flags) == len(self._absent) else np.logical_or.reduceat(flags, self._first_cells)

    def _mean(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        if len(values) == len(self._absent):
            return np.where(chosen, values, np.nan)
        counts = np.add.reduceat(chosen.astype(float), self._first_cells)
        return np.add.reduceat(np.where(chosen, values, 0), self._first_cells) / np.where(counts, counts, np.nan)
