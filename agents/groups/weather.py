"""A group's weather forecast: the mean of its members', by capacity, stored as `members:weather:TIME`."""

from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import Struct, msgpack

from rampwatch.agents.groups.member_buffer import PREFIX, stored_layout
from rampwatch.models.groups.sums import Members
from rampwatch.streams.messages.readings import Weather

_FIELD = f"{PREFIX}weather:"
# A mean is given once it rests on this share of the capacity.
MIN_SHARE = 0.5
# A sender could otherwise grow the state without bound.
MAX_NAMES = 16
MAX_TIMES = 5000


class _Forecasts(Struct, array_like=True):
    """What is forecast for one time: for each name, a value or NaN for each member."""

    values: dict[str, np.ndarray]
    issued_s: int = 0
    is_sent: bool = False


_encode = msgpack.Encoder(enc_hook=np.ndarray.tobytes).encode
_decode = msgpack.Decoder(_Forecasts, dec_hook=lambda _, value: np.frombuffer(value, "<f4").copy()).decode


class GroupWeather:
    def __init__(self, members: Members, stored: Mapping[str, bytes]) -> None:
        self._members = members
        fields = {int(name.removeprefix(_FIELD)): value for name, value in stored.items() if name.startswith(_FIELD)}
        layout = stored_layout(stored)
        has_same_members = layout is None or list(layout.cells) == members.names
        self._by_time = {time_s: _decode(value) for time_s, value in fields.items()} if has_same_members else {}
        self._unsent = {time_s for time_s, forecasts in self._by_time.items() if not forecasts.is_sent}
        self._changed = set() if has_same_members else set(fields)

    def add(self, member: int, weather: Iterable[Weather]) -> None:
        for record in weather:
            is_full = record.time_s not in self._by_time and len(self._by_time) >= MAX_TIMES
            if record.issued_s is None or is_full:
                continue
            forecasts = self._by_time.setdefault(record.time_s, _Forecasts({}))
            for name, value in record.values.items():
                # Directions have no plain mean.
                if name not in forecasts.values and len(forecasts.values) < MAX_NAMES and "direction" not in name:
                    forecasts.values[name] = np.full(len(self._members.names), np.nan, "<f4")
                if name in forecasts.values:
                    forecasts.values[name][member] = value
            forecasts.issued_s = max(forecasts.issued_s, record.issued_s)
            forecasts.is_sent = False
            self._unsent.add(record.time_s)
            self._changed.add(record.time_s)

    def take_news(self, since_s: int, until_s: int) -> list[Weather]:
        """The means up to `until_s` that have changed. What lies before `since_s` is forgotten."""
        news = []
        for time_s in sorted(time_s for time_s in self._unsent if time_s <= until_s):
            forecasts = self._by_time[time_s]
            combined = {name: self._combine(name, values) for name, values in forecasts.values.items()}
            if known := {name: value for name, value in combined.items() if value is not None}:
                news.append(Weather(time_s, known, forecasts.issued_s))
            forecasts.is_sent = True
            self._unsent.remove(time_s)
            self._changed.add(time_s)
        for time_s in [time_s for time_s in self._by_time if time_s < since_s]:
            del self._by_time[time_s]
            self._changed.add(time_s)
        return news

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed
        self._changed = set()
        by_time = self._by_time
        return {f"{_FIELD}{time_s}": _encode(by_time[time_s]) if time_s in by_time else None for time_s in changed}

    def _combine(self, name: str, values: np.ndarray) -> float | None:
        known = ~np.isnan(values)
        if name.endswith("_mw"):
            return float(self._members.signs @ values) if known.all() else None
        capacities_mw = self._members.capacities_mw
        # Wind is forecast for the wind farms and sunshine for the solar parks, so each kind is judged by itself.
        concerned = np.isin(self._members.kinds, self._members.kinds[known])
        if not known.any() or capacities_mw[known].sum() < MIN_SHARE * capacities_mw[concerned].sum():
            return None
        return float(np.average(values[known], weights=capacities_mw[known]))
