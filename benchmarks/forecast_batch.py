"""What a live forecast costs: CPU time in a batch and alone, bytes for Redis, and memory with a full history."""

import time
import tracemalloc
from collections.abc import Callable

import msgspec
import numpy as np
import pandas as pd

from benchmarks.data_sets import DATA
from rampwatch.agents.forecast.processor import ForecastProcessor, take_many
from rampwatch.agents.site import Site
from rampwatch.offline.inputs import prepare
from rampwatch.offline.records import checked_records
from rampwatch.streams.messages.readings import Checked, CheckedReading

SITES = 250
ROUNDS = 4
HISTORY_STEPS = 500
# More pages of 64 steps than a site keeps.
PAGES = 1000


def ms_a_site(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(ROUNDS):
        started_s = time.process_time()
        work()
        times_s.append(time.process_time() - started_s)
    return 1000 * min(times_s) / SITES


def stored_fields(processor: ForecastProcessor, before: dict[str, bytes]) -> dict[str, bytes]:
    # Each value is copied, as it is when it comes from Redis.
    return {name: bytes(bytearray(value)) for name, value in (before | processor.changes()).items() if value}


def memory_kb(site: Site, stored: dict[str, bytes], newest_s: int) -> float:
    processor = ForecastProcessor(site, stored)
    earlier_s = (newest_s - page * 64 * site.step_s for page in range(PAGES, 10, -1))
    processor.remember([Checked(site.name, [], [CheckedReading(time_s, 1, 2, 1) for time_s in earlier_s])])
    full = stored_fields(processor, stored)
    tracemalloc.start()
    processor = ForecastProcessor(site, stored_fields(processor, full))
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held_bytes / 1000


def measure(file: str, capacity_mw: float | None) -> None:
    site, frame = prepare(pd.read_csv(DATA / file, nrows=HISTORY_STEPS + 100), capacity_mw=capacity_mw)
    records = list(checked_records(site, frame))
    weather = [weather for record in records for weather in record.weather]
    readings = [reading for record in records for reading in record.readings]
    first = ForecastProcessor(site, {})
    first.learn_history([Checked(site.name, weather, readings[:HISTORY_STEPS])])
    stored = stored_fields(first, {})

    # Every site has its own copy of the weights, so the work is that of as many different models.
    processors = [ForecastProcessor(site, stored) for _ in range(SITES)]
    stream = ([Checked(site.name, [], [reading])] for reading in readings[HISTORY_STEPS:])

    def work() -> list:
        record = next(stream)
        return [(processor, record) for processor in processors]

    batch_ms = ms_a_site(lambda: take_many(work()))
    alone_ms = ms_a_site(lambda: [processor.take(record) for processor, record in work()])
    written = []
    for reading in readings[HISTORY_STEPS : HISTORY_STEPS + 64]:
        forecast = first.take([Checked(site.name, [], [reading])])[0]
        # The state, the view, and the forecast itself, which passes through the outbox.
        values = [*filter(None, first.changes().values()), *map(msgspec.json.encode, (first.view(), forecast))]
        written.append(sum(map(len, values)))
    print(
        f"{file}, {site.horizon_steps} leads: {batch_ms:.2f} ms in a batch and {alone_ms:.2f} ms alone; "
        f"{np.mean(written) / 1000:.1f} kB written; {memory_kb(site, stored, readings[0].time_s):.0f} kB of memory"
    )


if __name__ == "__main__":
    measure("hornsdale2.csv", 102.4)
    measure("gefcom2014/zone01.csv", 100)
