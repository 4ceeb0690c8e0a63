"""The settings of a worker as a process: where it listens, and what it keeps."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo

from rampwatch.agents.site import Duration
from rampwatch.settings.servers import ServerSettings
from rampwatch.settings.values import host_and_port

NO_ARCHIVE = "none"
_SQLITE = "sqlite:///"


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name := name.strip().lower().removesuffix(".")):
        raise ValueError("write a host name alone, with no scheme or port, like monitor.example.org")
    return name


def _archive_url(url: str, info: ValidationInfo) -> str:
    url = url.strip()
    if url.lower() == NO_ARCHIVE:
        return NO_ARCHIVE
    if (match := re.fullmatch(r"sqlite(?:\+pysqlite)?:///(.+)", url)) and match[1] != ":memory:":
        return f"{_SQLITE}{(info.context or {}).get('folder', Path()) / Path(match[1]).expanduser()}"
    if re.fullmatch(r"postgres(ql)?(\+\w+)?://(.*@)?(\[[0-9a-fA-F:.]+\]|[\w.-]*)(:\d{1,5})?([/?].*)?", url):
        return url
    raise ValueError('write it like sqlite:///archive.sqlite or postgresql://user@host:5432/database, or as "none"')


class OperationSettings(ServerSettings):
    http: Annotated[str, AfterValidator(host_and_port)] = Field("127.0.0.1:8470", description="Where to serve HTTP")
    http_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = Field(
        (), description="Names that browsers may use for the server, besides localhost and its addresses"
    )
    http_requests_per_s: int = Field(500, ge=1, description="From one client, with ten seconds' worth at once")

    archive: Annotated[str, AfterValidator(_archive_url)] | None = Field(
        None, description="The URL of the SQL archive; by default SQLite in data_dir"
    )
    retention_s: Duration = Field(
        "1830d", alias="retention", description="How long readings, alerts, incidents and the audit trail are archived"
    )
    forecast_retention_s: Duration = Field(
        "92d", alias="forecast_retention", description="How long forecasts and set-points are archived"
    )
    archive_queue_mb: float = Field(
        500, gt=0, description="Past this much waiting in Redis for the archive, forecasts are left out"
    )

    @property
    def archive_location(self) -> Path | str | None:
        """An SQLite file, PostgreSQL's URL, or None if no archive is kept."""
        if self.archive is None:
            return self.data_dir / "archive.sqlite"
        if self.archive.startswith(_SQLITE):
            return Path(self.archive.removeprefix(_SQLITE))
        return None if self.archive == NO_ARCHIVE else self.archive

    @property
    def http_host_and_port(self) -> tuple[str, int]:
        host, _, port = self.http.rpartition(":")
        return host.strip("[]"), int(port)
