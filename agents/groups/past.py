"""A group's past: its members' records, each in its own order, added up as if they had all come on time."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import tee
from operator import itemgetter

import numpy as np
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
    sites = [fleet.sites[name] for name in processor.group.signs]
    copies = [tee(checked_of(site, history_of(site.name) or ())) for site in sites]
    starts_s = [
        next((one.readings[0].time_s for one in peeked if one.readings), _END_OF_TIME_S) for peeked, _ in copies
    ]
    start_s = _first_covered_s(starts_s, [site.capacity_mw for site in sites], processor.group.min_coverage)
    members = [_as_history(records, start_s) for _, records in copies]
    # A copy that has stopped reading would hold every record.
    del copies
    for outputs in add_up_past(processor, members):
        yield from (output for output in outputs if isinstance(output, Checked))


def _first_covered_s(starts_s: list[int], capacities_mw: list[float], min_coverage: float) -> int:
    """Until enough members' histories have begun, the group's changes are unknown and not worth adding up."""
    order = np.argsort(starts_s)
    coverages = np.cumsum(np.take(capacities_mw, order)) / sum(capacities_mw)
    return starts_s[order[np.argmax(coverages.round(9) >= min_coverage)]]


def _as_history(records: Iterable[Checked], start_s: int) -> Iterator[Checked]:
    for record in records:
        readings = [reading for reading in record.readings if reading.time_s >= start_s]
        weather = [weather for weather in record.weather if weather.time_s >= start_s]
        yield structs.replace(record, weather=weather, readings=readings, backfill=True)


def _timed(records: Iterable[Checked]) -> Iterator[tuple[int, Checked]]:
    first_s = -_END_OF_TIME_S
    for checked in records:
        if checked.readings:
            first_s = max(first_s, checked.readings[0].time_s)
        yield first_s, checked
