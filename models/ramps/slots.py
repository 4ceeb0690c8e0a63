"""Slots: the local time of day under which a ramp is filed, in minutes after midnight.

Slots follow the wall clock, so the hour that autumn repeats fills its slots twice and spring's lost hour not at all.
"""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from rampwatch.models.durations import DAY_S


class SlotClock:
    """Gives each time's slot. It keeps the zone's offset for a day without a clock change, since asking is slow."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._from_s = self._until_s = self._offset_s = 0

    def slot(self, time_s: int) -> int:
        if not self._from_s <= time_s < self._until_s:
            self._offset_s = self._offset_at_s(time_s)
            self._from_s = time_s
            self._until_s = time_s + DAY_S * (self._offset_at_s(time_s + DAY_S) == self._offset_s)
        return (time_s + self._offset_s) % DAY_S // 60

    def _offset_at_s(self, time_s: int) -> int:
        return int((datetime.fromtimestamp(time_s, self._zone).utcoffset() or timedelta()).total_seconds())


def slots_of(times_s: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    local = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(zone)
    return np.asarray(local.hour * 60 + local.minute)


def slot_name(slot: int) -> str:
    return f"{slot // 60:02}:{slot % 60:02}"
