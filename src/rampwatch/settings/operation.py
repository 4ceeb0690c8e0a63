"""The settings of a worker as a process: where it listens, and what it keeps."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from rampwatch.settings.servers import ServerSettings
from rampwatch.settings.values import host_and_port


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name := name.strip().lower().removesuffix(".")):
        raise ValueError("write a host name alone, with no scheme or port, like monitor.example.org")
    return name


class OperationSettings(ServerSettings):
    http: Annotated[str, AfterValidator(host_and_port)] = Field("127.0.0.1:8470", description="Where to serve HTTP")
    http_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = Field(
        (), description="Names that browsers may use for the server, besides localhost and its addresses"
    )
    http_requests_per_s: int = Field(500, ge=1, description="From one client, with ten seconds' worth at once")

    @property
    def http_host_and_port(self) -> tuple[str, int]:
        host, _, port = self.http.rpartition(":")
        return host.strip("[]"), int(port)
