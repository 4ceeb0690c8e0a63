"""The ramps agent's processor for one site: readings in; ramps, alerts and checked readings out."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter

import msgspec
from msgspec import Struct

from rampwatch.agents.processor import Pace
from rampwatch.agents.ramps.alerts import FUTURE, STALE, AlertTracker
from rampwatch.agents.ramps.assess import Assessor
from rampwatch.agents.ramps.online_models import OnlineModels
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S, ReadingBuffer, Row, stored_levels
from rampwatch.agents.ramps.wind import MeasuredWind
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import DATA, RAMP, Episode
from rampwatch.models.ramps.sun import LEARN_FROM_DAYS
from rampwatch.streams import topics
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.ramps import Ramp, RampsView
from rampwatch.streams.messages.readings import Checked, CheckedReading, Inbound, Reading, Rejected, Weather
from rampwatch.streams.times import HOUR_S, format_duration, format_time, to_datetime

# Keeps a message to the forecast agent well inside a broker's limit.
MAX_CHECKED = 500


class Silence(Struct):
    """From the worker's clock: nothing has arrived for the site in the `length_s` before `now_s`."""

    now_s: int
    length_s: int


class Head(Struct, omit_defaults=True):
    """The stored field `head`: the state that belongs to no single reading or model."""

    step_s: int
    offset_s: int | None = None
    readings: int = 0
    # The earliest step that awaits its verdict, and the latest that has had one.
    pending_s: int | None = None
    assessed_s: int | None = None
    firing: list[Episode] = []
    # The `stale` and `future` episodes, which come from the clock and belong to no row.
    stale: Episode | None = None
    future: Episode | None = None
    newest_ramps: list[Ramp] = []


_decode_head = msgspec.msgpack.Decoder(Head).decode


