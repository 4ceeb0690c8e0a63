"""A group's past: its members' records, each in its own order, added up as if they had all come on time."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter

from msgspec import Struct, structs

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.ramps.processor import checked_of
from rampwatch.streams.messages.groups import MemberReadings
from rampwatch.streams.messages.readings import Checked, Inbound

_END_OF_TIME_S = 2**62


def add_up_past(processor: GroupProcessor, members: Iterable[Iterable[Checked]]) -> Iterator[list[Struct]]:
    """The group's outputs, a stretch at a time. Only a record of each member is held at once."""
    group = processor.group
    for first_s, checked in heapq.merge(*map(_timed, members), key=itemgetter(0)):
        # No record that is still to come reaches back before this one.
        yield processor.take_until([MemberReadings(group.name, checked)], first_s - group.step_s)
    yield processor.take_until([], _END_OF_TIME_S)


def add_up_history(
    processor: GroupProcessor, fleet: Fleet, history_of: Callable[[str], Iterable[Inbound] | None]
) -> Iterator[Checked]:
    """Load the members' history, which raises nothing. Gives what the forecast agent would have been sent."""
    checked = [checked_of(fleet.sites[name], history_of(name) or ()) for name in processor.group.signs]
    as_history = [(structs.replace(record, backfill=True) for record in records) for records in checked]
    for outputs in add_up_past(processor, as_history):
        yield from (output for output in outputs if isinstance(output, Checked))


def _timed(records: Iterable[Checked]) -> Iterator[tuple[int, Checked]]:
    first_s = -_END_OF_TIME_S
    for checked in records:
        if checked.readings:
            first_s = max(first_s, checked.readings[0].time_s)
        yield first_s, checked
