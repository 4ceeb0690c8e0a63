"""1,000 sites in 20 groups on Apache Kafka: the time from a group's last reading to its alert.

    python -m benchmarks.groups

Two workers share the sites, so a group's members are on both. Every reading turns the last one round, so each site and
each group raises an alert in every round. The sites' own alerts are timed beside the groups'.
"""

import json
import os
import threading
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.streaming.rig import PARTITIONS, START_S, Rig, fresh_rig, running_kafka
from rampwatch.streams import topics
from rampwatch.streams.times import format_time
from tests.support.monitor import Worker
from tests.support.servers import wait_for

SITES = 1000
GROUPS = 20
STEP_S = 300
ROUNDS = int(os.environ.get("ROUNDS", 5))
WARM_UP_ROUNDS = 1
# How long the whole fleet takes to report.
SPREADS_S = (10.0, 0.0)
AGENTS = os.environ.get("AGENTS", "ramps").split(",")

SETTINGS = (
    '[defaults]\ncapacity_mw = 100\nstep = "5min"\nwindow = "5min"\n'
    + "".join(f"[sites.g{number % GROUPS}-{number}]\n" for number in range(SITES))
    + "".join(f'[groups.g{number}]\nmembers = ["g{number}-*"]\n' for number in range(GROUPS))
)


class Listener(threading.Thread):
    """Notes when each `ramp` alert first appears on its topic."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(daemon=True)
        self.heard_s: dict[tuple[str, str], float] = {}
        options = {"bootstrap.servers": rig.namespace.address, "group.id": "benchmark", "fetch.wait.max.ms": 10}
        self._consumer = Consumer(options)
        self._consumer.assign(
            [TopicPartition(rig.topic(topics.ALERTS), p, OFFSET_BEGINNING) for p in range(PARTITIONS)]
        )
        self.stopping = threading.Event()

    def run(self) -> None:
        while not self.stopping.is_set():
            if (message := self._consumer.poll(0.1)) and not message.error():
                record = json.loads(message.value())
                if (record["kind"], record["state"]) == ("ramp", "firing"):
                    self.heard_s.setdefault((record["site"], record["time"]), time.perf_counter())
        self._consumer.close()


def send_round(rig: Rig, number: int, spread_s: float) -> dict[str, float]:
    """The sites report in a random order. Gives when each site, and the last site of each group, did."""
    sent_s = {}
    started_s = time.perf_counter()
    for place, site in enumerate(np.random.default_rng(number).permutation(SITES)):
        time.sleep(max(0, started_s + spread_s * place / SITES - time.perf_counter()))
        group = f"g{site % GROUPS}"
        name = f"{group}-{site}"
        record = {"site": name, "time": format_time(START_S + number * STEP_S), "power_mw": (30, 70)[number % 2]}
        sent_s[name] = sent_s[group] = time.perf_counter()
        rig.producer.produce(rig.topic(topics.GENERATION), json.dumps(record), name)
    rig.producer.flush()
    return sent_s


def delays(rig: Rig, listener: Listener, number: int, spread_s: float) -> list[tuple[str, float]]:
    sent_s = send_round(rig, number, spread_s)
    stamp = format_time(START_S + number * STEP_S)
    wait_for(lambda: all((name, stamp) in listener.heard_s for name in sent_s), "every alert", 120)
    time.sleep(1)
    return [("site" if "-" in name else "group", listener.heard_s[name, stamp] - sent_s[name]) for name in sent_s]


def measure(rig: Rig, listener: Listener) -> None:
    send_round(rig, 0, 0)
    number = 0
    for spread_s in SPREADS_S:
        rows = []
        for round_number in range(WARM_UP_ROUNDS + ROUNDS):
            number += 1
            measured = delays(rig, listener, number, spread_s)
            rows += measured if round_number >= WARM_UP_ROUNDS else []
        table = pd.DataFrame(rows, columns=["alert", "delay_s"]).groupby("alert")["delay_s"]
        print(f"The fleet reports over {spread_s:g} s. Seconds from the last reading:")
        print(table.describe(percentiles=[0.5, 0.99])[["count", "50%", "99%", "max"]].round(3).to_string(), flush=True)


def owned_sites(worker: Worker) -> int:
    return worker.request("/metrics")[1].count("\nrampwatch_readings_total{")


def main() -> None:
    with running_kafka() as broker, fresh_rig(broker) as rig, ExitStack() as stack:
        keys = rig.namespace.settings | {"redis": rig.redis.url, "agents": AGENTS}
        workers = [stack.enter_context(Worker(rig.folder, SETTINGS, **keys)) for _ in range(2)]
        wait_for(lambda: min(counts := [*map(owned_sites, workers)]) and sum(counts) == SITES + GROUPS, "sharing", 120)
        time.sleep(5)
        listener = Listener(rig)
        listener.start()
        try:
            measure(rig, listener)
        finally:
            listener.stopping.set()
            listener.join()


if __name__ == "__main__":
    main()
