"""A fresh broker and Redis for each measurement."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from kafka import KafkaAdminClient

from rampwatch.streams import topics
from tests.support.kafka import Topics
from tests.support.monitor import Worker
from tests.support.servers import Broker, RedisServer

PARTITIONS = 4
# Quix Streams reads the retention, which Tansu reports only if it was set.
GENERATION_TOPIC = {
    "num_partitions": PARTITIONS,
    "replication_factor": 1,
    "configs": {"retention.ms": "604800000", "retention.bytes": "-1"},
}


@dataclass
class Rig:
    folder: Path
    broker: Broker
    redis: RedisServer
    kafka: Topics

    def worker(self, sites: int, defaults: str, **settings: object) -> Worker:
        tables = f"[defaults]\ncapacity_mw = 100\n{defaults}\n" + "".join(f"[sites.s{n}]\n" for n in range(sites))
        return Worker(self.folder, tables, kafka=self.broker.address, redis=self.redis.url, **settings)


@contextmanager
def fresh_rig() -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Broker(folder / "broker.log") as broker, RedisServer(folder / "redis") as redis:
            with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
                admin.create_topics({topics.GENERATION: GENERATION_TOPIC})
            with Topics(broker.address, linger_ms=50, batch_size=200_000) as kafka:
                yield Rig(folder, broker, redis, kafka)


def metric_sum(worker: Worker, name: str) -> float:
    return sum(map(float, re.findall(rf"^{name}\S* (\S+)$", worker.request("/metrics")[1], re.MULTILINE)))
