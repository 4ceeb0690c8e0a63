"""From readings that are finer than the step, or sent on change, to one reading a step."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from msgspec.structs import replace

from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.steps import JITTER_S, is_one_a_step

_AVERAGED = ("power_mw", "capacity_mw", "available_mw", "price", "load_mw", "wind_speed_ms")


def is_complete(row: Row, before: Row | None, site: Site) -> bool:
    """Whether the newest step has all its readings, going by their spacing. If in doubt, it waits for the next step."""
    step_s = site.step_s
    times_s = last_stamps_s(row, before)
    spacings_s = [later - earlier for earlier, later in pairwise(times_s)]
    if len(row.readings) == 1 and not site.hold_for_s:
        if not spacings_s or is_one_a_step(spacings_s[-1], step_s):
            return True
        # The first reading after a gap is complete if the feed was coarse before it.
        if spacings_s[-1] > step_s and before and before.readings[0].time_s + 2 * JITTER_S >= times_s[-2]:
            return is_one_a_step((spacings_s[-1] + step_s / 2) % step_s + step_s / 2, step_s)
    if len(spacings_s) < 2 or spacings_s[1] >= step_s:
        return False
    is_regular = abs(spacings_s[1] - spacings_s[0]) <= spacings_s[1] / 4
    return is_regular and times_s[-1] + 1.25 * spacings_s[1] >= row.reading.time_s + step_s


def last_stamps_s(row: Row, before: Row | None) -> list[int]:
    """Of the last three readings in the two rows."""
    return [reading.time_s for reading in (*(before.readings[-2:] if before else ()), *row.readings[-3:])][-3:]


def with_held_steps(rows: Iterable[Row], before: Row | None, site: Site) -> Iterator[Row]:
    """The rows, and between them one for each empty step in which the last reading was still valid."""
    valid_until_s = 0
    for row in rows:
        if before:
            if before.parts != []:
                valid_until_s = before.readings[-1].time_s + (site.hold_for_s or 0)
            first_s = before.reading.time_s + site.step_s
            for time_s in range(first_s, min(row.reading.time_s, valid_until_s), site.step_s):
                yield Row(replace(before.readings[-1], time_s=time_s), [])
        yield row
        before = row


def timed_readings(row: Row, before: Row | None, step_s: int) -> tuple[list[Reading], list[int]]:
    """The readings that hold during a step, starting with one left from the step before, and when each takes over."""
    start_s = row.reading.time_s
    readings = row.parts or []
    begins_s = [max(reading.time_s, start_s) for reading in readings]
    if readings and begins_s[0] <= start_s + JITTER_S:
        begins_s[0] = start_s
    elif before and before.reading.time_s + step_s == start_s:
        last = before.readings[-1]
        is_alone = len(readings) == len(before.readings) == 1 and before.parts != []
        if not (is_alone and is_one_a_step(readings[0].time_s - last.time_s, step_s)):
            return [last, *readings], [start_s, *begins_s]
    return row.readings, begins_s or [start_s]


def mean_reading(time_s: int, readings: Sequence[Reading], weights_s: Sequence[int]) -> Reading:
    if len(readings) == 1:
        return replace(readings[0], time_s=time_s)
    means = {name: _mean([getattr(reading, name) for reading in readings], weights_s) for name in _AVERAGED}
    return replace(readings[-1], time_s=time_s, capped=any(reading.capped for reading in readings), **means)


def steady_mean_mw(powers_mw: list[float], weights_s: list[int], threshold_mw: float, brief_s: int) -> float | None:
    """The mean without readings that stray past the threshold for no more than `brief_s`. None if there are none."""
    if max(powers_mw) - min(powers_mw) <= threshold_mw:
        return None
    ranked = sorted(zip(powers_mw, weights_s, strict=True))
    elapsed_s = list(accumulate(weight_s for _, weight_s in ranked))
    median_mw = next(mw for (mw, _), up_to_s in zip(ranked, elapsed_s, strict=True) if 2 * up_to_s >= elapsed_s[-1])
    steady = [power_mw if abs(power_mw - median_mw) <= threshold_mw else None for power_mw in powers_mw]
    stray_s = sum(weight_s for power_mw, weight_s in zip(steady, weights_s, strict=True) if power_mw is None)
    return _mean(steady, weights_s) if 0 < stray_s <= brief_s + JITTER_S else None


def _mean(values: Sequence[float | None], weights_s: Sequence[int]) -> float | None:
    if values.count(values[0]) == len(values):
        # Exactly, so that a frozen meter still gives equal steps.
        return values[0]
    known = [(value, weight_s) for value, weight_s in zip(values, weights_s, strict=True) if value is not None]
    total_s = sum(weight_s for _, weight_s in known)
    return sum(value * weight_s for value, weight_s in known) / total_s if total_s else known[-1][0]
