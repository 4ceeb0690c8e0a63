"""A test's own view of the topics, and a proxy that can cut a connection."""

import contextlib
import json
import re
import select
import socket
import threading

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from rampwatch.streams import topics
from rampwatch.streams.kafka.admin import create_topics
from tests.support.servers import wait_for


class Topics:
    """Sends records, and gathers what appears on the output topics. It joins no group, so it reads at once."""

    def __init__(self, broker, partitions=4, **options):
        self.cluster = cluster = broker.cluster
        self.counts = create_topics(cluster, partitions)
        # With more requests in flight, a retry would change the order.
        options |= {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        self.producer = KafkaProducer(bootstrap_servers=cluster.servers, **options)
        self.consumer = KafkaConsumer(
            bootstrap_servers=cluster.servers, auto_offset_reset="earliest", fetch_max_wait_ms=100
        )
        self.consumer.assign(
            [
                TopicPartition(cluster.topic_name(topic), p)
                for topic in topics.OUTPUTS
                for p in range(self.counts[topic])
            ]
        )
        self._seen = {cluster.topic_name(topic): [] for topic in topics.OUTPUTS}

    def send(self, messages, topic=topics.GENERATION, **options):
        """Each is a record, an array of one site's records, or bytes."""
        name = self.cluster.topic_name(topic)
        deliveries = []
        for message in messages:
            if isinstance(message, bytes):
                deliveries.append(self.producer.send(name, message, b"north", **options))
            else:
                site = (message[0] if isinstance(message, list) else message)["site"]
                deliveries.append(self.producer.send(name, json.dumps(message).encode(), site.encode(), **options))
        self.producer.flush()
        assert all(delivery.succeeded() for delivery in deliveries)

    def seen(self, topic):
        for place, messages in self.consumer.poll(100).items():
            self._seen[place.topic] += [json.loads(message.value) for message in messages]
        return self._seen[self.cluster.topic_name(topic)]

    def wait_for(self, topic, condition, timeout_s=90):
        wait_for(lambda: condition(self.seen(topic)), f"the expected records on {topic}", timeout_s)
        return self._seen[self.cluster.topic_name(topic)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.producer.close(5)
        self.consumer.close()


class Proxy:
    """Passes connections on to a local port, until it is cut."""

    def __init__(self, port, target_port):
        self.port = port
        self.target_port = target_port
        self._sockets = []

    def open(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        self._sockets.append(listener)
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()

    def cut(self):
        sockets = self._sockets
        self._sockets = []
        for connection in sockets:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            connection.close()

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[listener.accept()[0]], daemon=True).start()

    def _serve(self, near):
        with contextlib.suppress(OSError):
            far = socket.create_connection(("127.0.0.1", self.target_port))
            self._sockets += [near, far]
            with near, far:
                self._pump(near, far)

    def _pump(self, near, far):
        with contextlib.suppress(ValueError):
            while True:
                for source in select.select([near, far], [], [])[0]:
                    if not (data := source.recv(1 << 20)):
                        return
                    (far if source is near else near).sendall(data)


def metric_sum(worker, name):
    return sum(map(float, re.findall(rf"^{name}\S* (\S+)$", worker.request("/metrics")[1], re.MULTILINE)))
