"""The settings that say where Kafka and Redis are."""

import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from rampwatch.agents.site import Duration
from rampwatch.settings.values import LocalFile, LocalPath, host_and_port
from rampwatch.streams.kafka.cluster import Cluster


def _addresses(text: str) -> str:
    return ",".join(host_and_port(part.strip().removeprefix("kafka://")) for part in text.split(","))


def _redis_url(url: str) -> str:
    if not re.fullmatch(
        r"rediss?://(.*@)?(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?(/\d*)?(\?.*)?|unix://.+", url.strip()
    ):
        raise ValueError("write it as a URL, like redis://127.0.0.1:6379/0, or rediss:// for TLS")
    return url.strip()


class ServerSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)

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
    redis_cluster: bool = Field(False, description="The URL is a node of a Redis Cluster")
    data_dir: LocalPath = Field(Path("rampwatch-data"), description="Where the embedded server keeps its data")

    @model_validator(mode="after")
    def _servers_fit(self) -> Self:
        if self.redis_ca_file and not (self.redis or "").startswith("rediss://"):
            raise ValueError("redis_ca_file needs a redis URL that starts with rediss://")
        if self.redis_cluster and not self.redis:
            raise ValueError("redis_cluster needs the URL of one node in redis")
        return self

    @cached_property
    def cluster(self) -> Cluster | None:
        tls = self.kafka_tls or bool(self.kafka_ca_file or self.kafka_certificate_file)
        files = (self.kafka_ca_file, self.kafka_certificate_file)
        return Cluster(self.kafka, tls, *files, self.kafka_sasl) if self.kafka else None
