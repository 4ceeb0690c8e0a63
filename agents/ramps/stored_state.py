"""Maintenance on a site's stored fields: correcting readings of any age, renaming the site, and changing its step.

Each function takes all the fields and gives all the new ones. None of them raises an alert.
"""

from collections.abc import Iterable, Mapping
from itertools import groupby

import numpy as np
from msgspec import msgpack

from rampwatch.agents.ramps.checks import checked_rows
from rampwatch.agents.ramps.head import Head, decode_head, read_head
from rampwatch.agents.ramps.reading_buffer import (
    LEVELS,
    Row,
    by_day,
    by_time,
    field_numbers,
    levels_of,
    open_for_s,
    open_rows,
    pack_levels,
    settled_levels,
    step_start_s,
    stored_levels,
)
from rampwatch.agents.ramps.timeline import Results, Timeline, checked_reading
from rampwatch.agents.site import Site
from rampwatch.models.ramps.intensity import MEMORY_S
from rampwatch.models.ramps.sun import LEARN_FROM_DAYS
from rampwatch.models.reserve.following import FollowingReserve
from rampwatch.streams.messages.readings import CheckedReading, Reading
from rampwatch.streams.times import DAY_S

Fields = dict[str, bytes]


def corrected(site: Site, stored: Mapping[str, bytes], readings: list[Reading]) -> tuple[Fields, list[CheckedReading]]:
    """Put readings in the place of all that their steps held. Also gives the steps that have changed."""
    fields = with_step(site, stored)
    if not readings:
        return fields, []
    head = read_head(site, fields)
    head.offset_s = head.offset_s or 0
    readings = sorted({reading.time_s: reading for reading in readings}.values(), key=by_time)
    settled_until_s = _settled_until_s(site, head, fields)
    count = sum(step_start_s(reading.time_s, site.step_s, head.offset_s) < settled_until_s for reading in readings)
    changed = _correct_settled(site, head, fields, readings[:count]) if count else []
    changed += _assess(site, head, fields, readings[count:])
    return _with_new_reserve(site, fields), changed


def renamed(stored: Mapping[str, bytes], new_name: str) -> Fields:
    """Open episodes count as unpublished, so they fire again under the new name."""
    if "head" not in stored:
        return dict(stored)
    head = decode_head(stored["head"])
    head.firing = []
    head.stale = None
    head.future = None
    for ramp in head.newest_ramps:
        ramp.site = new_name
    return {**stored, "head": msgpack.encode(head)}


def stored_readings(stored: Mapping[str, bytes]) -> list[CheckedReading]:
    """Every step that is held. Of settled days only the believed levels are left."""
    levels = settled_levels(stored).tolist()
    settled = [CheckedReading(time_s, level_mw, capacity_mw, level_mw) for time_s, level_mw, capacity_mw in levels]
    return settled + [checked_reading(row, row.reading, row.episodes) for row in open_rows(stored) if row.assessed]


def with_step(site: Site, stored: Mapping[str, bytes]) -> Fields:
    """The fields at the site's present step.

    Settled days are averaged into a longer step, and keep their old spacing under a shorter one. The readings of the
    open rows are assessed anew.
    """
    old = read_head(site, stored)
    if old.step_s == site.step_s:
        return dict(stored)
    offset_s = (old.offset_s or 0) % site.step_s if site.step_offset_s is None else site.step_offset_s
    readings = [reading for row in open_rows(stored) if row.parts != [] for reading in row.readings]
    head = Head(site.step_s, offset_s, firing=old.firing, stale=old.stale, future=old.future)
    head.gaps_from_s = readings[-1].time_s + old.step_s

    fields = {name: value for name, value in stored.items() if not name.startswith(("day:", "open:", "detector"))}
    days = by_day(_averaged(settled_levels(stored), site.step_s, offset_s))
    fields |= {f"day:{day}": pack_levels(levels) for day, levels in days.items()}
    # A longer step may reach back into the last settled day.
    open_from_s = (max(days, default=-1) + 1) * DAY_S
    _assess(site, head, fields, [r for r in readings if step_start_s(r.time_s, site.step_s, offset_s) >= open_from_s])
    head.readings = old.readings
    fields["head"] = msgpack.encode(head)
    return _with_new_reserve(site, fields)


