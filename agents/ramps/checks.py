"""The quality checks of one step: its mean reading, and whether to believe it. Files and live streams share them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, pairwise

import numpy as np

from rampwatch.agents.outages import OutagePlan
from rampwatch.agents.ramps.averaging import mean_reading, steady_mean_mw, timed_readings, with_held_steps
from rampwatch.agents.ramps.clear_sky import ClearSky
from rampwatch.agents.ramps.members import MemberSum
from rampwatch.agents.ramps.reading_buffer import NO_STREAKS, Row, levels_of, step_start_s
from rampwatch.agents.ramps.wind import MeasuredWind
from rampwatch.agents.site import Site
from rampwatch.models.ramps import quality
from rampwatch.models.ramps.sun import LEARN_FROM_DAYS
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.steps import JITTER_S
from rampwatch.streams.times import DAY_S, HOUR_S


class Checker:
    """Checks a site's rows in time order, and writes each verdict into its row."""

    def __init__(
        self,
        site: Site,
        recent_levels: Callable[[], np.ndarray],
        wind: MeasuredWind,
        outages: OutagePlan,
        members: MemberSum | None = None,
    ) -> None:
        self.rules = quality.QualityRules(site.kind, site.step_s, site.limit_mw)
        self.sky = ClearSky(site, recent_levels) if site.kind == "solar" and members is None else None
        self.has_outages = bool(outages)
        self.gaps_from_s = 0
        self._site = site
        self._wind = wind
        self._outages = outages
        self._members = members
        # Read for every reading, and a plain attribute is several times quicker than the settings' own.
        self._step_s = site.step_s
        self._capacity_mw = site.capacity_mw

    def check(self, row: Row, before: Row | None, after: Row | None) -> None:
        """`after` is the next row, if it is known. It can show that this one has ended in a dropout."""
        time_s = row.reading.time_s
        if row.capacity_mw:
            _forget_verdict(row)
        if self.has_outages:
            row.outage_mw = self.outage_mw(time_s)
        is_dropout = row.parts is not None and not self._average(row, before, after)
        reading = row.reading
        power_mw = reading.power_mw
        row.capacity_mw = capacity_mw = reading.capacity_mw or self._capacity_mw
        if self._members is not None:
            row.fault = None if self._members.is_covered(time_s) else quality.LOW_COVERAGE
            row.level_mw = None if row.fault else _level_mw(reading)
            return
        if row.parts is None and before and abs(power_mw) <= quality.DROPOUT_PART * abs(before.reading.power_mw):
            row.may_be_dropout = self._may_be_dropout(row, before)
            row.ends_in_dropout = is_dropout = self.ends_in_dropout(row, before, after)

        streaks = before.streaks if before else NO_STREAKS
        if is_dropout:
            row.fault = quality.DROPOUT
            row.streaks = streaks
            row.level_mw = None
            return
        level_mw = power_mw
        may_rest = reading.capped or row.parts == []
        if reading.available_mw is not None:
            level_mw = reading.available_mw
            may_rest = may_rest or quality.is_held_back(power_mw, level_mw, False, capacity_mw)
        if row.outage_mw is not None:
            margin_mw = quality.HELD_BACK_SHARE * capacity_mw
            may_rest = may_rest or not margin_mw < power_mw < row.outage_mw - margin_mw
        wind_ms = reading.wind_speed_ms
        if wind_ms is None and power_mw <= quality.NO_OUTPUT_SHARE * capacity_mw:
            wind_ms = self._wind.at(time_s)
        sun = self.sky.sun(time_s) if self.sky else None
        fault, row.streaks = self.rules.judge(streaks, power_mw, level_mw, capacity_mw, may_rest, wind_ms, sun)
        row.fault = fault
        row.level_mw = level_mw if fault is None or quality.gives_ramps(fault) else None

    def ends_in_dropout(self, row: Row, before: Row | None, after: Row | None) -> bool:
        """Whether the first reading of `after` shows that the last one of `row` was a false zero."""
        if not (row.may_be_dropout and after and after.parts != [] and self._are_near(row, after)):
            return False
        previous = self._reading_before_last(row, before)
        following = (after.parts or [after.reading])[0]
        return previous is not None and self._is_dropout(previous, row.readings[-1], following)

    def outage_mw(self, time_s: int) -> float | None:
        return self._outages.limit_mw(time_s, self._step_s)

    def is_in_range(self, reading: Reading) -> bool:
        capacity_mw = reading.capacity_mw or self._capacity_mw
        is_in_range = self.rules.is_in_range
        return is_in_range(reading.power_mw, capacity_mw) and is_in_range(_level_mw(reading), capacity_mw)

    def is_gap(self, before: Row, row: Row) -> bool:
        """Whether readings were due in the steps that are missing between two rows."""
        if row.reading.time_s <= self.gaps_from_s:
            return False
        missing_s = range(before.reading.time_s + self._step_s, row.reading.time_s, self._step_s)
        if self.has_outages and all(self.outage_mw(time_s) == 0 for time_s in missing_s):
            return False
        last_share = before.reading.power_mw / before.capacity_mw
        return not (self.sky and self.sky.is_night(missing_s, max(last_share, row.reading.power_mw / row.capacity_mw)))

    def _average(self, row: Row, before: Row | None, after: Row | None) -> bool:
        """Average the row's parts, leaving out those that cannot be true. False if a dropout is all that it has."""
        start_s = row.reading.time_s
        readings, begins_s = timed_readings(row, before, self._step_s)
        weights_s = [later - earlier for earlier, later in pairwise([*begins_s, start_s + self._step_s])]
        row.may_be_dropout = bool(row.parts) and self._may_be_dropout(row, before)
        faults = self._part_faults(row, readings, before, after)
        is_carried = len(readings) > len(row.parts or readings)
        own_faults = faults[is_carried:]
        if all(own_faults):
            row.reading = mean_reading(start_s, readings[is_carried:], weights_s[is_carried:])
            return quality.DROPOUT not in own_faults
        for fault, weight_s in zip(own_faults, weights_s[is_carried:], strict=True):
            if fault == quality.OUT_OF_RANGE or (fault and weight_s > self._site.confirm_for_s):
                row.part_fault = fault
        readings = [reading for reading, fault in zip(readings, faults, strict=True) if not fault]
        weights_s = [weight_s for weight_s, fault in zip(weights_s, faults, strict=True) if not fault]
        row.reading = mean_reading(start_s, readings, weights_s)
        # The controller takes the plant's state as it was when the step began.
        row.reading.plant = next((part.plant for part in row.parts or () if part.plant), None)
        threshold = min(self._site.up_share, self._site.down_share)
        threshold_mw = threshold * (row.reading.capacity_mw or self._capacity_mw)
        powers_mw = [reading.power_mw for reading in readings]
        row.steady_mw = steady_mean_mw(powers_mw, weights_s, threshold_mw, self._site.confirm_for_s)
        return True

    def _part_faults(
        self, row: Row, readings: list[Reading], before: Row | None, after: Row | None
    ) -> list[str | None]:
        faults: list[str | None] = [None if self.is_in_range(part) else quality.OUT_OF_RANGE for part in readings]
        if row.outage_mw is None:
            earlier = before.readings[-2:] if before and self._are_near(before, row) else []
            previous = [reading for reading in earlier if reading.time_s < readings[0].time_s][-1:]
            series = [*previous, *readings]
            for position in range(1, len(series) - 1):
                if self._is_dropout(*series[position - 1 : position + 2]):
                    faults[position - len(previous)] = quality.DROPOUT
        row.ends_in_dropout = self.ends_in_dropout(row, before, after)
        if row.ends_in_dropout:
            faults[-1] = quality.DROPOUT
        return faults

    def _may_be_dropout(self, row: Row, before: Row | None) -> bool:
        last = row.readings[-1]
        previous = self._reading_before_last(row, before)
        if previous is None or row.outage_mw is not None or _is_stopped_on_purpose(last):
            return False
        if before and len(row.readings) == 1 and before.streaks.slope_mw < -abs(previous.power_mw) / 2:
            # Output was already falling fast, as when a real stop begins in the middle of a step.
            return False
        return self.rules.may_be_dropout(previous.power_mw, last.power_mw, last.capacity_mw or self._capacity_mw)

    def _is_dropout(self, previous: Reading, reading: Reading, following: Reading) -> bool:
        if abs(reading.power_mw) > quality.DROPOUT_PART * abs(previous.power_mw) or _is_stopped_on_purpose(reading):
            return False
        # On a feed that sends only changes, a zero that has stood for a while is a real stop.
        if self._site.hold_for_s and following.time_s - reading.time_s >= self._site.confirm_for_s - JITTER_S:
            return False
        capacity_mw = reading.capacity_mw or self._capacity_mw
        return self.rules.is_dropout(previous.power_mw, reading.power_mw, following.power_mw, capacity_mw)

    def _reading_before_last(self, row: Row, before: Row | None) -> Reading | None:
        if row.parts and len(row.parts) > 1:
            return row.parts[-2]
        return before.readings[-1] if before and before.level_mw is not None and self._are_near(before, row) else None

    def _are_near(self, row: Row, later: Row) -> bool:
        """A failing link often loses readings beside the false one, so up to an hour of them may be missing."""
        return later.reading.time_s - row.reading.time_s <= self._step_s + HOUR_S


