"""The settings that say where Kafka and Redis are."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from rampwatch.agents.site import Duration
from rampwatch.settings.values import LocalFile, host_and_port
from rampwatch.streams.feeds.settings.common import LocalPath
from rampwatch.streams.kafka.cluster import Cluster
from rampwatch.streams.redis.address import parse_address
from rampwatch.streams.topics import DEFAULT_NAMESPACE


def _addresses(text: str) -> str:
    return ",".join(host_and_port(part.strip().removeprefix("kafka://")) for part in text.split(","))


def _redis_url(url: str) -> str:
    parse_address(url.strip())
    return url.strip()


def _namespace(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", name):
        raise ValueError("write up to 100 letters, digits, dots, dashes and underscores, like rampwatch-east")
    return name


class ServerSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)

    namespace: Annotated[str, AfterValidator(_namespace)] = Field(
        DEFAULT_NAMESPACE, description="Begins every topic, consumer group and Redis key"
    )

    kafka: Annotated[str, AfterValidator(_addresses)] | None = Field(None, description="Brokers, separated by commas")
    kafka_tls: bool = Field(False, description="Speak TLS to the brokers")
    kafka_ca_file: LocalFile | None = Field(None, description="Certificates to trust in place of the system's")
    kafka_certificate_file: LocalFile | None = Field(None, description="This client's certificate and key, in PEM")
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = Field(None, description="SASL mechanism")
    partitions: int = Field(8, ge=1, le=10_000, description="Of topics that do not exist yet; the most workers")
    session_timeout_s: Duration = Field(
        "10s", alias="session_timeout", description="Silence after which a worker loses its partitions"
    )

    redis: Annotated[str, AfterValidator(_redis_url)] | None = Field(None, description="URL; else an embedded server")
    redis_ca_file: LocalFile | None = Field(None, description="Certificates to trust for rediss://")
    redis_cluster: bool = Field(False, description="The URL names nodes of a Redis Cluster")
    data_dir: LocalPath = Field(Path("rampwatch-data"), description="Where the embedded server keeps its data")

    @model_validator(mode="after")
    def _servers_fit(self) -> Self:
        address = parse_address(self.redis) if self.redis else None
        if self.redis_ca_file and not (address and address.uses_tls):
            raise ValueError("redis_ca_file needs a redis URL that starts with rediss://")
        if self.redis_cluster and (not address or address.service):
            raise ValueError(
                "redis_cluster needs the URL of one or more nodes in redis, like redis://one:6379,two:6379"
            )
        if address and len(address.hosts) > 1 and not (address.service or self.redis_cluster):
            raise ValueError("redis names several hosts; add redis_cluster = true, or begin it with redis+sentinel://")
        return self

    @cached_property
    def cluster(self) -> Cluster | None:
        tls = self.kafka_tls or bool(self.kafka_ca_file or self.kafka_certificate_file)
        files = (self.kafka_ca_file, self.kafka_certificate_file)
        return Cluster(self.kafka, tls, *files, self.kafka_sasl, self.namespace) if self.kafka else None
