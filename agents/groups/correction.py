"""Carries corrections of members' readings into a group's stored fields, at any age and with no alert."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from msgspec import Struct

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.member_buffer import PREFIX
from rampwatch.agents.groups.past import add_up_past
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.groups.stored_sums import DAY
from rampwatch.agents.ramps.head import read_head
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S, ROWS_PER_BLOCK, open_for_s
from rampwatch.agents.ramps.stored_state import Fields, stored_readings
from rampwatch.streams.messages.groups import MemberReadings
from rampwatch.streams.messages.readings import Checked, CheckedReading
from rampwatch.streams.times import DAY_S


def corrected_group(
    group: Group,
    fleet: Fleet,
    stored: Mapping[str, bytes],
    members: Mapping[str, Mapping[str, bytes]],
    corrections: Mapping[str, list[CheckedReading]],
) -> tuple[Fields, list[CheckedReading]]:
    """All the group's new fields, and its steps that changed. `members` holds each site's fields, already corrected.

    The last 48 hours are revised as by late readings. Older days are added up again from today's members.
    """
    head = read_head(group, stored)
    fields = dict(stored)
    late_from_s = (head.assessed_s or 0) - LATE_LIMIT_S
    times_s = {reading.time_s for readings in corrections.values() for reading in readings}
    starts_s = {time_s - (time_s - (head.offset_s or 0)) % group.step_s for time_s in times_s}
    steps: list[CheckedReading] = []
    if old_starts_s := {start_s for start_s in starts_s if start_s < late_from_s}:
        new_fields, steps = _added_up_again(group, fleet, members, old_starts_s)
        fields |= {
            name: value for name, value in new_fields.items() if name in stored or name.startswith(("day:", DAY))
        }

    processor = GroupProcessor(group, fleet, fields)
    late = [MemberReadings(group.name, Checked(site, [], each, backfill=True)) for site, each in corrections.items()]
    steps += _steps_of(group, processor.take_until(late, head.assessed_s or 0))
    return {name: value for name, value in {**fields, **processor.changes()}.items() if value is not None}, steps


def _added_up_again(
    group: Group, fleet: Fleet, members: Mapping[str, Mapping[str, bytes]], starts_s: Collection[int]
) -> tuple[Fields, list[CheckedReading]]:
    """The fields that depend on these steps, and the steps themselves."""
    # A day before, for the first ramps and estimates, and enough after for the last day to be settled.
    from_s = (min(starts_s) // DAY_S - 1) * DAY_S
    to_s = max(starts_s) + 2 * DAY_S + open_for_s(group) + group.step_s
    processor = GroupProcessor(group, fleet, {}, feeds_forecaster=False)
    records = [_by_day(name, stored_readings(fields), from_s, to_s) for name, fields in members.items()]
    outputs = (output for stretch in add_up_past(processor, records) for output in stretch)
    steps = [step for step in _steps_of(group, outputs) if step.time_s in starts_s]
    names = {name for start_s in starts_s for name in _fields_using(group, start_s)}
    return {name: value for name, value in processor.changes().items() if name in names and value}, steps


def _steps_of(group: Group, outputs: Iterable[Struct]) -> Iterator[CheckedReading]:
    for output in outputs:
        if isinstance(output, Checked) and output.site == group.name:
            yield from output.readings


def _by_day(site: str, readings: list[CheckedReading], from_s: int, to_s: int) -> list[Checked]:
    days: dict[int, Checked] = {}
    for reading in readings:
        if from_s <= reading.time_s <= to_s:
            days.setdefault(reading.time_s // DAY_S, Checked(site, [], [], backfill=True)).readings.append(reading)
    return list(days.values())


def _fields_using(group: Group, time_s: int) -> Iterator[str]:
    """Those that hold the step's level, and those that hold a ramp to it or from it."""
    yield f"day:{time_s // DAY_S}"
    yield f"open:{time_s // (ROWS_PER_BLOCK * group.step_s)}"
    for end_s in (time_s, *(time_s + interval_s for interval_s in group.intervals_s)):
        yield f"{DAY}{end_s // DAY_S}"
        yield f"{PREFIX}total:{end_s}"