def checked_rows(site: Site, readings: Iterable[Reading]) -> Iterator[Row]:
    """A finished series, in time order and without repeats, as the rows that the live monitor would end up with."""
    step_s = site.step_s
    offset_s = site.step_offset_s or 0
    recent: list[Row] = []

    def recent_levels() -> np.ndarray:
        del recent[: -(LEARN_FROM_DAYS + 2) * DAY_S // step_s]
        return levels_of(recent)

    checker = Checker(site, recent_levels, MeasuredWind({}), OutagePlan({}))
    learns_sun = checker.sky is not None and site.latitude is None
    by_step = groupby(readings, lambda reading: step_start_s(reading.time_s, step_s, offset_s))
    rows: Iterator[Row] = (Row.of(time_s, list(parts)) for time_s, parts in by_step)
    if site.hold_for_s:
        rows = with_held_steps(rows, None, site)
    before = None
    for row, after in pairwise(chain(rows, [None])):
        assert row
        checker.check(row, before, after)
        if learns_sun:
            recent.append(row)
        yield row
        before = row


def _forget_verdict(row: Row) -> None:
    row.may_be_dropout = row.ends_in_dropout = row.is_spike = False
    row.steady_mw = row.part_fault = row.outage_mw = None


def _level_mw(reading: Reading) -> float:
    return reading.power_mw if reading.available_mw is None else reading.available_mw


def _is_stopped_on_purpose(reading: Reading) -> bool:
    """By a cap, a negative price or a storm."""
    return reading.capped or (reading.price or 0) < 0 or (reading.wind_speed_ms or 0) > quality.GOOD_WIND_MS[1]
