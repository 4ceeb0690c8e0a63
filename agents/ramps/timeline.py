"""Takes a site's steps through the checks and the assessment in time order, and again from wherever one changes."""

from bisect import bisect_left
from collections.abc import Container, Mapping
from itertools import pairwise

from msgspec import Struct, msgpack

from rampwatch.agents.outages import OutagePlan
from rampwatch.agents.ramps.alerts import AlertTracker
from rampwatch.agents.ramps.assess import Assessor
from rampwatch.agents.ramps.averaging import is_complete, last_stamps_s, with_held_steps
from rampwatch.agents.ramps.checks import Checker
from rampwatch.agents.ramps.clear_sky import ClearSky
from rampwatch.agents.ramps.head import Head
from rampwatch.agents.ramps.members import MemberSum
from rampwatch.agents.ramps.online_models import OnlineModels
from rampwatch.agents.ramps.reading_buffer import ReadingBuffer, Row, open_for_s, stored_levels
from rampwatch.agents.ramps.wind import MeasuredWind
from rampwatch.agents.ramps.window import Confirmed, steady_mw
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import RAMP, Episode, with_confirmed
from rampwatch.streams.messages.ramps import RampsWithdrawn
from rampwatch.streams.messages.readings import CheckedReading, Reading
from rampwatch.streams.times import DAY_S, HOUR_S

_encode = msgpack.Encoder().encode


class Results(Struct):
    """What one pass over the pending steps gives. A quiet pass, for history, gives no ramps and no alerts."""

    is_quiet: bool
    outputs: list[Struct] = []
    checked: list[CheckedReading] = []
    # The episodes, with their severity, that were published before a rewind.
    published: Container[object] = ()


