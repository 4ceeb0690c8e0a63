"""1,000 sites, each with weights of its own, forecast in one batch and in a loop."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import psutil

from benchmarks.forecast import DATA
from rampwatch.agents.forecast.processor import ForecastProcessor, take_many
from rampwatch.models.forecast.history import BEYOND_STEPS, LOOKBACK_STEPS
from rampwatch.models.forecast.inputs import COLUMNS
from rampwatch.models.forecast.model import Model
from rampwatch.models.forecast.network import predict
from rampwatch.offline.inputs import prepare
from rampwatch.offline.records import checked_records
from rampwatch.streams.messages.readings import Checked

SITES = 1000
ROUNDS = 5
HISTORY_STEPS = 600


def cpu_s(work: Callable[[], object]) -> float:
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def report(what: str, batches_s: list[float], loops_s: list[float]) -> None:
    batch_s = min(batches_s)
    loop_s = min(loops_s)
    print(
        f"  {what}: {batch_s * 1000:.0f} ms in a batch, {loop_s * 1000:.0f} ms in a loop; {loop_s / batch_s:.1f} times"
    )


def measure(file: str, capacity_mw: float | None) -> None:
    site, frame = prepare(pd.read_csv(DATA / "data" / file, nrows=HISTORY_STEPS + 100), capacity_mw=capacity_mw)
    records = list(checked_records(site, frame))
    weather = [weather for record in records for weather in record.weather]
    readings = [reading for record in records for reading in record.readings]
    first = ForecastProcessor(site, {})
    first.learn_history([Checked(site.name, weather, readings[:HISTORY_STEPS])])
    stored = {field: value for field, value in first.changes().items() if value is not None}
    print(f"{file}, {site.horizon_steps} leads")

    # Every site has its own copy of the weights, so the work is that of 1,000 different models.
    models = [Model.from_bytes(stored["weights"]) for _ in range(SITES)]
    shape = SITES, LOOKBACK_STEPS + site.horizon_steps + BEYOND_STEPS, COLUMNS
    windows = list(np.random.default_rng(0).random(shape, np.float32))
    report(
        "windows to quantiles",
        [cpu_s(lambda: predict(models, windows)) for _ in range(ROUNDS)],
        [cpu_s(lambda: [predict([m], [w]) for m, w in zip(models, windows, strict=True)]) for _ in range(ROUNDS)],
    )

    before = psutil.Process().memory_info().rss
    processors = [ForecastProcessor(site, stored) for _ in range(SITES)]
    stream = ([Checked(site.name, [], [reading])] for reading in readings[HISTORY_STEPS:])

    def work() -> list:
        record = next(stream)
        return [(processor, record) for processor in processors]

    report(
        "readings to records",
        [cpu_s(lambda: take_many(work())) for _ in range(ROUNDS)],
        [cpu_s(lambda: [processor.take(record) for processor, record in work()]) for _ in range(ROUNDS)],
    )
    print(f"  memory: {(psutil.Process().memory_info().rss - before) / SITES / 1000:.0f} kB a site")


if __name__ == "__main__":
    measure("gefcom2014/zone01.csv", 100)
    measure("elia_wind_2025.csv", None)
