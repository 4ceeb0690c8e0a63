"""The fleet's past, for the HTTP server. Times are seconds since 1970, and a period includes its start, not its end."""

import asyncio
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, TypeVar

from msgspec import json

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.streams.archive import reader
from rampwatch.streams.archive.database import Database
from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.archive.queue import ArchiveQueue
from rampwatch.streams.archive.records import ArchivedReading, AuditEntry, IncidentHistory, SiteHistory, Snapshot
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS

# How long a query waits for what was queued before it, so that an operator sees their own action.
QUEUE_WAIT_S = 1.0
# How long a site's history waits in all for its readings to be copied from Redis, as just after an upgrade.
COPY_WAIT_S = 1.5
POLL_EVERY_S = 0.03
QUERIES_AT_ONCE = 4

T = TypeVar("T")


class ArchiveService:
    """Its queries raise ArchiveError while the archive is down. Without a database, the archive is turned off."""

    def __init__(self, database: Database | None = None, queue: ArchiveQueue | None = None) -> None:
        self._database = database
        self._queue = queue
        self._queries = asyncio.Semaphore(QUERIES_AT_ONCE)

    async def history(
        self, site: str, from_s: int, to_s: int, known_at_s: int | None = None, with_forecasts: bool = True
    ) -> SiteHistory:
        """With `known_at_s`, as it stood then. Set-points come and go with the forecasts."""
        return await self._query(reader.history, site, from_s, to_s, known_at_s, with_forecasts, copied_site=site)

    async def readings(
        self, sites: Collection[str], from_s: int, to_s: int, known_at_s: int | None = None
    ) -> dict[str, list[ArchivedReading]]:
        return await self._query(reader.readings, sites, from_s, to_s, known_at_s)

    async def alerts(self, site: str | None, from_s: int, to_s: int) -> list[Alert]:
        return await self._query(reader.alerts, site, from_s, to_s)

    async def snapshot(self, sites: Collection[str], at_s: int) -> Snapshot:
        return await self._query(reader.snapshot, sites, at_s)

    async def incidents(self, from_s: int, to_s: int) -> list[Incident]:
        return await self._query(reader.incidents, from_s, to_s)

    async def incident(self, incident_id: str) -> IncidentHistory | None:
        return await self._query(reader.incident, incident_id)

    async def knows(self, site: str) -> bool:
        return await self._query(reader.one_series, site) is not None

    async def audit(
        self, from_s: int | None = None, to_s: int | None = None, subject: str | None = None, limit: int = 1000
    ) -> list[AuditEntry]:
        """Newest first."""
        return await self._query(reader.audit, from_s, to_s, None if subject is None else [subject], limit)

    async def record_action(
        self, who: str, action: str, subject: str, note: str = "", site: str | None = None, detail: str = ""
    ) -> None:
        """It goes through Redis, so it works while the archive is down."""
        if self._queue:
            entry = AuditEntry(datetime.now(UTC), who, action, subject, note, site, detail)
            await self._queue.add_items([("action", json.encode(entry))])

    async def _query(self, query: Callable[..., T], *arguments: Any, copied_site: str | None = None) -> T:
        if self._database is None:
            raise ArchiveError("this monitor keeps no archive; set `archive` in its settings")
        await in_thread(self._database.open)
        deadline_s = time.monotonic() + COPY_WAIT_S
        await self.wait_for_queue()
        async with self._queries:
            while copied_site is not None and time.monotonic() < deadline_s:
                series = await in_thread(self._database.read, reader.one_series, copied_site)
                if series and series.is_copied:
                    break
                await asyncio.sleep(POLL_EVERY_S)
            return await in_thread(self._database.read, query, *arguments)

    async def wait_for_queue(self) -> None:
        """Until what is queued now has been archived, or for a second. The past can be shown without Redis."""
        with suppress(*TRANSIENT_ERRORS):
            async with asyncio.timeout(QUEUE_WAIT_S):
                if self._queue and (newest_id := await self._queue.newest_id()):
                    while await self._queue.holds(newest_id):  # noqa: ASYNC110
                        await asyncio.sleep(POLL_EVERY_S)
