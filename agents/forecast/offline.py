"""Recorded sites through their forecasters, in step with each other, training whenever that is due."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter

from msgspec import Struct

from rampwatch.agents.forecast.peers import Family, family, snapshots
from rampwatch.agents.forecast.processor import ForecastProcessor, Pending, publish
from rampwatch.agents.forecast.training import Trained, train
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.streams.messages.readings import Checked

# Requests are answered once about this many are waiting.
MAX_PENDING = 2000

Work = Sequence[tuple[ForecastProcessor, Iterable[Checked]]]


def run_in_step(work: Work, fleet: Fleet | None) -> Iterator[list[list[Struct]]]:
    """Each processor's outputs, a stretch of time at a time.

    With `fleet`, the sites of a group learn from each other, though never from a later reading.
    """
    processors = [processor for processor, _ in work]
    streams = [_with_place(by_step(records), place) for place, (_, records) in enumerate(work)]
    pending: list[list[Pending]] = [[] for _ in work]
    waiting = 0
    for _, arrivals in groupby(heapq.merge(*streams, key=itemgetter(0)), itemgetter(0)):
        due: dict[ForecastProcessor, None] = {}
        for _, record, place in arrivals:
            pending[place] += processors[place].requests([record])
            waiting += 1
            if processors[place].is_training_due:
                due[processors[place]] = None
        trained = list(_train(list(due), processors, fleet)) if due else []
        # A new model restarts the calibration, so what the old one answered must be published first.
        if waiting >= MAX_PENDING or any(result.widening is not None for _, result in trained):
            yield publish(list(zip(processors, pending, strict=True)))
            pending = [[] for _ in work]
            waiting = 0
        for processor, result in trained:
            processor.adopt(result)
    yield publish(list(zip(processors, pending, strict=True)))


def _with_place(steps: Iterator[tuple[int, Checked]], place: int) -> Iterator[tuple[int, Checked, int]]:
    return ((time_s, record, place) for time_s, record in steps)


def train_if_due(processors: Sequence[ForecastProcessor], fleet: Fleet | None) -> None:
    due = [processor for processor in processors if processor.is_training_due]
    for processor, result in _train(due, processors, fleet):
        processor.adopt(result)


def _train(
    due: Sequence[ForecastProcessor], processors: Sequence[ForecastProcessor], fleet: Fleet | None
) -> Iterator[tuple[ForecastProcessor, Trained]]:
    by_family: dict[Family | None, list[ForecastProcessor]] = defaultdict(list)
    for processor in due:
        by_family[family(processor, fleet)].append(processor)
    for key, members in by_family.items():
        peers = (processor for processor in processors if key and family(processor, fleet) == key)
        yield from zip(members, train(*snapshots(members, peers)), strict=True)


def by_step(records: Iterable[Checked]) -> Iterator[tuple[int, Checked]]:
    """The records cut up by step, each with the time to take it at. A step has its neighbours, wherever they were."""
    records = list(records)
    neighbours = {given.time_s: [given] for record in records for given in record.neighbours}
    newest_s = 0
    for record in records:
        if record.weather or record.outages:
            yield newest_s, Checked(record.site, record.weather, [], record.backfill, outages=record.outages)
        first = 0
        for stop, reading in enumerate(record.readings, 1):
            # A revision stays with the reading that follows it.
            if reading.time_s > newest_s or stop == len(record.readings):
                given = neighbours.pop(reading.time_s, []) if reading.partial_until_s is None else []
                newest_s = max(newest_s, reading.time_s if reading.partial_until_s is None else newest_s)
                yield newest_s, Checked(record.site, [], record.readings[first:stop], record.backfill, given)
                first = stop
