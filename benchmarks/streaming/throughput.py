"""Readings a second through the ramps agent and through Quix Streams, from the same topic, which is already full."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.streaming.rig import Rig, fresh_rig, processor_s, wind_readings
from tests.support.kafka_broker import KafkaNode
from tests.support.servers import wait_for

SITES = 20
# Readings of each site, by how many there are in a message. The larger is a year.
READINGS = {1: 6000, 100: 35_000}


class Timing(NamedTuple):
    clock_s: float
    processor_s: float


def compare(broker: KafkaNode) -> None:
    for per_message, each in READINGS.items():
        with fresh_rig(broker) as rig:
            messages = fill(rig, SITES, each, per_message)
            readings = SITES * each
            ours = time_ramps_agent(rig, SITES, readings)
            quix = time_quix(rig, messages)
        print(
            f"{per_message} a message: {readings / ours.clock_s:,.0f} readings/s, "
            f"{quix.clock_s / ours.clock_s:.2f} x Quix Streams at {readings / quix.clock_s:,.0f}; "
            f"{1e6 * ours.processor_s / readings:.0f} us of processor time a reading, "
            f"against {1e6 * quix.processor_s / readings:.0f}",
            flush=True,
        )


def scale(broker: KafkaNode) -> None:
    first_s = None
    for sites, each in ((20, 3000), (200, 3000), (20, 30_000)):
        with fresh_rig(broker) as rig:
            fill(rig, sites, each, 10)
            used_s = time_ramps_agent(rig, sites, sites * each).processor_s
        first_s = first_s or used_s
        print(f"{sites} sites of {each:,} readings: {used_s / first_s:.1f} x the processor time of the first")


def fill(rig: Rig, sites: int, each: int, per_message: int) -> int:
    by_site = [wind_readings(site, each) for site in range(sites)]
    messages = [
        records[first] if per_message == 1 else records[first : first + per_message]
        for first in range(0, each, per_message)
        for records in by_site
    ]
    rig.send(messages)
    return len(messages)


def time_ramps_agent(rig: Rig, sites: int, readings: int) -> Timing:
    """From owning the partitions to the last commit. Quix keeps no archive, so this worker does not either."""
    worker = rig.worker(sites, agents=["ramps"], archive="none").start(wait=False)
    try:
        wait_for(lambda: "ramps agent: owns partitions" in worker.log, "the worker")
        started = Timing(time.perf_counter(), processor_s(worker))
        wait_for(lambda: sum(view["readings"] for view in rig.views("ramps")) == readings, "the last reading", 900)
        return Timing(time.perf_counter() - started.clock_s, processor_s(worker) - started.processor_s)
    finally:
        worker.kill()


def time_quix(rig: Rig, messages: int) -> Timing:
    arguments = [rig.namespace.address, rig.namespace.name, str(messages)]
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "benchmarks.streaming.quix", *arguments]
    printed = subprocess.run(command, cwd=rig.folder, env=env, stdout=subprocess.PIPE, timeout=900, check=True).stdout
    return Timing(*map(float, printed.split()))
