"""Apache Kafka and Redis for the measurements, each of which gets a namespace of its own."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from confluent_kafka import Producer

from rampwatch.streams import topics
from rampwatch.streams.kafka.admin import create_topics
from rampwatch.streams.times import format_time
from tests.support.kafka_broker import KafkaNode, Namespace
from tests.support.monitor import WITH_PLANT, Worker
from tests.support.servers import RedisServer

PARTITIONS = 4
START_S = 1_600_000_200


@dataclass
class Rig:
    folder: Path
    namespace: Namespace
    redis: RedisServer

    def __post_init__(self) -> None:
        create_topics(self.namespace.cluster, PARTITIONS)
        # librdkafka, because a producer in Python would take much of the processor time that is being measured.
        self.producer = Producer({"bootstrap.servers": self.namespace.address, "partitioner": "murmur2_random"})

    def topic(self, topic: str) -> str:
        return self.namespace.cluster.topic_name(topic)

    def worker(self, sites: int, defaults: str = "", plant_for_one_in: int = 0, **settings: object) -> Worker:
        tables = [f"[defaults]\ncapacity_mw = 100\n{defaults}\n"]
        for number in range(sites):
            has_plant = plant_for_one_in and number % plant_for_one_in == 0
            tables.append(f"[sites.s{number}]\n{WITH_PLANT if has_plant else ''}")
        return Worker(self.folder, "".join(tables), **self.namespace.settings, redis=self.redis.url, **settings)

    def send(self, messages: Iterable[dict | list[dict]]) -> None:
        """Each is a record, or an array of one site's records."""
        topic = self.topic(topics.GENERATION)
        for number, message in enumerate(messages, start=1):
            site = (message[0] if isinstance(message, list) else message)["site"]
            self.producer.produce(topic, json.dumps(message), site)
            if number % 10_000 == 0:
                self.producer.flush()
        self.producer.flush()

    def views(self, agent: str) -> list[dict]:
        """Read from Redis, so that asking does not slow the worker."""
        client = self.redis.client()
        keys = [f"{self.namespace.name}:{{p{partition}}}:{agent}:views" for partition in range(PARTITIONS)]
        return [json.loads(view) for key in keys for view in client.hvals(key)]


@contextmanager
def running_kafka() -> Iterator[KafkaNode]:
    with tempfile.TemporaryDirectory() as folder, KafkaNode(Path(folder)) as broker:
        yield broker


@contextmanager
def fresh_rig(broker: KafkaNode, *redis_options: str) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder) / "redis", *redis_options) as redis:
        rig = Rig(Path(folder), Namespace(broker.address), redis)
        try:
            yield rig
        finally:
            del rig.producer


def wind_powers_mw(site: int, count: int, step_s: int) -> list[float]:
    """A farm that raises a few `ramp` alerts a day, as real ones do."""
    walk = np.random.default_rng(site).laplace(0, 0.05 * (step_s / 900) ** 0.5, count).cumsum()
    return (50 + 48 * np.sin(walk)).round(3).tolist()


def wind_readings(site: int, count: int, step_s: int = 900) -> list[dict]:
    return [
        {"site": f"s{site}", "time": format_time(START_S + step * step_s), "power_mw": power_mw}
        for step, power_mw in enumerate(wind_powers_mw(site, count, step_s))
    ]


def resident_mb(worker: Worker) -> float:
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6


def processor_s(worker: Worker) -> float:
    return sum(psutil.Process(worker.process.pid).cpu_times()[:2])