def _settled_until_s(site: Site, head: Head, fields: Fields) -> int:
    rows = open_rows(fields)
    if head.assessed_s is None or not rows:
        return 0
    first_open_day = min(rows[0].reading.time_s, head.assessed_s - open_for_s(site)) // DAY_S
    return DAY_S * max(first_open_day, *(day + 1 for day in field_numbers(fields, "day:")), 0)


def _correct_settled(site: Site, head: Head, fields: Fields, readings: list[Reading]) -> list[CheckedReading]:
    """The new readings are checked among the stored ones, so that a flatline or a dropout is known for what it is."""
    steps_s = {step_start_s(reading.time_s, site.step_s, head.offset_s or 0) for reading in readings}
    levels = stored_levels(fields)
    is_replaced = np.isin(levels["time_s"], list(steps_s))
    is_near = (levels["time_s"] >= min(steps_s) - LEARN_FROM_DAYS * DAY_S) & (levels["time_s"] <= max(steps_s) + DAY_S)
    around = [Reading(*level) for level in levels[is_near & ~is_replaced].tolist()]
    on_same_steps = site.model_copy(update={"step_offset_s": head.offset_s, "hold_for_s": None})
    rows = checked_rows(on_same_steps, sorted([*around, *readings], key=by_time))
    new_rows = [row for row in rows if row.reading.time_s in steps_s]
    head.readings += len(steps_s) - int(is_replaced.sum())

    settled = settled_levels(fields)
    merged = np.concatenate([settled[~np.isin(settled["time_s"], list(steps_s))], levels_of(new_rows)])
    days = by_day(np.sort(merged, order="time_s"))
    for day in {time_s // DAY_S for time_s in steps_s}:
        if day in days and (day + 1) * DAY_S >= (head.assessed_s or 0) - open_for_s(site) - MEMORY_S:
            fields[f"day:{day}"] = pack_levels(days[day])
        else:
            fields.pop(f"day:{day}", None)
    return [checked_reading(row, row.reading, ()) for row in new_rows]


def _assess(site: Site, head: Head, fields: Fields, readings: Iterable[Reading]) -> list[CheckedReading]:
    """Make open rows of the readings, in place of those that are there, and update `fields`."""
    timeline = Timeline(site, head, fields, None)
    for time_s, parts in groupby(readings, lambda r: step_start_s(r.time_s, site.step_s, head.offset_s or 0)):
        head.readings += timeline.buffer.replace(Row.of(time_s, list(parts)))
        head.pending_s = min(time_s, head.pending_s or time_s)
    results = Results(is_quiet=True)
    if head.pending_s is not None:
        timeline.advance(head.pending_s, results)
    for name, value in timeline.changes().items():
        if value is None:
            fields.pop(name, None)
        else:
            fields[name] = value
    return results.checked


def _averaged(levels: np.ndarray, step_s: int, offset_s: int) -> np.ndarray:
    times_s = levels["time_s"] - (levels["time_s"] - offset_s) % step_s
    starts_s, steps, counts = np.unique(times_s, return_inverse=True, return_counts=True)
    means = np.empty(len(starts_s), LEVELS)
    means["time_s"] = starts_s
    for name in ("level_mw", "capacity_mw"):
        means[name] = np.bincount(steps, levels[name], len(starts_s)) / counts
    return means


def _with_new_reserve(site: Site, fields: Fields) -> Fields:
    """The reserve only goes forward, so it learns the whole stored series again."""
    reserve = FollowingReserve(site.step_s, site.reserve_confidence, site.kind)
    for level in stored_levels(fields).tolist():
        reserve.push(*level)
    return {name: value for name, value in fields.items() if not name.startswith("reserve")} | reserve.changes()
