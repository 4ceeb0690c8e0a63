"""Readings a second through the ramps agent, from a topic that is already full."""

import os
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.streaming.rig import PARTITIONS, Rig, fresh_rig
from rampwatch.streams.messages.ramps import RampsView
from rampwatch.streams.times import format_time
from tests.support.servers import wait_for

SITES = 20
START_S = 1_600_000_200


def wind_readings(site: int, count: int, step_s: int = 900) -> list[dict]:
    """A farm that raises a few `ramp` alerts a day, as real ones do."""
    powers_mw = 50 + 48 * np.sin(np.random.default_rng(site).laplace(0, 0.05 * (step_s / 900) ** 0.5, count).cumsum())
    return [
        {"site": f"s{site}", "time": format_time(START_S + step * step_s), "power_mw": power_mw}
        for step, power_mw in enumerate(powers_mw.round(3).tolist())
    ]


def fill(rig: Rig, sites: int, each: int, per_message: int) -> int:
    by_site = [wind_readings(site, each) for site in range(sites)]
    messages = [
        records[first] if per_message == 1 else records[first : first + per_message]
        for first in range(0, each, per_message)
        for records in by_site
    ]
    rig.kafka.send(messages)
    return len(messages)


def stored_readings(rig: Rig) -> int:
    """Read from Redis, so that asking does not slow the worker."""
    client = rig.redis.client()
    views = [
        view for partition in range(PARTITIONS) for view in client.hvals(f"rampwatch:{{p{partition}}}:ramps:views")
    ]
    return sum(msgspec.json.decode(view, type=RampsView).readings for view in views)


def ramps_agent_s(rig: Rig, sites: int, readings: int) -> float:
    """From owning the partitions to the last commit."""
    worker = rig.worker(sites, "", agents=["ramps"]).start(wait=False)
    try:
        wait_for(lambda: "owns partitions" in worker.log, "the worker")
        started_s = time.perf_counter()
        wait_for(lambda: stored_readings(rig) == readings, "the last reading", 900)
        return time.perf_counter() - started_s
    finally:
        worker.kill()


def rival_s(rig: Rig, rival: str, messages: int) -> float:
    command = [sys.executable, "-m", "benchmarks.streaming.rivals", rival, rig.broker.address, str(messages)]
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    return float(
        subprocess.run(command, cwd=rig.folder, env=env, stdout=subprocess.PIPE, timeout=900, check=True).stdout
    )


def compare() -> None:
    counting = None
    for per_message, each in ((1, 6000), (100, 35_000)):
        with fresh_rig() as rig:
            messages = fill(rig, SITES, each, per_message)
            readings = SITES * each
            counting = counting or messages / rival_s(rig, "faust", messages)
            ours = readings / ramps_agent_s(rig, SITES, readings)
            print(f"{per_message} a message: {ours:,.0f} readings/s, {ours / counting:.2f} x a Faust agent that counts")
            print(f"  which takes {counting:,.0f} messages/s", flush=True)
            quix = readings / rival_s(rig, "quix", messages)
            print(f"  and {ours / quix:.2f} x Quix Streams, at {quix:,.0f} readings/s", flush=True)


def scale() -> None:
    base_s = None
    for sites, each in ((20, 3000), (200, 3000), (20, 30_000)):
        with fresh_rig() as rig:
            fill(rig, sites, each, 10)
            took_s = ramps_agent_s(rig, sites, sites * each)
            base_s = base_s or took_s
            print(f"{sites} sites of {each:,} readings: {took_s:.1f} s, {took_s / base_s:.1f} x the first", flush=True)
