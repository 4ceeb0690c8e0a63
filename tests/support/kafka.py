"""A test's own view of the topics, and a proxy that can cut a connection."""

import contextlib
import json
import select
import socket
import struct
import threading

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from rampwatch.streams import topics
from rampwatch.streams.kafka.admin import create_topics
from rampwatch.streams.kafka.cluster import Cluster
from tests.support.servers import free_port, wait_for


class Topics:
    """Sends records, and gathers what appears on the output topics. It joins no group, so it reads at once."""

    def __init__(self, address, partitions=4, **options):
        counts = create_topics(Cluster(address), partitions)
        self.producer = KafkaProducer(bootstrap_servers=address, enable_idempotence=False, **options)
        self.consumer = KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest", fetch_max_wait_ms=100)
        self.consumer.assign([TopicPartition(topic, p) for topic in topics.OUTPUTS for p in range(counts[topic])])
        self._seen = {topic: [] for topic in topics.OUTPUTS}

    def send(self, messages, topic=topics.GENERATION, partition=None):
        """Each is a record, an array of one site's records, or bytes."""
        for message in messages:
            if isinstance(message, bytes):
                self.producer.send(topic, message, b"north", partition=partition)
            else:
                site = (message[0] if isinstance(message, list) else message)["site"]
                self.producer.send(topic, json.dumps(message).encode(), site.encode(), partition=partition)
        self.producer.flush()

    def seen(self, topic):
        for place, messages in self.consumer.poll(100).items():
            self._seen[place.topic] += [json.loads(message.value) for message in messages]
        return self._seen[topic]

    def wait_for(self, topic, condition, timeout_s=90):
        wait_for(lambda: condition(self.seen(topic)), f"the expected records on {topic}", timeout_s)
        return self._seen[topic]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.producer.close(5)
        self.consumer.close()


class Proxy:
    """Passes connections on to a local port, until it is cut. With a TLS context it takes TLS."""

    def __init__(self, tls=None):
        self.port = free_port()
        self.target_port = None
        self._tls = tls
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
            near = self._tls.wrap_socket(near, server_side=True) if self._tls else near
            far = socket.create_connection(("127.0.0.1", self.target_port))
            self._sockets += [near, far]
            with near, far:
                if self._admits(near, far):
                    self._pump(near, far)

    def _admits(self, near, far):
        return True

    def _pump(self, near, far):
        with contextlib.suppress(ValueError):
            while True:
                for source in select.select([near, far], [], [])[0]:
                    if not (data := source.recv(1 << 20)):
                        return
                    (far if source is near else near).sendall(data)


class SaslProxy(Proxy):
    """Asks for SASL PLAIN before it passes a connection on, since Tansu cannot be given a first user."""

    API_VERSIONS = 18
    HANDSHAKE = 17
    AUTHENTICATE = 36

    def __init__(self, tls, username, password):
        super().__init__(tls)
        self._secret = f"\0{username}\0{password}".encode()

    def _admits(self, near, far):
        while request := _read_frame(near):
            api, version, correlation = struct.unpack(">hh4s", request[:8])
            if api == self.API_VERSIONS:
                _write_frame(far, request)
                _write_frame(near, _read_frame(far))
            elif api == self.HANDSHAKE:
                _write_frame(near, correlation + struct.pack(">hih5s", 0, 1, 5, b"PLAIN"))
            elif api == self.AUTHENTICATE and self._secret in request:
                # No error, no message, no challenge and no expiry, in each version's encoding.
                body = (b"\0\0\xff\xff" + bytes(4), b"\0\0\xff\xff" + bytes(12), b"\0\0\0\0\1" + bytes(9))[version]
                _write_frame(near, correlation + body)
                return True
            else:
                break
        return False


def _read_frame(connection):
    def read(size):
        data = b""
        while len(data) < size and (more := connection.recv(size - len(data))):
            data += more
        return data

    return read(int.from_bytes(read(4)))


def _write_frame(connection, frame):
    connection.sendall(len(frame).to_bytes(4) + frame)
