"""How to reach Kafka, and what a deployment's topics and consumer groups are called there."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiokafka
from kafka.errors import KafkaError

from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.errors import InputError
from rampwatch.streams.topics import DEFAULT_NAMESPACE, in_namespace

USERNAME_VARIABLE = "RAMPWATCH_KAFKA_USERNAME"
PASSWORD_VARIABLE = "RAMPWATCH_KAFKA_PASSWORD"
TIMEOUT_S = 10


@dataclass(frozen=True)
class Cluster:
    """Where the brokers are, and how to log in."""

    address: str
    tls: bool = False
    ca_file: Path | None = None
    certificate_file: Path | None = None
    sasl_mechanism: str | None = None
    namespace: str = DEFAULT_NAMESPACE

    def topic_name(self, topic: str) -> str:
        return in_namespace(topic, self.namespace)

    def group_name(self, agent: str) -> str:
        return f"{self.namespace}-{agent}"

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
        except UnreachableError:
            raise
        except (KafkaError, aiokafka.errors.KafkaError, OSError) as error:
            raise UnreachableError(f"Kafka at {self.address} cannot be used ({type(error).__name__})") from error

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file:
                context.load_cert_chain(self.certificate_file)
        except OSError as error:
            raise InputError(f"kafka_ca_file or kafka_certificate_file: {error}; give PEM files") from None
        return context
