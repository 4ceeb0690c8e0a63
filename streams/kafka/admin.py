"""Looks up a deployment's topics, and creates those that are missing. It never asks about other topics."""

from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, errors

from rampwatch.streams import topics
from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.errors import InputError
from rampwatch.streams.kafka.cluster import Cluster

CONNECT_WITHIN_S = 5
# A producer may stamp a record with its reading's time. Retention and our latency must go by its arrival.
_PUBLIC_INPUT_CONFIGS = {"message.timestamp.type": "LogAppendTime"}
_BROKER_DEFAULT = -1


class TopicInfo(NamedTuple):
    # New when the topic is deleted and created again. Empty from brokers before Kafka 2.8.
    id: str
    partitions: int


class TopicAdmin:
    """Its methods block, and know the topics by their names in `rampwatch.streams.topics`."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._client: KafkaAdminClient | None = None

    def describe(self, wanted: Collection[str] = (*topics.INPUTS, *topics.OUTPUTS)) -> dict[str, TopicInfo]:
        """Those that exist."""
        by_name = {self._cluster.topic_name(topic): topic for topic in wanted}
        with self._connected() as client:
            replies = client.describe_topics(list(by_name))
        for reply in replies:
            if reply["error_code"] == errors.TopicAuthorizationFailedError.errno:
                raise self._not_allowed("describe", reply["name"])
        return {
            by_name[reply["name"]]: TopicInfo(str(reply.get("topic_id") or ""), len(reply["partitions"]))
            for reply in replies
            if reply["partitions"] and reply["name"] in by_name
        }

    def create(self, missing: Collection[str], partitions: int) -> None:
        """With the brokers' default number of replicas. Another worker may be doing the same."""
        layouts = {
            self._cluster.topic_name(topic): {
                "num_partitions": partitions,
                "replication_factor": _BROKER_DEFAULT,
                "configs": _PUBLIC_INPUT_CONFIGS if topic in topics.PUBLIC_INPUTS else {},
            }
            for topic in missing
        }
        if not layouts:
            return
        with self._connected() as client:
            replies = _create_topics(client, layouts)
        for reply in replies:
            error = errors.for_code(reply["error_code"])
            if error in (errors.TopicAuthorizationFailedError, errors.ClusterAuthorizationFailedError):
                raise self._not_allowed("create", reply["name"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                reason = reply.get("error_message") or error.__name__
                raise UnreachableError(f"Kafka at {self._cluster.address} did not create {reply['name']} ({reason})")

    def add_partitions(self, topic: str, total: int) -> None:
        name = self._cluster.topic_name(topic)
        with self._connected() as client, suppress(errors.InvalidPartitionsError):
            try:
                client.create_partitions({name: total})
            except errors.TopicAuthorizationFailedError:
                raise self._not_allowed(f"raise to {total} the partitions of", name) from None

    def close(self) -> None:
        client = self._client
        self._client = None
        if client:
            client.close()

    @contextmanager
    def _connected(self) -> Iterator[KafkaAdminClient]:
        try:
            with self._cluster.translating_errors():
                if self._client is None:
                    self._client = self._new_client()
                yield self._client
        except UnreachableError:
            self.close()
            raise

    def _new_client(self) -> KafkaAdminClient:
        cluster = self._cluster
        try:
            return KafkaAdminClient(**cluster.client_options(), bootstrap_timeout_ms=CONNECT_WITHIN_S * 1000)
        except errors.KafkaTimeoutError as error:
            # The client tries again after a refused login, and reports only that its time ran out.
            login = ", or it refused the certificate or the login" if cluster.tls or cluster.sasl_mechanism else ""
            raise UnreachableError(f"Kafka at {cluster.address} cannot be used (no broker answered{login})") from error

    def _not_allowed(self, action: str, name: str) -> UnreachableError:
        return UnreachableError(
            f"Kafka at {self._cluster.address} does not let this user {action} the topic {name}; see to its ACLs"
        )


def _create_topics(client: KafkaAdminClient, layouts: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    try:
        return client.create_topics(layouts, raise_errors=False)["topics"]
    except errors.IncompatibleBrokerVersion:
        # Before Kafka 2.4 a client had to name the number of replicas.
        replicas = {"replication_factor": min(3, len(client.describe_cluster()["brokers"]))}
        layouts = {name: layout | replicas for name, layout in layouts.items()}
        return client.create_topics(layouts, raise_errors=False)["topics"]


def create_topics(cluster: Cluster, partitions: int) -> dict[str, int]:
    """Create the topics that are missing, and give each topic's number of partitions.

    An input topic that exists sets the number for the others, since a site must have the same home in all of them.
    """
    with closing(TopicAdmin(cluster)) as admin:
        counts = {topic: info.partitions for topic, info in admin.describe().items()}
        first_input = next((topic for topic in topics.INPUTS if topic in counts), None)
        partitions = counts[first_input] if first_input else partitions
        for topic in topics.INPUTS:
            if first_input and counts.get(topic, partitions) != partitions:
                raise InputError(
                    f"{cluster.topic_name(topic)} has {counts[topic]} partitions and "
                    f"{cluster.topic_name(first_input)} {partitions}; make them equal"
                )
        missing = [topic for topic in (*topics.INPUTS, *topics.OUTPUTS) if topic not in counts]
        admin.create(missing, partitions)
    return counts | dict.fromkeys(missing, partitions)
