"""One worker with every agent and 1,000 sites on 5-minute readings, each with a network and a battery."""

import asyncio
import os
import threading
import time

import msgspec
import numpy as np
import psutil

from benchmarks.streaming.memory import resident_mb
from benchmarks.streaming.rig import PARTITIONS, Rig, fresh_rig, metric_sum
from benchmarks.streaming.throughput import START_S, wind_readings
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.readings import Checked, Inbound, Reading
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.partition_store import PartitionStore
from rampwatch.streams.times import format_time
from tests.support.monitor import WITH_PLANT, Worker
from tests.support.servers import wait_for

SITES = int(os.environ.get("SITES", 1000))
STEP_S = 300
HISTORY = 14 * 288
# The spread round is squeezed from the step's 300 s into this, which can only make it harder.
SPREAD_S = float(os.environ.get("SPREAD_S", 100))


def measure() -> None:
    with fresh_rig() as rig:
        asyncio.run(copy_one_trained_site(rig))
        started_s = time.perf_counter()
        with rig.worker(SITES, f'step = "5min"\n{WITH_PLANT}') as worker:
            wait_for(lambda: worker.log.count("owns partitions") >= 3, "every agent", 600)
            print(f"{SITES:,} sites are loaded in {time.perf_counter() - started_s:.0f} s", flush=True)
            for round_number in (0, 1):
                round_at_once(rig, worker, round_number)
            round_spread(rig, worker, 2)
            origins = {forecast["origin"] for forecast in rig.kafka.seen(topics.FORECASTS)}
            print(f"forecasts came from {origins}; the worker holds {resident_mb(worker):,.0f} MB")


async def copy_one_trained_site(rig: Rig) -> None:
    """Training a thousand networks would take an hour, and copies cost as much to run."""
    site = Site(name="s0", capacity_mw=100, step="5min")  # type: ignore[call-arg]
    ramps = RampsProcessor(site, {})
    forecast = ForecastProcessor(site, {})
    # Backwards, so that it ends at half power, from which `swing` can ramp either way.
    powers_mw = [record["power_mw"] for record in reversed(wind_readings(0, HISTORY, STEP_S))]
    inbounds = [Inbound("s0", [], [Reading(START_S + n * STEP_S, power_mw) for n, power_mw in enumerate(powers_mw)])]
    forecast.learn_history([output for output in ramps.take(inbounds) if isinstance(output, Checked)])
    redis = connect(rig.redis.url)
    for agent, processor in (("ramps", ramps), ("forecast", forecast)):
        fields = {name: value for name, value in processor.changes().items() if value}
        view = msgspec.json.encode(processor.view())
        for name in (f"s{number}" for number in range(SITES)):
            await PartitionStore(redis, agent, topics.home_partition(name, PARTITIONS)).replace(name, fields, view)
    await redis.aclose()


def swing(site: int, round_number: int) -> dict:
    """The worst case: each reading turns the last one round, which raises an alert and calls for a solve."""
    return {
        "site": f"s{site}",
        "time": format_time(START_S + (HISTORY + round_number) * STEP_S),
        "power_mw": (1, 99)[round_number % 2],
    }


def wait_for_round(rig: Rig, worker: Worker, round_number: int) -> None:
    rig.kafka.wait_for(topics.SETPOINTS, lambda seen: len(seen) >= SITES * (round_number + 1), 900)
    assert metric_sum(worker, "rampwatch_failures_total") == metric_sum(worker, "rampwatch_skipped_total") == 0


def round_at_once(rig: Rig, worker: Worker, round_number: int) -> None:
    process = psutil.Process(worker.process.pid)
    started_s = time.perf_counter()
    used_s = sum(process.cpu_times()[:2])
    rig.kafka.send([swing(site, round_number) for site in range(SITES)])
    rig.kafka.wait_for(topics.FORECASTS, lambda seen: len(seen) >= SITES * (round_number + 1), 900)
    forecast_s = time.perf_counter() - started_s
    wait_for_round(rig, worker, round_number)
    took_s = time.perf_counter() - started_s
    used_s = sum(process.cpu_times()[:2]) - used_s
    print(
        f"a round at once: forecasts after {forecast_s:.1f} s, set-points after {took_s:.1f} s, "
        f"{took_s / STEP_S:.2f} of the step, with {used_s:.1f} s of processor time",
        flush=True,
    )


def round_spread(rig: Rig, worker: Worker, round_number: int) -> None:
    sent_s = {}
    heard_s = {}

    def send() -> None:
        started_s = time.perf_counter()
        for site in range(SITES):
            time.sleep(max(0, started_s + SPREAD_S * site / SITES - time.perf_counter()))
            sent_s[f"s{site}"] = time.perf_counter()
            rig.kafka.send([swing(site, round_number)])

    sender = threading.Thread(target=send)
    seen = len(rig.kafka.seen(topics.ALERTS))
    sender.start()
    deadline_s = time.perf_counter() + SPREAD_S + 60
    while len(heard_s) < SITES and time.perf_counter() < deadline_s:
        alerts = rig.kafka.seen(topics.ALERTS)
        for alert in alerts[seen:]:
            if alert["kind"] == "ramp" and alert["time"] == swing(0, round_number)["time"]:
                heard_s.setdefault(alert["site"], time.perf_counter())
        seen = len(alerts)
    sender.join()
    delays_ms = [1000 * (heard_s[site] - sent_s[site]) for site in sent_s]
    median, p99, worst = np.percentile(delays_ms, [50, 99, 100])
    print(f"a round over {SPREAD_S:.0f} s: reading to alert {median:.0f} ms, 99 % {p99:.0f} ms, worst {worst:.0f} ms")
    wait_for_round(rig, worker, round_number)
