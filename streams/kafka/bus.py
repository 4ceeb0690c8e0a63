"""Publishes to Kafka, and keeps watch on the topics, which an administrator may delete and create again."""

import asyncio
import logging
import time
from collections.abc import Sequence

import aiokafka

from rampwatch.streams import topics
from rampwatch.streams.bus import Outgoing, UnreachableError
from rampwatch.streams.kafka.admin import TopicAdmin, TopicInfo
from rampwatch.streams.kafka.cluster import TIMEOUT_S, Cluster

log = logging.getLogger("rampwatch")

CHECK_TOPICS_EVERY_S = 3.0
# Whoever deleted a topic has this long to create it with their own settings.
CREATE_AGAIN_AFTER_S = 10.0


class KafkaBus:
    def __init__(self, cluster: Cluster, partition_counts: dict[str, int]) -> None:
        self.partitions = partition_counts[topics.GENERATION]
        # The topics that exist, as of the last look.
        self.topics: dict[str, TopicInfo] = {}
        self._cluster = cluster
        self._counts = dict(partition_counts)
        self._names = {topic: cluster.topic_name(topic) for topic in partition_counts}
        self._admin = TopicAdmin(cluster)
        self._producer: aiokafka.AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()
        self._administering = asyncio.Lock()
        self._check_topics_at_s = 0.0
        self._missing_since_s: float | None = None

    async def send(self, messages: Sequence[Outgoing]) -> None:
        with self._cluster.translating_errors():
            producer = await self._connected()
            deliveries = []
            # A delivery may never end if the broker goes at the wrong moment.
            async with asyncio.timeout(6 * TIMEOUT_S):
                for topic in {message.topic for message in messages}:
                    await self._check_partitions(producer, topic)
                for message in messages:
                    key = None if message.site is None else message.site.encode()
                    partition = message.partition
                    if partition is None:
                        partition = topics.home_partition(message.site or "", self._counts[message.topic])
                    deliveries.append(await producer.send(self._names[message.topic], message.value, key, partition))
                await asyncio.gather(*deliveries)

    async def probe(self) -> None:
        """Raise `UnreachableError` unless a broker answers and the topics are fit for use."""
        async with self._administering:
            if time.monotonic() < self._check_topics_at_s:
                await asyncio.to_thread(self._admin.describe, ())
                return
        await self.refresh_topics()
        async with self._administering:
            await asyncio.to_thread(self._repair_topics)
        self._check_topics_at_s = time.monotonic() + CHECK_TOPICS_EVERY_S

    async def refresh_topics(self) -> None:
        async with self._administering:
            self.topics = await asyncio.to_thread(self._admin.describe)
        self._counts |= {topic: info.partitions for topic, info in self.topics.items() if topic in topics.OUTPUTS}

    async def close(self) -> None:
        if self._producer:
            await self._producer.stop()
        await asyncio.to_thread(self._admin.close)

    def _repair_topics(self) -> None:
        for topic in topics.INPUTS:
            count = self.topics[topic].partitions if topic in self.topics else self.partitions
            if count < self.partitions:
                log.warning("%s has %d partitions; raising them to %d", self._names[topic], count, self.partitions)
                self._admin.add_partitions(topic, self.partitions)
            elif count > self.partitions:
                raise UnreachableError(
                    f"the Kafka topic {self._names[topic]} has {count} partitions, but the stored state is laid out "
                    f"for {self.partitions}; create it again with that number"
                )
        missing = [topic for topic in self._names if topic not in self.topics]
        if not missing:
            self._missing_since_s = None
            return
        self._missing_since_s = self._missing_since_s or time.monotonic()
        names = ", ".join(self._names[topic] for topic in missing)
        if time.monotonic() < self._missing_since_s + CREATE_AGAIN_AFTER_S:
            raise UnreachableError(f"the Kafka topic {names} does not exist")
        log.warning("creating the Kafka topic %s again", names)
        self._admin.create(missing, self.partitions)

    async def _check_partitions(self, producer: aiokafka.AIOKafkaProducer, topic: str) -> None:
        """The producer asserts that it knows a message's partition, and a topic created again may have fewer."""
        if len(await producer.partitions_for(self._names[topic])) < self._counts[topic]:
            await producer.client.force_metadata_update()
            raise UnreachableError(f"the Kafka topic {self._names[topic]} lacks some of its partitions")

    async def _connected(self) -> aiokafka.AIOKafkaProducer:
        async with self._connecting:
            if self._producer is None:
                producer = aiokafka.AIOKafkaProducer(
                    **self._cluster.client_options(), acks="all", max_batch_size=262144
                )
                try:
                    await producer.start()
                except BaseException:
                    await producer.stop()
                    raise
                self._producer = producer
            return self._producer
