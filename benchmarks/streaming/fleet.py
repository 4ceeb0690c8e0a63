"""One worker with every agent and the archive, and 10,000 sites on 5-minute steps, a tenth of them with a plant.

It is the worst case: each reading turns the last one round, which raises an alert and, at a plant, calls for a solve.
"""

import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from benchmarks.streaming.rig import PARTITIONS, START_S, Rig, fresh_rig, processor_s, resident_mb
from benchmarks.streaming.stored_sites import STEP_S, skip_copy_to_archive, store_copies, trained_site
from rampwatch.streams import topics
from rampwatch.streams.times import format_time
from tests.support.kafka import metric_sum
from tests.support.kafka_broker import KafkaNode
from tests.support.monitor import Worker
from tests.support.servers import wait_for

SITES = int(os.environ.get("SITES", 10_000))
PLANT_FOR_ONE_IN = 10
# Two weeks. With a year of each site, Redis and the worker would not fit one machine.
HISTORY = 14 * 288
REPORT_WITHIN_S = 10


def measure(broker: KafkaNode) -> None:
    with fresh_rig(broker, "--appendonly", "no") as rig:
        store_copies(rig, trained_site(HISTORY), SITES)
        with start_loaded(rig, SITES) as worker:
            for step in (HISTORY, HISTORY + 1):
                send_round(rig, worker, SITES, step, REPORT_WITHIN_S)
            print(f"the worker holds {resident_mb(worker):,.0f} MB")


@contextmanager
def start_loaded(rig: Rig, sites: int) -> Iterator[Worker]:
    worker = rig.worker(sites, 'step = "5min"\nstale_after = "1h"', PLANT_FOR_ONE_IN)
    skip_copy_to_archive(worker, sites)
    started_s = time.perf_counter()
    try:
        worker.start(wait=False)
        for agent in ("ramps", "forecast", "control", "incidents"):
            wait_for(lambda agent=agent: f"{agent} agent: owns partitions" in worker.log, f"the {agent} agent", 900)
        print(f"{sites:,} sites are loaded in {time.perf_counter() - started_s:.0f} s", flush=True)
        yield worker
    except BaseException:
        print(worker.log[-3000:])
        raise
    finally:
        worker.kill()


def send_round(rig: Rig, worker: Worker, sites: int, step: int, within_s: float) -> None:
    """One reading of each site. Prints when its alerts, forecasts and set-points came."""
    stamp = format_time(START_S + step * STEP_S)
    sent_s: dict[str, float] = {}

    def send() -> None:
        topic = rig.topic(topics.GENERATION)
        for number in range(sites):
            time.sleep(max(0, started_s + within_s * number / sites - time.perf_counter()))
            record = {"site": f"s{number}", "time": stamp, "power_mw": (10, 90)[step % 2]}
            sent_s[record["site"]] = time.perf_counter()
            rig.producer.produce(topic, json.dumps(record), record["site"])
        rig.producer.flush()

    plants = len(range(0, sites, PLANT_FOR_ONE_IN))
    expected = {topics.ALERTS: sites, topics.FORECASTS: sites, topics.SETPOINTS: plants}
    with closing(_listening(rig, list(expected))) as consumer:
        used_s = processor_s(worker)
        started_s = time.perf_counter()
        threading.Thread(target=send).start()
        heard_s = _first_answers(rig, consumer, expected, stamp)
    delays_s = [heard_s[topics.ALERTS][site] - sent_s[site] for site in sent_s]
    median_s, p99_s, worst_s = np.percentile(delays_s, [50, 99, 100])
    forecasts_s, setpoints_s = (max(heard_s[t].values()) - started_s for t in (topics.FORECASTS, topics.SETPOINTS))
    print(
        f"a round sent within {within_s:.0f} s: "
        f"alerts after {median_s:.2f} s, 99 % {p99_s:.2f} s, worst {worst_s:.2f} s; "
        f"all forecasts after {forecasts_s:.0f} s, all set-points after {setpoints_s:.0f} s, "
        f"with {processor_s(worker) - used_s:.0f} s of processor time",
        flush=True,
    )
    for trouble in ("failures", "skipped"):
        if count := metric_sum(worker, f"rampwatch_{trouble}_total"):
            print(f"  but rampwatch_{trouble}_total is {count:.0f}")


def _listening(rig: Rig, outputs: list[str]) -> Consumer:
    consumer = Consumer({"bootstrap.servers": rig.namespace.address, "group.id": "unused", "enable.auto.commit": False})
    places = [TopicPartition(rig.topic(topic), p) for topic in outputs for p in range(PARTITIONS)]
    for place in places:
        place.offset = consumer.get_watermark_offsets(place)[1]
    consumer.assign(places)
    return consumer


def _first_answers(rig: Rig, consumer: Consumer, expected: dict[str, int], stamp: str) -> dict[str, dict[str, float]]:
    """By topic and site, when the reading with that stamp was first answered."""
    heard_s: dict[str, dict[str, float]] = {topic: {} for topic in expected}
    topic_of = {rig.topic(topic): topic for topic in expected}
    deadline_s = time.perf_counter() + 3 * STEP_S
    while any(len(heard_s[topic]) < count for topic, count in expected.items()):
        assert time.perf_counter() < deadline_s, {topic: len(heard) for topic, heard in heard_s.items()}
        for message in consumer.consume(1000, 0.02):
            topic = topic_of[message.topic()]
            record = json.loads(message.value())
            if topic == topics.ALERTS:
                is_answer = (record["kind"], record["state"], record["time"]) == ("ramp", "firing", stamp)
            else:
                is_answer = record["issued_at"] == stamp and record.get("origin", "mgmn") == "mgmn"
            if is_answer:
                heard_s[topic].setdefault(record["site"], time.perf_counter())
    return heard_s