class Timeline:
    """Whatever order readings come in, the statistics and the open episodes end as if they had come in time order."""

    def __init__(self, site: Site, head: Head, stored: Mapping[str, bytes], members: MemberSum | None) -> None:
        self.buffer = ReadingBuffer(site, stored)
        self.wind = MeasuredWind(stored)
        self.outages = OutagePlan(stored)
        self.checker = Checker(site, self.buffer.recent_levels, self.wind, self.outages, members)
        self.checker.gaps_from_s = head.gaps_from_s
        self.assessor = Assessor(site, self.buffer.rows, stored_levels(stored), self.checker, members)
        self.online_models = OnlineModels(site, stored, self.checker.sky, members)
        self.alerts = AlertTracker(site, head.firing)
        self.outputs_ramps = True
        # Whether the wind or the outages may have changed since they were stored.
        self.has_side_changes = False
        self._site = site
        self._head = head
        self._has_detector = site.has_detector
        self._holds_readings = bool(site.hold_for_s) and members is None
        self._open_for_s = open_for_s(site)
        self._settle_at_s = -DAY_S
        if head.assessed_s is not None:
            self.assessor.settle(head.assessed_s - self._open_for_s)
            self.buffer.load_from(min(head.assessed_s, head.pending_s or head.assessed_s))

    def advance(self, since_s: int, results: Results, closes_newest: bool = False) -> None:
        """Assess the steps from `since_s` on. The newest stays open until it has all its readings."""
        head = self._head
        frontier_s = -1 if head.assessed_s is None else head.assessed_s
        before, rows = self._rows_from(since_s, frontier_s)
        open_row = rows.pop() if rows and not closes_newest and self._ends_open(rows, before) else None
        head.pending_s = open_row.reading.time_s if open_row else None
        if rows and rows[0].reading.time_s <= frontier_s:
            self._rewind(rows[0].reading.time_s, results)
            results.published = {(episode.key, episode.critical) for row in rows for episode in row.episodes}

        for row in rows:
            time_s = row.reading.time_s
            after = None
            if time_s < frontier_s:
                after = self.buffer.after(time_s)
            elif time_s > frontier_s and before and before.may_be_dropout:
                self._revise_if_dropout(before, row, results)
            self._assess(row, before, after, time_s > frontier_s, results)
            before = row
        self.buffer.touch(*rows)
        if before is None:
            return
        if open_row and before.may_be_dropout and (rows or open_row.reading.time_s > frontier_s):
            self._revise_if_dropout(before, open_row, results)
        episodes = before.episodes
        if open_row:
            # A step that was assessed and then got more readings keeps its episodes until it closes again.
            was_assessed = not rows and open_row.reading.time_s == frontier_s
            episodes, _ = self._confirm(open_row, before, open_row.episodes if was_assessed else episodes, results)
        if rows:
            head.assessed_s = before.reading.time_s
            if not results.is_quiet and (self.alerts.firing or episodes or self._has_detector):
                self._reconcile(before, episodes, results)
            if head.assessed_s >= self._settle_at_s:
                self._settle(head.assessed_s - self._open_for_s)

    def cannot_wait_for(self, stamp_s: int, step_time_s: int) -> bool:
        """Whether what is pending must be assessed before this reading is added, so that batches do not matter.

        On an irregular feed a step may look complete and then get more readings. A regular one can be taken in bulk.
        """
        head = self._head
        newest = self.buffer.rows[self.buffer.times_s[-1]]
        if newest.parts is None and stamp_s == step_time_s and not self._holds_readings:
            return False
        last_s = newest.readings[-1].time_s
        if stamp_s <= last_s or (head.pending_s or 0) < (head.assessed_s or 0):
            return False
        if self._holds_readings or head.pending_s == head.assessed_s:
            return True
        stamps_s = [*last_stamps_s(newest, self.buffer.before(newest.reading.time_s)), stamp_s]
        spacings_s = [later - earlier for earlier, later in pairwise(stamps_s)]
        return len(spacings_s) < 3 or max(spacings_s) > 1.25 * min(spacings_s)

    def changes(self) -> dict[str, bytes | None]:
        self._head.firing = list(self.alerts.firing.values())
        changes = self.buffer.changes()
        changes["head"] = _encode(self._head)
        changes |= self.online_models.changes()
        if self.has_side_changes:
            self.has_side_changes = False
            changes |= self.wind.changes() | self.outages.changes()
        return changes

    def _rows_from(self, since_s: int, frontier_s: int) -> tuple[Row | None, list[Row]]:
        """The rows to assess, and the one before them."""
        buffer = self.buffer
        if since_s <= frontier_s:
            buffer.load_from(since_s)
        first = bisect_left(buffer.times_s, since_s)
        before = buffer.rows[buffer.times_s[first - 1]] if first else None
        if before and (before.may_be_dropout or before.is_spike) and before.reading.time_s < frontier_s:
            # Its verdict rests on the step after it.
            first -= 1
            before = buffer.before(before.reading.time_s)
        rows = [buffer.rows[time_s] for time_s in buffer.times_s[first:]]
        if self._holds_readings:
            rows = list(with_held_steps(rows, before, self._site))
            for row in rows:
                if row.reading.time_s not in buffer.rows:
                    buffer.add(row)
        return before, rows

    def _ends_open(self, rows: list[Row], before: Row | None) -> bool:
        previous = rows[-2] if len(rows) > 1 else before
        is_off_steps = bool(rows[-1].parts or (previous and previous.parts) or self._holds_readings)
        return is_off_steps and not is_complete(rows[-1], previous, self._site)

    def _rewind(self, to_s: int, results: Results) -> None:
        self.assessor.rewind(to_s)
        if self.outputs_ramps and not results.is_quiet:
            results.outputs.append(RampsWithdrawn(self._site.name, to_s))

    def _revise_if_dropout(self, row: Row, after: Row, results: Results) -> None:
        """Take back what a false zero has caused, now that the next reading shows it for what it is."""
        before = self.buffer.before(row.reading.time_s)
        if row.ends_in_dropout or not self.checker.ends_in_dropout(row, before, after):
            return
        raised = (*row.episodes, *self.online_models.episodes)
        self._rewind(row.reading.time_s, results)
        self.online_models.roll_back()
        # The false reading may have ended a detector's event, whose end must not be told again.
        ended = [episode.key for episode in self.online_models.episodes if episode.key not in self.alerts.firing]
        self._assess(row, before, after, False, results, ended)
        self.buffer.touch(row)
        if not results.is_quiet:
            still_open = (*row.episodes, *self.online_models.episodes)
            results.outputs += self.alerts.withdraw(raised, still_open, after.readings[0].time_s)

    def _assess(
        self,
        row: Row,
        before: Row | None,
        after: Row | None,
        is_newest: bool,
        results: Results,
        ended: Container[object] = (),
    ) -> None:
        sent = (row.reading, row.fault, row.outage_mw) if row.assessed else None
        self.checker.check(row, before, after)
        reading = row.reading

        time_s = reading.time_s
        episodes = before.episodes if before else ()
        confirmed = None
        if before and (self._holds_readings or ((row.parts or before.parts) and _is_fine(row, before))):
            episodes, confirmed = self._confirm(row, before, episodes, results)
            time_s = max(time_s, row.readings[-1].time_s)
        ramps = self._head.newest_ramps = self.assessor.assess(row, before, episodes, confirmed)
        if row.may_be_dropout and is_newest:
            self.online_models.checkpoint()
        detected = self.online_models.push(row, before)
        if before and before.is_spike:
            self.buffer.touch(before)

        if not results.is_quiet:
            if self.outputs_ramps:
                results.outputs += ramps
            if row.episodes or episodes:
                results.outputs += self.alerts.transitions(
                    episodes, row.episodes, row, time_s, results.published, before
                )
            if detected:
                results.outputs += self.alerts.detected((one for one in detected if one[0].key not in ended), row)
        if sent is None or sent != (reading, row.fault, row.outage_mw):
            episodes = self.online_models.episodes if self._has_detector else row.episodes
            results.checked.append(checked_reading(row, reading, episodes, self.checker.sky))

    def _confirm(
        self, row: Row, before: Row, episodes: tuple[Episode, ...], results: Results
    ) -> tuple[tuple[Episode, ...], str | None]:
        """The episodes after the moves that are confirmed inside the step, and the direction of the last such move."""
        direction = None
        for move in self.assessor.window.inside(row, before, self._held_until_s(row)):
            earlier = episodes
            episodes = with_confirmed(earlier, move.sign)
            direction = move.sign.subject
            if move.reading.time_s > self._head.confirmed_s and not results.is_quiet:
                self._head.confirmed_s = move.reading.time_s
                results.outputs += self.alerts.transitions(earlier, episodes, row, move.reading.time_s)
                if self._site.plant and self._is_news_to_control(move, before):
                    results.checked.append(self._partial(row, move, episodes))
        return episodes, direction

    def _held_until_s(self, row: Row) -> int | None:
        """With `hold_for`, the time up to which the row's last reading is known to have held."""
        if not self._holds_readings:
            return None
        after = self.buffer.after(row.reading.time_s)
        if after is None:
            return self._head.held_until_s
        return after.reading.time_s + self._site.step_s if after.parts == [] else after.readings[0].time_s

    def _is_news_to_control(self, move: Confirmed, before: Row) -> bool:
        change = (move.reading.power_mw - steady_mw(before)) / before.capacity_mw
        return change > self._site.up_share or -change > self._site.down_share

    def _partial(self, row: Row, move: Confirmed, episodes: tuple[Episode, ...]) -> CheckedReading:
        checked = checked_reading(row, move.reading, episodes, self.checker.sky)
        checked.capacity_mw = move.reading.capacity_mw or self._site.capacity_mw
        checked.fault = None
        checked.outage_mw = self.checker.outage_mw(row.reading.time_s)
        checked.partial_until_s = min(move.until_s, row.reading.time_s + self._site.step_s)
        checked.partial_time_s = move.reading.time_s
        return checked

    def _reconcile(self, newest: Row, episodes: tuple[Episode, ...], results: Results) -> None:
        head = self._head
        time_s = newest.reading.time_s
        if head.future and time_s >= head.future.last_sign_s + HOUR_S:
            results.outputs.append(self.alerts.resolve(head.future, time_s))
            head.future = None
        still_open = (*episodes, *self.online_models.episodes, head.stale, head.future)
        results.outputs += self.alerts.reconcile([episode for episode in still_open if episode], newest)

    def _settle(self, before_s: int) -> None:
        self._settle_at_s = (before_s // DAY_S + 1) * DAY_S + self._open_for_s
        if self.buffer.settle(before_s):
            self.has_side_changes = True
            self.assessor.settle(before_s)
            self.wind.forget(before_s)
            self.outages.forget(before_s)
            self.checker.has_outages = bool(self.outages)


def _is_fine(row: Row, before: Row) -> bool:
    return len(row.readings) > 1 or len(before.readings) > 1


def checked_reading(
    row: Row, reading: Reading, episodes: tuple[Episode, ...], sky: ClearSky | None = None
) -> CheckedReading:
    direction = None
    for episode in episodes:
        if episode.kind == RAMP:
            direction = episode.subject
    return CheckedReading(
        row.reading.time_s,
        reading.power_mw,
        row.capacity_mw,
        reading.power_mw if reading.available_mw is None else reading.available_mw,
        row.fault,
        (reading.capped and reading.available_mw is None) or row.outage_mw is not None,
        direction,
        reading.load_mw,
        reading.plant,
        reading.price,
        row.outage_mw,
        sky.clear_share(row.reading.time_s) if sky else None,
    )
