"""The comparison behind `ramp` alerts: power now against power one window ago, at a step's close or inside it."""

from math import inf
from typing import NamedTuple

from rampwatch.agents.outages import unplanned_change_mw
from rampwatch.agents.ramps.checks import Checker
from rampwatch.agents.ramps.members import MemberSum
from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import CURTAILMENT, DOWN, HYSTERESIS, OUTAGE, RAMP, UNVERIFIED, UP, Episode
from rampwatch.models.ramps.quality import FLATLINE
from rampwatch.models.ramps.sun import Sun
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.steps import JITTER_S


class Confirmed(NamedTuple):
    """A move inside a step that has held for `confirm_for`, with the reading that confirmed it and that one's end."""

    sign: Episode
    reading: Reading
    until_s: int


class WindowComparison:
    def __init__(self, site: Site, rows: dict[int, Row], checker: Checker, members: MemberSum | None) -> None:
        self._site = site
        self._rows = rows
        self._checker = checker
        self._members = members
        self._step_s = site.step_s
        self._window_s = site.window_steps * site.step_s
        self._thresholds = {UP: site.up_share, DOWN: site.down_share}
        self._min_threshold = inf if site.has_detector else min(self._thresholds.values())

    def change_mw(self, row: Row) -> float | None:
        """The change of power over the window that ends at this row, if both its ends are believed."""
        start_s = row.reading.time_s - self._window_s
        first = self._rows.get(start_s)
        if first is None or row.level_mw is None:
            return None
        if self._members is not None:
            return self._members.move_mw(start_s, row.reading.time_s)
        if first.level_mw is None:
            return None
        if row.steady_mw is None and first.steady_mw is None:
            return row.reading.power_mw - first.reading.power_mw
        return steady_mw(row) - steady_mw(first)

    def at_close(self, row: Row, before: Row | None, signs: list[Episode]) -> str | None:
        """Add a sign if power has moved past the threshold. Gives the direction of a move that is nearly there."""
        time_s = row.reading.time_s
        start_s = time_s - self._window_s
        change_mw = self.change_mw(row)
        if before and before.fault == FLATLINE and before.reading.time_s >= start_s:
            start_s = before.reading.time_s
            change_mw = steady_mw(row) - before.reading.power_mw
        elif change_mw is None:
            first = self._rows.get(start_s)
            if first is None or first.fault != FLATLINE:
                return None
            change_mw = steady_mw(row) - first.reading.power_mw
        size = change_mw / row.capacity_mw
        if abs(size) <= HYSTERESIS * self._min_threshold:
            return None
        direction = UP if size > 0 else DOWN
        size = abs(self.beyond_sun(size, start_s, time_s))
        threshold = self._thresholds[direction]
        if size > threshold:
            signs.append(self._sign(self._rows[start_s], row, row.reading, time_s, size, change_mw))
        return direction if size > HYSTERESIS * threshold else None

    def inside(self, row: Row, before: Row, held_until_s: int | None) -> list[Confirmed]:
        """The moves that the row's own readings confirm, in time order: each once, and again if it turns critical.

        A move has held from its first stamp to its latest. With `held_until_s`, for a source that sends only changes,
        each reading holds until the next one, and the last until that time.
        """
        time_s = row.reading.time_s
        sky = self._checker.sky
        in_window = (self._rows.get(at_s) for at_s in range(time_s - self._window_s, time_s, self._step_s))
        first = next((first for first in in_window if first and _is_reference(first)), None)
        if first is None or (sky and sky.sun(time_s) is Sun.NIGHT):
            return []
        last = before if _is_reference(before) else first
        readings = [*before.readings, *row.readings] if before.reading.time_s + self._step_s == time_s else row.readings
        powers_mw = [steady_mw(first), steady_mw(last), *(reading.power_mw for reading in readings)]
        if max(powers_mw) - min(powers_mw) <= self._min_threshold * before.capacity_mw:
            return []

        confirmed = []
        # For each direction and severity that the readings now show: since when, or None once it is confirmed.
        since_s: dict[tuple[str, bool], int | None] = {}
        readings = list(filter(self._checker.is_in_range, readings))
        stamps_s = [reading.time_s for reading in readings]
        held_s = stamps_s if held_until_s is None else [*stamps_s[1:], held_until_s]
        for reading, previous_s, until_s in zip(readings, [*stamps_s[:1], *stamps_s], held_s, strict=False):
            sign = self._reading_sign(first, last, row, reading)
            shown = {(sign.subject, False), (sign.subject, sign.critical)} if sign else set()
            since_s = {grade: since_s.get(grade, reading.time_s) for grade in shown}
            due_s = max(reading.time_s, until_s) - self._site.confirm_for_s + JITTER_S
            due = [grade for grade, began_s in since_s.items() if began_s is not None and began_s <= due_s]
            if sign and due and reading.time_s >= time_s - JITTER_S:
                since_s |= dict.fromkeys(due)
                sign = sign._replace(critical=any(critical for _, critical in due))
                confirmed.append(
                    Confirmed(sign, reading, 2 * reading.time_s - previous_s if held_until_s is None else until_s)
                )
        return confirmed

    def beyond_sun(self, change: float, start_s: int, end_s: int) -> float:
        """The part of a change between two steps that is not the sun's, in shares of capacity."""
        if self._members is not None:
            return self._members.beyond_sun(change, start_s, end_s)
        sky = self._checker.sky
        return sky.beyond_sun(change, self._shares(start_s, end_s)) if sky else change

    def _reading_sign(self, first: Row, last: Row, row: Row, reading: Reading) -> Episode | None:
        """A move from the window's start or, since a trip may undo a recent rise, a critical one from the last step."""
        capacity_mw = reading.capacity_mw or self._site.capacity_mw
        for reference, times_threshold in ((first, 1), (last, 2)):
            change_mw = reading.power_mw - steady_mw(reference)
            size = change_mw / capacity_mw
            threshold = times_threshold * self._thresholds[UP if size > 0 else DOWN]
            if abs(size) > threshold and (sky := self._checker.sky):
                shares = self._shares(reference.reading.time_s, row.reading.time_s - self._step_s)
                size = sky.beyond_sun(
                    size, [*shares, (row.reading.time_s, reading.power_mw / capacity_mw)], reading.time_s
                )
            if abs(size) > threshold:
                return self._sign(reference, row, reading, reading.time_s, abs(size), change_mw)
        return None

    def _sign(self, first: Row, row: Row, reading: Reading, time_s: int, size: float, change_mw: float) -> Episode:
        direction = UP if change_mw > 0 else DOWN
        threshold = self._thresholds[direction]
        start_s = first.reading.time_s
        cause = None if self._members is not None else self._cause(first, row, reading, threshold)
        interval_s = row.reading.time_s - start_s
        is_critical = size > 2 * threshold
        return Episode(
            RAMP, direction, time_s, start_s, time_s, is_critical, size, change_mw, interval_s, cause or False
        )

    def _cause(self, first: Row, row: Row, reading: Reading, threshold: float) -> str | None:
        if self._checker.has_outages:
            outage_mw = self._checker.outage_mw(row.reading.time_s)
            unplanned_mw = unplanned_change_mw(steady_mw(first), reading.power_mw, first.outage_mw, outage_mw)
            is_planned = outage_mw is not None or first.outage_mw is not None
            if is_planned and abs(unplanned_mw) <= threshold * first.capacity_mw:
                return OUTAGE
        for time_s in range(first.reading.time_s, row.reading.time_s, self._step_s):
            # A flatline's first readings were believed, but the jump from them may be the meter's alone.
            if (between := self._rows.get(time_s)) and between.fault == FLATLINE:
                return UNVERIFIED
        return CURTAILMENT if _by_curtailment(first.reading, reading) else None

    def _shares(self, start_s: int, end_s: int) -> list[tuple[int, float]]:
        rows = (self._rows.get(time_s) for time_s in range(start_s, end_s + 1, self._step_s))
        return [(row.reading.time_s, steady_mw(row) / row.capacity_mw) for row in rows if row and _is_reference(row)]


def steady_mw(row: Row) -> float:
    """A step's power as alerts see it, without a brief dip or surge."""
    return row.reading.power_mw if row.steady_mw is None else row.steady_mw


def _is_reference(row: Row) -> bool:
    return row.level_mw is not None or row.fault == FLATLINE


def _by_curtailment(before: Reading, after: Reading) -> bool:
    """Whether a cap, coming or going, made most of the change of power between two readings."""
    change_mw = after.power_mw - before.power_mw
    if before.available_mw is None or after.available_mw is None:
        return after.capped if change_mw < 0 else before.capped
    return bool(change_mw) and (after.available_mw - before.available_mw) / change_mw < 0.5
