"""Measured wind from the weather feed, for readings that carry none of their own."""

from collections.abc import Mapping

import msgspec

from rampwatch.streams.messages.readings import Weather
from rampwatch.streams.times import HOUR_S

MAX_HOURS = 24 * 400


class MeasuredWind:
    """The first measurement of each hour, which is fine enough to see hours of good wind. Stored as `wind`."""

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self._by_hour: dict[int, tuple[int, float]] = {}
        if "wind" in stored:
            self._by_hour = msgspec.msgpack.decode(stored["wind"], type=dict[int, tuple[int, float]])
        self._changed = False

    def add(self, weather: list[Weather]) -> int | None:
        """Gives the start of the earliest hour whose wind has changed, if any has."""
        hours = []
        for record in weather:
            if record.issued_s is not None or "wind_speed_ms" not in record.values:
                continue
            hour = record.time_s // HOUR_S
            measured = (record.time_s, record.values["wind_speed_ms"])
            known = self._by_hour.get(hour)
            if (record.time_s <= known[0] and measured != known) if known else len(self._by_hour) < MAX_HOURS:
                self._by_hour[hour] = measured
                self._changed = True
                hours.append(hour)
        return min(hours) * HOUR_S if hours else None

    def at(self, time_s: int) -> float | None:
        measured = self._by_hour.get(time_s // HOUR_S)
        return measured[1] if measured else None

    def forget(self, before_s: int) -> None:
        if self._by_hour:
            self._by_hour = {hour: known for hour, known in self._by_hour.items() if hour >= before_s // HOUR_S}
            self._changed = True

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed
        self._changed = False
        return {"wind": msgspec.msgpack.encode(self._by_hour)} if changed else {}
