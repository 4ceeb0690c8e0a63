"""Kafka: how to reach it, its topics, and publishing to them."""

import asyncio
import os
import ssl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiokafka
from kafka import KafkaAdminClient
from kafka.errors import KafkaError, TopicAlreadyExistsError

from rampwatch.streams import topics
from rampwatch.streams.bus import Outgoing, UnreachableError
from rampwatch.streams.errors import InputError

USERNAME_VARIABLE = "RAMPWATCH_KAFKA_USERNAME"
PASSWORD_VARIABLE = "RAMPWATCH_KAFKA_PASSWORD"
TIMEOUT_S = 10


@dataclass(frozen=True)
class Cluster:
    """Where the brokers are, and how to be let in."""

    address: str
    tls: bool = False
    ca_file: Path | None = None
    certificate_file: Path | None = None
    sasl_mechanism: str | None = None

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.address.split(",")]

    def client_options(self) -> dict[str, Any]:
        """In the words that kafka-python and aiokafka share."""
        options: dict[str, Any] = {"bootstrap_servers": self.servers, "request_timeout_ms": TIMEOUT_S * 1000}
        if self.tls:
            options |= {"security_protocol": "SSL", "ssl_context": self._tls_context()}
        if self.sasl_mechanism:
            if not (os.environ.get(USERNAME_VARIABLE) and os.environ.get(PASSWORD_VARIABLE)):
                raise InputError(f"kafka_sasl needs {USERNAME_VARIABLE} and {PASSWORD_VARIABLE} in the environment")
            options |= {
                "security_protocol": "SASL_SSL" if self.tls else "SASL_PLAINTEXT",
                "sasl_mechanism": self.sasl_mechanism,
                "sasl_plain_username": os.environ[USERNAME_VARIABLE],
                "sasl_plain_password": os.environ[PASSWORD_VARIABLE],
            }
        return options

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Raise whatever a client makes of trouble with the brokers as an `UnreachableError`."""
        try:
            yield
        except (KafkaError, aiokafka.errors.KafkaError, OSError) as error:
            raise UnreachableError(f"Kafka at {self.address} cannot be used ({type(error).__name__})") from error

    reaching = translating_errors

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file:
                context.load_cert_chain(self.certificate_file)
        except OSError as error:
            raise InputError(f"kafka_ca_file or kafka_certificate_file: {error}; give PEM files") from None
        return context


def create_topics(cluster: Cluster, partitions: int) -> dict[str, int]:
    """Create the topics that are missing, and give each topic's number of partitions.

    An input topic that exists sets the number for the others, since a site must have the same home in all of them.
    """
    with cluster.translating_errors():
        admin = KafkaAdminClient(**cluster.client_options(), bootstrap_timeout_ms=TIMEOUT_S * 500)
        try:
            counts = _partition_counts(admin)
            partitions = next((counts[topic] for topic in topics.INPUTS if topic in counts), partitions)
            replicas = min(3, len(admin.describe_cluster()["brokers"]))
            for topic in {*topics.INPUTS, *topics.OUTPUTS} - counts.keys():
                try:
                    admin.create_topics({topic: {"num_partitions": partitions, "replication_factor": replicas}})
                    counts[topic] = partitions
                except TopicAlreadyExistsError:
                    counts[topic] = _partition_counts(admin).get(topic, partitions)
        finally:
            admin.close()
    for topic in topics.INPUTS:
        if counts[topic] != partitions:
            raise InputError(
                f"{topic} has {counts[topic]} partitions and {topics.GENERATION} {partitions}; make them equal"
            )
    return counts


def _partition_counts(admin: KafkaAdminClient) -> dict[str, int]:
    return {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics() if topic["partitions"]}


class KafkaBus:
    def __init__(self, cluster: Cluster, partition_counts: dict[str, int]) -> None:
        self.partitions = partition_counts[topics.GENERATION]
        self._cluster = cluster
        self._counts = partition_counts
        self._producer: aiokafka.AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()

    async def send(self, messages: Sequence[Outgoing]) -> None:
        with self._cluster.translating_errors():
            producer = await self._connected()
            deliveries = []
            for message in messages:
                partition = message.partition
                key = None if message.site is None else message.site.encode()
                if partition is None:
                    partition = topics.home_partition(message.site or "", self._counts[message.topic])
                deliveries.append(await producer.send(message.topic, message.value, key, partition))
            # A delivery may never end if the broker goes at the wrong moment.
            async with asyncio.timeout(6 * TIMEOUT_S):
                await asyncio.gather(*deliveries)

    async def probe(self) -> None:
        with self._cluster.translating_errors():
            producer = await self._connected()
            async with asyncio.timeout(TIMEOUT_S / 2):
                await producer.client.fetch_all_metadata()

    async def close(self) -> None:
        if self._producer:
            await self._producer.stop()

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
