"""The ramps agent's processor for one site: readings in; ramps, alerts and checked readings out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from msgspec import Struct

from rampwatch.agents.processor import Pace
from rampwatch.agents.ramps.clear_sky import ClearSky
from rampwatch.agents.ramps.head import read_head
from rampwatch.agents.ramps.members import MemberSum
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S, Row, by_time, step_start_s
from rampwatch.agents.ramps.stored_state import with_step
from rampwatch.agents.ramps.timeline import Results, Timeline
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import DATA, FUTURE, STALE, Episode
from rampwatch.streams import topics
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.ramps import RampsView
from rampwatch.streams.messages.readings import Checked, Inbound, Reading, Rejected, Weather
from rampwatch.streams.steps import JITTER_S
from rampwatch.streams.times import format_time, to_datetime

# Keeps a message to the forecast agent well inside a broker's limit.
MAX_CHECKED = 500


class Silence(Struct):
    """From the worker's clock: no new reading has arrived for the site in the `length_s` before `now_s`."""

    now_s: int
    length_s: int


class Held(Struct):
    """From the worker's clock, for a site with `hold_for`: its newest reading has stood for `confirm_for`."""


class RampsProcessor:
    """For a group, `members` gives the changes, and takes the place of the quality checks.

    No topic carries Ramp records, so a worker saves time by turning `outputs_ramps` off.
    """

    def __init__(
        self, site: Site, stored: Mapping[str, bytes], members: MemberSum | None = None, outputs_ramps: bool = True
    ) -> None:
        self.site = site
        self._head = read_head(site, stored)
        self._rewritten: dict[str, bytes | None] = {}
        if self._head.step_s != site.step_s:
            self._rewritten = dict.fromkeys(stored)
            stored = with_step(site, stored)
            self._rewritten |= stored
            self._head = read_head(site, stored)
        self._timeline = Timeline(site, self._head, stored, members)
        self._timeline.outputs_ramps = outputs_ramps
        self._buffer = self._timeline.buffer
        self._alerts = self._timeline.alerts
        self._is_group = members is not None
        self._name = site.name
        # The worker's clock runs ahead of the readings, so it must not fill the assessment's cache of days.
        self._clock_sky = ClearSky(site, self._buffer.recent_levels) if self._timeline.checker.sky else None

    @property
    def newest_s(self) -> int:
        """The stamp of the newest reading, or 0 if there is none."""
        return self._newest_row().readings[-1].time_s if self._buffer.times_s else 0

    def take(self, records: Sequence[Inbound | Silence | Held], pace: Pace = Pace.FULL) -> list[Struct]:
        outputs: list[Struct] = []
        weather: list[Weather] = []
        backfill = False
        has_readings = False
        for record in records:
            if not isinstance(record, Inbound):
                outputs += self._flush(weather, backfill)
                outputs += self._follow_clock(record)
                continue
            # The forecaster must hear of weather, outages and readings in the order they came.
            if (record.weather and has_readings) or record.backfill != backfill or record.outages:
                outputs += self._flush(weather, backfill)
                has_readings = False
            backfill = record.backfill
            if record.outages:
                outputs.append(self._plan_outages(record.outages))
            if record.weather:
                weather += record.weather
                self._timeline.has_side_changes = True
                self._reopen_from(self._timeline.wind.add(record.weather))
            if record.future_s is not None:
                outputs += self._raise_future(record.future_s)
            if record.readings:
                has_readings = True
                self._add_readings(record, weather, outputs)
        outputs += self._flush(weather, backfill)
        return outputs

    def finish(self) -> list[Struct]:
        """A file has ended, which closes its last step, and a detector's last event as a gap would."""
        outputs = self._flush([], False, closes_newest=True)
        if self._buffer.times_s:
            outputs += self._alerts.detected(self._timeline.online_models.finish(), self._newest_row())
        return outputs

    def changes(self) -> dict[str, bytes | None]:
        changes = self._timeline.changes()
        if self._rewritten:
            changes = self._rewritten | changes
            self._rewritten = {}
        return changes

    def view(self) -> RampsView:
        head = self._head
        view = RampsView(head.readings, ramps=head.newest_ramps, stale=head.stale is not None)
        row = self._buffer.rows.get(head.assessed_s or 0)
        if row:
            view.last_time = view.newest_time = to_datetime(row.reading.time_s)
            view.capacity_mw = row.capacity_mw
            view.fault = row.fault
            view.power_mw = view.newest_power_mw = None if row.level_mw is None else row.reading.power_mw
            view.window_change_mw = self._timeline.assessor.window.change_mw(row)
            view.reserve_up_mw, view.reserve_down_mw = self._timeline.online_models.reserve.latest or (None, None)
        if head.pending_s is not None or (row and row.parts):
            newest = self._newest_row().readings[-1]
            is_believed = view.power_mw is not None or row is None or newest.power_mw != row.reading.power_mw
            view.newest_time = to_datetime(newest.time_s)
            is_believed = is_believed and self._timeline.checker.is_in_range(newest)
            view.newest_power_mw = newest.power_mw if is_believed else None
        return view

    def episodes_at(self, time_s: int) -> tuple[Episode, ...]:
        """The episodes that were open after the step at `time_s`, and a detector's open one."""
        self._buffer.load_from(time_s)
        row = self._buffer.rows.get(time_s)
        return (*(row.episodes if row else ()), *self._timeline.online_models.episodes)

    def firing_ids(self) -> list[str]:
        """The alerts that this processor will resolve one day."""
        return self._alerts.firing_ids()

    def _newest_row(self) -> Row:
        return self._buffer.rows[self._buffer.times_s[-1]]

    def _add_readings(self, inbound: Inbound, weather: list[Weather], outputs: list[Struct]) -> None:
        head = self._head
        buffer = self._buffer
        readings = sorted(inbound.readings, key=by_time) if len(inbound.readings) > 1 else inbound.readings
        if head.stale and readings[-1].time_s > self.newest_s:
            outputs.append(self._alerts.resolve(head.stale, readings[-1].time_s))
            head.stale = None
        if head.offset_s is None:
            head.offset_s = self._offset_s(readings[0].time_s)
        for reading in readings:
            time_s = step_start_s(reading.time_s, head.step_s, head.offset_s)
            if buffer.times_s and time_s < buffer.times_s[-1] - LATE_LIMIT_S:
                if not inbound.backfill:
                    outputs.append(self._too_late(reading))
                continue
            if head.pending_s is not None and self._timeline.cannot_wait_for(reading.time_s, time_s):
                outputs += self._flush(weather, inbound.backfill)
            # A group's total may be the same although its members' changes are not.
            if (added := buffer.put(time_s, reading)) is not None or self._is_group:
                head.readings += added or 0
                if head.pending_s is None or time_s < head.pending_s:
                    head.pending_s = time_s

    def _offset_s(self, first_s: int) -> int:
        """Where steps start: on UTC's grid, unless the first reading is on the local one, as India's hours are."""
        local = to_datetime(first_s).astimezone(self.site.zone).utcoffset()
        local_s = -int(local.total_seconds() if local else 0) % self.site.step_s
        return local_s if first_s - step_start_s(first_s, self.site.step_s, local_s) <= JITTER_S else 0

    def _too_late(self, reading: Reading) -> Rejected:
        newest = format_time(self._buffer.times_s[-1])
        message = f"{format_time(reading.time_s)} is over 48 hours behind the newest reading, {newest}"
        record = f'{{"time": "{format_time(reading.time_s)}", "power_mw": {reading.power_mw}}}'
        return Rejected(
            "too_late", message + "; send it with `rampwatch correct`", topics.GENERATION, self._name, record
        )

    def _plan_outages(self, outages: list[Outage]) -> Checked:
        plan = self._timeline.outages
        ids = {outage.id for outage in outages}
        changed = [*outages, *(outage for outage in plan if outage.id in ids)]
        plan.update(outages)
        self._timeline.has_side_changes = True
        self._timeline.checker.has_outages = bool(plan)
        self._reopen_from(min(outage.from_s for outage in changed) - self.site.step_s + 1)
        return Checked(self._name, [], [], outages=outages)

    def _reopen_from(self, since_s: int | None) -> None:
        """Have the open steps from that time on assessed again."""
        if since_s is not None and self._buffer.times_s and since_s <= self._buffer.times_s[-1]:
            since_s = max(since_s, self._buffer.times_s[-1] - LATE_LIMIT_S)
            self._head.pending_s = min(since_s, self._head.pending_s or since_s)

    def _flush(self, weather: list[Weather], backfill: bool, closes_newest: bool = False) -> list[Struct]:
        """Assess what is pending, and pass it on with the weather that came before it, which is taken from the list."""
        results = Results(backfill)
        if (since_s := self._head.pending_s) is not None:
            self._timeline.advance(since_s, results, closes_newest)
            if self._clock_sky:
                self._clock_sky.forget(since_s)
        outputs = results.outputs
        checked = results.checked
        while len(weather) > MAX_CHECKED:
            outputs.append(Checked(self._name, weather[:MAX_CHECKED], [], backfill))
            del weather[:MAX_CHECKED]
        while checked or weather:
            outputs.append(Checked(self._name, weather[:], checked[:MAX_CHECKED], backfill))
            del weather[:], checked[:MAX_CHECKED]
        return outputs

    def _follow_clock(self, record: Silence | Held) -> list[Struct]:
        if isinstance(record, Held):
            self._head.held_until_s = self.newest_s + self.site.confirm_for_s
            return self._flush([], False)
        # After a step of silence, an open step will get no more readings.
        return [*self._flush([], False, closes_newest=record.length_s >= self.site.step_s), *self._raise_stale(record)]

    def _raise_stale(self, silence: Silence) -> list[Alert]:
        now_s = silence.now_s
        since_s = now_s - silence.length_s
        if self._head.stale or self._may_be_silent(since_s, now_s):
            return []
        self._head.stale = Episode(DATA, STALE, now_s, since_s, now_s, interval_s=silence.length_s)
        return [self._alerts.fire(self._head.stale, now_s)]

    def _may_be_silent(self, since_s: int, now_s: int) -> bool:
        """At night at a solar site, or during a planned shutdown."""
        step_s = self.site.step_s
        if self._timeline.outages.limit_mw(since_s, now_s - since_s) == 0:
            return True
        if self._clock_sky is None:
            return False
        steps_s = range(step_start_s(since_s, step_s, self._head.offset_s or 0), now_s + 1, step_s)
        if not self._buffer.times_s:
            return self._clock_sky.may_sleep(steps_s, None, 0)
        last = self._newest_row().readings[-1]
        return self._clock_sky.may_sleep(steps_s, last.time_s, last.power_mw / self.site.capacity_mw)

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
    """What a new processor would pass to the forecast agent for a finished series of records."""
    processor = RampsProcessor(site, {})
    for inbound in records:
        yield from (output for output in processor.take([inbound]) if isinstance(output, Checked))
    yield from (output for output in processor.finish() if isinstance(output, Checked))