class RampsProcessor:
    """Whatever order readings come in, the statistics and the open episodes end as if they had come in time order."""

    def __init__(self, site: Site, stored: Mapping[str, bytes]) -> None:
        self.site = site
        self._head = _decode_head(stored["head"]) if "head" in stored else Head(site.step_s, site.step_offset_s)
        if not self._head.readings:
            self._head.step_s = site.step_s
            self._head.offset_s = site.step_offset_s
        if self._head.step_s != site.step_s:
            raise InputError(
                f"site {site.name!r} is stored with step {format_duration(self._head.step_s)}; "
                "set that step again, or give the site a new name to start afresh"
            )
        self._buffer = ReadingBuffer(site.step_s, stored, cached_days=LEARN_FROM_DAYS if site.kind == "solar" else 0)
        self._assessor = Assessor(site, self._buffer, stored_levels(stored))
        self._alerts = AlertTracker(site, self._head.firing)
        self._wind = MeasuredWind(stored)
        self._online_models = OnlineModels(site, stored, self._assessor.sky)
        self._has_detector = site.has_detector
        self._open_for_s = LATE_LIMIT_S + max(site.window_s, *site.intervals_s) + 2 * site.step_s

    def take(self, records: Sequence[Inbound | Silence], pace: Pace = Pace.FULL) -> list[Struct]:
        outputs: list[Struct] = []
        weather: list[Weather] = []
        backfill = False
        has_readings = False
        for record in records:
            if isinstance(record, Silence):
                outputs += self._raise_stale(record)
                continue
            # The forecaster must hear of weather and readings in the order they came.
            if (record.weather and has_readings) or record.backfill != backfill:
                outputs += self._flush(weather, backfill)
                weather = []
                has_readings = False
            backfill = record.backfill
            has_readings = has_readings or bool(record.readings)
            weather += record.weather
            self._add(record, outputs)
        return outputs + self._flush(weather, backfill)

    def finish(self) -> list[Alert]:
        """A file has ended, which closes a detector's last event as a gap would."""
        row = self._buffer.rows.get(self._head.assessed_s or 0)
        return self._alerts.detected(self._online_models.finish(), row) if row else []

    def changes(self) -> dict[str, bytes | None]:
        self._head.firing = list(self._alerts.firing.values())
        changes = self._buffer.changes()
        changes["head"] = msgspec.msgpack.encode(self._head)
        return changes | self._wind.changes() | self._online_models.changes()

    def view(self) -> RampsView:
        head = self._head
        view = RampsView(head.readings, ramps=head.newest_ramps, stale=head.stale is not None)
        if row := self._buffer.rows.get(head.assessed_s or 0):
            view.last_time = to_datetime(row.reading.time_s)
            view.capacity_mw = row.capacity_mw
            view.fault = row.fault
            view.power_mw = None if row.level_mw is None else row.reading.power_mw
            view.reserve_up_mw, view.reserve_down_mw = self._online_models.reserve.latest or (None, None)
        return view

    def _add(self, inbound: Inbound, outputs: list[Struct]) -> None:
        head = self._head
        buffer = self._buffer
        step_s = self.site.step_s
        if inbound.weather and (since_s := self._wind.add(inbound.weather)) is not None and buffer.times_s:
            since_s = max(since_s, buffer.times_s[-1] - LATE_LIMIT_S)
            head.pending_s = min(since_s, head.pending_s or since_s)
        if inbound.future_s is not None:
            outputs += self._raise_future(inbound.future_s)
        if head.stale and inbound.readings:
            outputs.append(self._alerts.resolve(head.stale, inbound.readings[-1].time_s))
            head.stale = None
        for reading in sorted(inbound.readings, key=attrgetter("time_s")):
            if head.offset_s is None:
                head.offset_s = self._offset_s(reading.time_s)
            time_s = reading.time_s - (reading.time_s - head.offset_s) % step_s
            if buffer.times_s and time_s < buffer.times_s[-1] - LATE_LIMIT_S:
                if not inbound.backfill:
                    outputs.append(self._too_late(reading))
            elif (added := buffer.put(time_s, reading)) is not None:
                head.readings += added
                if head.pending_s is None or time_s < head.pending_s:
                    head.pending_s = time_s

    def _offset_s(self, first_s: int) -> int:
        """Where steps start: on UTC's grid, unless the first reading is on the local one, as India's hours are."""
        local = to_datetime(first_s).astimezone(self.site.zone).utcoffset()
        local_s = -int(local.total_seconds() if local else 0) % self.site.step_s
        return local_s if first_s % self.site.step_s == local_s else 0

    def _too_late(self, reading: Reading) -> Rejected:
        newest = format_time(self._buffer.times_s[-1])
        message = f"{format_time(reading.time_s)} is over 48 hours behind the newest reading, {newest}"
        record = f'{{"time": "{format_time(reading.time_s)}", "power_mw": {reading.power_mw}}}'
        return Rejected("too_late", message + "; load old data as history", topics.GENERATION, self.site.name, record)

    def _flush(self, weather: list[Weather], backfill: bool) -> list[Struct]:
        """Assess what is pending, and pass it on with the weather that came before it."""
        outputs: list[Struct] = []
        checked: list[CheckedReading] = []
        if self._head.pending_s is not None:
            self._assess_from(self._head.pending_s, outputs, checked, backfill)
        while len(weather) > MAX_CHECKED:
            outputs.append(Checked(self.site.name, weather[:MAX_CHECKED], [], backfill))
            weather = weather[MAX_CHECKED:]
        for first in range(0, max(len(checked), bool(weather)), MAX_CHECKED):
            outputs.append(Checked(self.site.name, weather, checked[first : first + MAX_CHECKED], backfill))
            weather = []
        return outputs

    def _assess_from(self, since_s: int, outputs: list[Struct], checked: list[CheckedReading], quiet: bool) -> None:
        head = self._head
        buffer = self._buffer
        first = bisect_left(buffer.times_s, since_s)
        before = buffer.rows[buffer.times_s[first - 1]] if first else None
        rows = [buffer.rows[time_s] for time_s in buffer.times_s[first:]]
        head.pending_s = rows.pop().reading.time_s if rows and self._newest_is_incomplete() else None
        if not rows:
            return
        published: set[tuple[object, bool]] = set()
        if head.assessed_s is not None and since_s <= head.assessed_s:
            self._assessor.rewind(since_s)
            published = {(episode.key, episode.critical) for row in rows for episode in row.episodes}

        for row in rows:
            reading = row.reading
            is_new = not row.assessed
            old_fault = row.fault
            wind_ms = self._wind.at(reading.time_s) if reading.wind_speed_ms is None else reading.wind_speed_ms
            head.newest_ramps = self._assessor.assess(row, before, wind_ms)
            detected = self._online_models.push(row)
            if not quiet:
                outputs += head.newest_ramps
                if row.episodes or (before and before.episodes):
                    outputs += self._alerts.transitions(before, row, published)
                if detected:
                    outputs += self._alerts.detected(detected, row)
            if is_new or row.fault != old_fault:
                checked.append(self._checked(row))
            before = row

        head.assessed_s = rows[-1].reading.time_s
        buffer.touch(buffer.times_s[first:])
        if not quiet and (self._alerts.firing or rows[-1].episodes or self._online_models.episodes):
            outputs += self._reconcile(rows[-1])
        if buffer.settle(head.assessed_s - self._open_for_s):
            self._assessor.settle(head.assessed_s - self._open_for_s)
            self._wind.forget(head.assessed_s - self._open_for_s)

    def _newest_is_incomplete(self) -> bool:
        """On a feed finer than the step, a step waits until it has as many readings as the one before."""
        times_s = self._buffer.times_s
        rows = self._buffer.rows
        if len(times_s) < 2 or (expected := rows[times_s[-2]].parts) is None or times_s[-1] == self._head.assessed_s:
            return False
        return len(rows[times_s[-1]].readings) < len(expected)

    def _reconcile(self, newest: Row) -> list[Alert]:
        head = self._head
        time_s = newest.reading.time_s
        alerts = []
        if head.future and time_s >= head.future.last_sign_s + HOUR_S:
            alerts.append(self._alerts.resolve(head.future, time_s))
            head.future = None
        still_open = (*newest.episodes, *self._online_models.episodes, head.stale, head.future)
        return alerts + self._alerts.reconcile([episode for episode in still_open if episode], newest)

    def _checked(self, row: Row) -> CheckedReading:
        reading = row.reading
        direction = None
        for episode in self._online_models.episodes if self._has_detector else row.episodes:
            if episode.kind == RAMP:
                direction = episode.subject
        return CheckedReading(
            reading.time_s,
            reading.power_mw,
            row.capacity_mw,
            reading.power_mw if reading.available_mw is None else reading.available_mw,
            row.fault,
            reading.capped and reading.available_mw is None,
            direction,
            reading.load_mw,
            reading.plant,
        )

    def _raise_stale(self, silence: Silence) -> list[Alert]:
        if self._head.stale:
            return []
        now_s = silence.now_s
        length_s = silence.length_s
        self._head.stale = Episode(DATA, STALE, now_s, now_s - length_s, now_s, interval_s=length_s)
        return [self._alerts.fire(self._head.stale, now_s)]

    def _raise_future(self, future_s: int) -> list[Alert]:
        """It ends after an hour of valid readings with none from the future."""
        head = self._head
        newest_s = self._buffer.times_s[-1] if self._buffer.times_s else 0
        if head.future:
            head.future = head.future._replace(last_sign_s=newest_s)
            return []
        head.future = Episode(DATA, FUTURE, future_s, future_s, newest_s)
        return [self._alerts.fire(head.future, future_s)]


def checked_of(site: Site, records: Iterable[Inbound]) -> Iterator[Checked]:
    """What a new processor would pass to the forecast agent for these records."""
    processor = RampsProcessor(site, {})
    for inbound in records:
        yield from (output for output in processor.take([inbound]) if isinstance(output, Checked))
