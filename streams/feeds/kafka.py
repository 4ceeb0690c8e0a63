"""Readings from a Kafka topic whose messages have a shape of their own."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.mapping import Record
from rampwatch.streams.feeds.settings.plant import KafkaSettings
from rampwatch.streams.feeds.subscribers import Subscribers
from rampwatch.streams.feeds.tracker import RECENT_S, REVISED_WITHIN_S, Message, Tracker, generation_messages
from rampwatch.streams.kafka.cluster import TIMEOUT_S, Cluster
from rampwatch.streams.kafka.framing import unframed

MAX_BATCH_MESSAGES = 5000
# How often the brokers are asked for topics and partitions that are new, which also shows that they are there.
METADATA_EVERY_S = 5
# How far back in each partition a check looks for a site's newest reading.
CHECKED_MESSAGES = 2000


class KafkaFeed:
    """One consumer serves all the sites. It commits an offset once the readings before it are stored.

    Only one worker runs the feeds, so the consumer takes all partitions, and its group never has to rebalance.
    """

    def __init__(self, sites: Mapping[Tracker, KafkaSettings], context: FeedContext) -> None:
        self._sites = sites
        self._server = next(iter(sites.values()))
        self._context = context
        self._subscribers = {
            topic: Subscribers({tracker: own for tracker, own in sites.items() if own.topic == topic}, context)
            for topic in {own.topic for own in sites.values()}
        }
        self._absent_topics: set[str] = set()
        is_first_start = all(tracker.newest_s is None for tracker in sites)
        self._backfill_before_s = time.time() - (RECENT_S if is_first_start else REVISED_WITHIN_S)

    async def poll(self) -> AsyncGenerator[Message | None]:
        options = self._client_options()
        consumer = AIOKafkaConsumer(
            **options,
            group_id=None if self._context.is_check else f"{self._context.session_name}-sources",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
        )
        try:
            async with asyncio.timeout(2 * TIMEOUT_S):
                await consumer.start()
            while True:
                async with asyncio.timeout(2 * TIMEOUT_S):
                    await self._assign(consumer)
                for _ in range(METADATA_EVERY_S):
                    until_s = time.monotonic() + 1
                    while (wait_s := until_s - time.monotonic()) > 0:
                        batches = await _fetch(consumer, wait_s)
                        for message in await self._context.in_thread(self._messages, batches) if batches else ():
                            yield message
                        await self._commit(consumer, batches)
                    yield None
        except (KafkaError, OSError) as error:
            brokers = ",".join(options["bootstrap_servers"])
            raise InputError(
                f"Kafka at {brokers} cannot be used ({type(error).__name__}); check it and the login"
            ) from None
        finally:
            await _stop(consumer)

    def _client_options(self) -> dict[str, Any]:
        own = self._server
        if own.brokers is None:
            if self._context.cluster is None:
                raise InputError('the monitor has no `kafka`; give the source its own, like brokers = "127.0.0.1:9092"')
            return self._context.cluster.client_options()
        options = Cluster(own.brokers).client_options()
        has_tls = bool(own.tls or own.ca_file or own.certificate_file)
        if has_tls:
            options |= {"security_protocol": "SSL", "ssl_context": own.tls_context()}
        if own.sasl:
            username, password = own.credentials()
            if not (username and password):
                raise InputError("sasl needs a login; give the source username and password_env")
            options |= {
                "security_protocol": "SASL_SSL" if has_tls else "SASL_PLAINTEXT",
                "sasl_mechanism": own.sasl,
                "sasl_plain_username": username,
                "sasl_plain_password": password,
            }
        return options

    async def _assign(self, consumer: AIOKafkaConsumer) -> None:
        """All topics are listed, since asking for an absent one by name could make the brokers create it."""
        cluster = await consumer._client.fetch_all_metadata()
        numbers = {topic: cluster.partitions_for_topic(topic) or () for topic in self._subscribers}
        for tracker, own in self._sites.items():
            if not numbers[own.topic]:
                tracker.problem = f"there is no topic {own.topic!r}, or no right to read it; check `topic`"
            elif own.topic in self._absent_topics:
                tracker.problem = None
        self._absent_topics = {topic for topic in numbers if not numbers[topic]}
        partitions = {TopicPartition(topic, number) for topic in numbers for number in numbers[topic]}
        if partitions and partitions != consumer.assignment():
            consumer.assign(list(partitions))
            for partition, offset in (await self._first_offsets(consumer, list(partitions))).items():
                consumer.seek(partition, offset)

    async def _first_offsets(
        self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        """Where to start in the partitions for which nothing is committed."""
        ends = await consumer.end_offsets(partitions)
        if self._context.is_check:
            return {partition: max(0, end - CHECKED_MESSAGES) for partition, end in ends.items()}
        new = [partition for partition in partitions if await consumer.committed(partition) is None]
        history_s = max(own.history_s for own in self._sites.values())
        since_ms = max(0, int((time.time() - history_s) * 1000))
        found = await consumer.offsets_for_times(dict.fromkeys(new, since_ms)) if new else {}
        return {partition: found[partition].offset if found[partition] else ends[partition] for partition in new}

    def _messages(self, batches: dict[TopicPartition, list[ConsumerRecord]]) -> list[Message]:
        records: list[Record] = []
        # A site's messages may be spread over the partitions.
        for message in sorted((each for batch in batches.values() for each in batch), key=lambda each: each.timestamp):
            sent_s = message.timestamp / 1000 if message.timestamp > 0 else time.time()
            mapped = self._subscribers[message.topic].records(unframed(message.value or b""), sent_s)
            records += (
                [record | {"backfill": True} for record in mapped] if sent_s < self._backfill_before_s else mapped
            )
        return generation_messages(sorted(records, key=lambda record: record["time"]))

    async def _commit(self, consumer: AIOKafkaConsumer, batches: dict[TopicPartition, list[ConsumerRecord]]) -> None:
        if batches and not self._context.is_check:
            async with asyncio.timeout(2 * TIMEOUT_S):
                await consumer.commit({partition: batch[-1].offset + 1 for partition, batch in batches.items()})


async def _fetch(consumer: AIOKafkaConsumer, wait_s: float) -> dict[TopicPartition, list[ConsumerRecord]]:
    if not consumer.assignment():
        await asyncio.sleep(wait_s)
        return {}
    return await consumer.getmany(timeout_ms=int(wait_s * 1000) + 1, max_records=MAX_BATCH_MESSAGES)


async def _stop(consumer: AIOKafkaConsumer) -> None:
    """A consumer whose brokers are gone may never finish stopping."""
    stopping = asyncio.ensure_future(consumer.stop())
    await asyncio.wait([stopping], timeout=2)
    stopping.cancel()
