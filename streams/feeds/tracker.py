"""Remembers what a feed has sent for one site, so that only what is new or changed is sent again."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import pandas as pd

from rampwatch.streams import topics
from rampwatch.streams.messages.decode import FUTURE_AFTER_S, MAX_MESSAGE_BYTES
from rampwatch.streams.times import HOUR_S, format_time

# The ramps agent takes late and revised readings this far behind a site's newest one.
REVISED_WITHIN_S = 48 * HOUR_S
RECENT_S = 3 * HOUR_S
MAX_RECORDS = 1000

# The named values at each time.
Rows = dict[int, dict[str, float]]


class Message(NamedTuple):
    topic: str
    body: bytes


class Tracker:
    """A message counts as sent once it is made: the worker delivers it, or else drops the tracker with it."""

    def __init__(self, site: str, newest_s: int | None) -> None:
        self.site = site
        # The site's newest reading, stored or sent.
        self.newest_s = newest_s
        # What is wrong for this site alone, in a feed that serves several.
        self.problem: str | None = None
        self._backfill_before_s = -math.inf
        self._readings: Rows = {}
        self._weather: Rows = {}

    def mark_backfill(self, feed_newest_s: int) -> None:
        """Old readings raise no alert: on first start all but the last hours, after an outage all but two days."""
        alerting_s = RECENT_S if self.newest_s is None else REVISED_WITHIN_S
        self._backfill_before_s = max(self._backfill_before_s, feed_newest_s - alerting_s)

    def end_backfill(self) -> None:
        """From now on every reading may raise alerts."""
        self._backfill_before_s = -math.inf

    def revisable(self, rows: Rows) -> Rows:
        """The rows that are not too old to be taken."""
        since_s = -math.inf if self.newest_s is None else self.newest_s - REVISED_WITHIN_S
        return {time_s: values for time_s, values in rows.items() if time_s >= since_s}

    def readings(self, rows: Rows) -> list[Message]:
        changed = _changed(rows, self._readings)
        # A reading from the future is refused, with an alert. It must not hide those before it, nor count as sent.
        latest_s = time.time() + FUTURE_AFTER_S
        taken = {time_s: values for time_s, values in changed.items() if time_s <= latest_s}
        if taken:
            self.newest_s = max(self.newest_s or 0, *taken)
            self._readings = self.revisable(self._readings | taken)
        # One flag covers a whole message, so history travels apart.
        old = [self._record(t, values, backfill=True) for t, values in changed.items() if t < self._backfill_before_s]
        live = [self._record(t, values) for t, values in changed.items() if t >= self._backfill_before_s]
        return _messages(topics.GENERATION, old) + _messages(topics.GENERATION, live)

    def weather(self, rows: Rows, issued_s: Callable[[int], float] | None = None) -> list[Message]:
        """Forecasts with the issue time of each, or else the weather columns of a plain file."""
        changed = _changed(rows, self._weather)
        since_s = min(time.time(), max(rows, default=0)) - REVISED_WITHIN_S
        kept = self._weather | changed
        self._weather = {time_s: values for time_s, values in kept.items() if time_s >= since_s or time_s in rows}
        if issued_s is None:
            return _messages(topics.GENERATION, [self._record(t, values) for t, values in changed.items()])
        records = [self._record(t, values, issued_at=format_time(issued_s(t))) for t, values in changed.items()]
        return _messages(topics.WEATHER, records)

    def sample(self, time_s: float, power_mw: float | None) -> Message:
        """One value from a meter, or None for a gap."""
        record = {"site": self.site, "time": format_time(time_s), "power_mw": power_mw}
        return Message(topics.GENERATION, msgspec.json.encode(record))

    def _record(self, time_s: int, values: dict[str, float], **extra: object) -> dict[str, Any]:
        return {"site": self.site, "time": format_time(time_s), **values, **extra}


def generation_messages(records: list[dict[str, Any]]) -> list[Message]:
    """Plain records as messages. Each site's keep their order, and travel apart, since each site has its partition."""
    by_site = defaultdict(list)
    for record in records:
        by_site[record["site"], record.get("backfill")].append(record)
    return [message for own in by_site.values() for message in _messages(topics.GENERATION, own)]


def rows_of(frame: pd.DataFrame) -> Rows:
    """The finite numbers of a frame that is indexed by time."""
    numbers = frame.select_dtypes(["number", "bool"])
    times_s = pd.DatetimeIndex(frame.index).as_unit("s").asi8.tolist()
    names = list(numbers.columns)
    rows = (
        (time_s, {name: value for name, value in zip(names, values, strict=True) if math.isfinite(value)})
        for time_s, values in zip(times_s, numbers.to_numpy(float, na_value=math.nan).tolist(), strict=True)
    )
    return {time_s: values for time_s, values in rows if values}


def _changed(rows: Rows, sent: Rows) -> Rows:
    return {time_s: rows[time_s] for time_s in sorted(rows) if rows[time_s] != sent.get(time_s)}


def _messages(topic: str, records: list[dict[str, Any]], size: int = MAX_RECORDS) -> list[Message]:
    messages = []
    for first in range(0, len(records), size):
        body = msgspec.json.encode(chunk := records[first : first + size])
        # Half the limit leaves room for a broker's own framing.
        fits = len(body) <= MAX_MESSAGE_BYTES / 2 or size == 1
        messages += [Message(topic, body)] if fits else _messages(topic, chunk, size // 2)
    return messages
