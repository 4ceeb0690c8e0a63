"""RIF, the ramp intensity factor: a ramp's size over the largest like it in the 365 days before."""

from array import array
from bisect import bisect_left

import numpy as np

from rampwatch.models.durations import DAY_S

MEMORY_S = 365 * DAY_S
MIN_RAMPS = 30
# A ramp into or out of a spike is filed with this size, so that it counts as a ramp but sets no record.
SPIKE_SIZE = 1e-4

# A ramp's key is twice its slot, plus 1 if it is up. The two keys after the last slot stand for all slots.
_ALL_SLOTS = 2 * 1440
_UNSEEN = -1
_OUTDATED_S = -(2**62)
_SETTLE_BATCH = 1024
_RECORD = np.dtype([("time_s", "i8"), ("key", "i2"), ("size", "f8")])


class Intensity:
    """RIF for the ramps of one site and interval. A size is a change over capacity, with its sign.

    Recent ramps are kept whole, since they may be corrected. Of settled ones only two things are kept for each key:
    those that no later one exceeds, and the times of the last 30.
    """

    def __init__(self) -> None:
        self._times_s = array("q")
        self._keys = array("h")
        self._sizes = array("d")
        self._records = np.empty(0, _RECORD)
        self._last_keys = np.empty(0, "i2")
        self._last_minutes = np.empty(0, "i4")
        # For each key that has been seen: its peak, how many ramps it lacks for a RIF, and until when both hold.
        self._places = array("h", [_UNSEEN]) * (_ALL_SLOTS + 2)
        self._peaks = array("d")
        self._lacking = array("b")
        self._valid_until_s = array("q")

    @classmethod
    def of(cls, times_s: np.ndarray, slots: np.ndarray, sizes: np.ndarray) -> "Intensity":
        """The same as adding each of these ramps in turn."""
        intensity = cls()
        moves = sizes != 0
        if moves.any():
            keys = 2 * slots + (sizes > 0)
            intensity._fill(times_s[moves].astype("i8"), keys[moves].astype("i2"), np.abs(sizes[moves]).astype("f8"))
        return intensity

    def add(self, time_s: int, slot: int, size: float, is_spike: bool = False) -> tuple[float | None, float | None]:
        """File a ramp that is later than all others, and give its RIF within its slot and over all slots."""
        if not size:
            return None, None
        is_up = size > 0
        size = abs(size)
        filed_size = SPIKE_SIZE if is_spike else size
        key = 2 * slot + is_up
        rifs = self._rate(key, time_s, size, filed_size), self._rate(_ALL_SLOTS + is_up, time_s, size, filed_size)
        self._times_s.append(time_s)
        self._keys.append(key)
        self._sizes.append(filed_size)
        return rifs

    def mark_spike(self, time_s: int) -> None:
        """The newest ramp, if it starts at `time_s`, has turned out to end in a spike."""
        if self._times_s and self._times_s[-1] == time_s:
            self._sizes[-1] = SPIKE_SIZE
            self._outdate(self._keys[-1])

    def remove_since(self, since_s: int) -> None:
        """Remove the ramps that start at `since_s` or later, so that they can be added again, corrected."""
        first = bisect_left(self._times_s, since_s)
        for key in self._keys[first:]:
            self._outdate(key)
        del self._times_s[first:], self._keys[first:], self._sizes[first:]

    def settle(self, before_s: int) -> None:
        """Promise that no ramp before `before_s` will be removed, which frees most of their memory."""
        count = bisect_left(self._times_s, before_s)
        if count < _SETTLE_BATCH:
            return
        ramps = np.empty(count, _RECORD)
        ramps["time_s"] = self._times_s[:count]
        ramps["key"] = self._keys[:count]
        ramps["size"] = self._sizes[:count]
        self._times_s = self._times_s[count:]
        self._keys = self._keys[count:]
        self._sizes = self._sizes[count:]

        records = np.concatenate([self._records, ramps])
        self._records = _unbeaten(records[records["time_s"] >= before_s - MEMORY_S])
        keys = np.concatenate([self._last_keys, ramps["key"]])
        minutes = np.concatenate([self._last_minutes, (ramps["time_s"] // 60).astype("i4")])
        kept = _last_of_each_key(keys)
        self._last_keys = keys[kept]
        self._last_minutes = minutes[kept]

    def _fill(self, times_s: np.ndarray, keys: np.ndarray, sizes: np.ndarray) -> None:
        """What `_recount` finds for one key, for all at once."""
        self._times_s.frombytes(times_s.tobytes())
        self._keys.frombytes(keys.tobytes())
        self._sizes.frombytes(sizes.tobytes())
        peaks = np.zeros(_ALL_SLOTS)
        np.maximum.at(peaks, keys, sizes)
        is_last = _last_of_each_key(keys)
        counts = np.bincount(keys[is_last])
        is_needed = is_last | (sizes == peaks[keys])
        oldest_s = np.full(_ALL_SLOTS, times_s[-1])
        np.minimum.at(oldest_s, keys[is_needed], times_s[is_needed])
        for key in np.flatnonzero(counts).tolist():
            place = self._add_key(key, oldest_s[key] + MEMORY_S)
            self._peaks[place] = peaks[key]
            self._lacking[place] -= counts[key]
        self._add_key(_ALL_SLOTS, _OUTDATED_S)
        self._add_key(_ALL_SLOTS + 1, _OUTDATED_S)

    def _rate(self, key: int, time_s: int, size: float, filed_size: float) -> float | None:
        place = self._places[key]
        if place == _UNSEEN:
            place = self._add_key(key, time_s + MEMORY_S)
        elif time_s > self._valid_until_s[place]:
            self._recount(key, time_s)
        peak = self._peaks[place]
        if filed_size > peak:
            self._peaks[place] = filed_size
        if self._lacking[place]:
            self._lacking[place] -= 1
            return None
        return size / peak

    def _add_key(self, key: int, valid_until_s: int) -> int:
        self._places[key] = place = len(self._peaks)
        self._peaks.append(0.0)
        self._lacking.append(MIN_RAMPS)
        self._valid_until_s.append(valid_until_s)
        return place

    def _outdate(self, key: int) -> None:
        self._valid_until_s[self._places[key]] = _OUTDATED_S
        self._valid_until_s[self._places[_ALL_SLOTS + key % 2]] = _OUTDATED_S

    def _recount(self, key: int, time_s: int) -> None:
        """Find the key's peak and count anew, for a ramp at `time_s`."""
        since_s = time_s - MEMORY_S
        first = bisect_left(self._times_s, since_s)
        chosen = first + _matching(np.frombuffer(self._keys, "i2")[first:], key)
        recent_s = np.frombuffer(self._times_s, "i8")[chosen]
        records = self._records[_matching(self._records["key"], key)]
        records = records[records["time_s"] >= since_s]
        times_s = np.concatenate([records["time_s"], recent_s])
        sizes = np.concatenate([records["size"], np.frombuffer(self._sizes, "f8")[chosen]])

        minutes = recent_s[-MIN_RAMPS:] // 60
        if len(minutes) < MIN_RAMPS:
            settled = self._last_minutes[_matching(self._last_keys, key)]
            minutes = np.concatenate([settled[settled >= since_s // 60], minutes])[-MIN_RAMPS:]
        place = self._places[key]
        self._lacking[place] = MIN_RAMPS - len(minutes)
        self._peaks[place] = sizes.max(initial=0.0)
        oldest_s = min(times_s[sizes.argmax()], 60 * int(minutes[0])) if len(sizes) and len(minutes) else time_s
        self._valid_until_s[place] = oldest_s + MEMORY_S


def _matching(keys: np.ndarray, key: int) -> np.ndarray:
    return np.flatnonzero(keys == key if key < _ALL_SLOTS else keys & 1 == key - _ALL_SLOTS)


def _unbeaten(ramps: np.ndarray) -> np.ndarray:
    """The ramps that no later one of their key equals or exceeds. Only these can ever be a peak.

    Each key's ramps come, and stay, in time order.
    """
    # Complex numbers compare by their real part first, so the running maximum starts afresh at each key.
    newest_first = ramps[::-1]
    order = np.argsort(newest_first["key"], kind="stable")
    highest = np.maximum.accumulate(newest_first["key"][order] + 1j * newest_first["size"][order])
    return newest_first[order[np.diff(highest, prepend=-1) != 0]][::-1]


def _last_of_each_key(keys: np.ndarray) -> np.ndarray:
    """Which entries are among the last MIN_RAMPS of their key."""
    order = np.argsort(keys, kind="stable")
    in_order = keys[order]
    kept = np.ones(len(keys), bool)
    kept[order[:-MIN_RAMPS]] = in_order[:-MIN_RAMPS] != in_order[MIN_RAMPS:]
    return kept
