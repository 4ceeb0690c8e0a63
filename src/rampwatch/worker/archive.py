"""A worker's part in the archive: it queues outputs, answers queries, watches the backlog, and may be the writer."""

import asyncio
import time
from contextlib import suppress
from functools import partial

from msgspec import json, msgpack
from redis.asyncio import Redis

from rampwatch.agents.runtime.archive import ArchiveConsumer, Retention
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.service.archive import ArchiveService
from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.settings.monitor import Settings
from rampwatch.streams.archive import reader
from rampwatch.streams.archive.database import Database
from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.archive.queue import ArchiveQueue, Entry
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.streams.redis.events import BEFORE_ALL, page_after
from rampwatch.streams.redis.keys import redis_key
from rampwatch.streams.redis.lease import while_leading
from rampwatch.worker.history import Histories

WATCH_EVERY_S = 2.0
COMPARE_EVERY_S = 5
# A backlog older than this is shown on every worker's console, and not only on the writer's.
BEHIND_AFTER_S = 60


def archive_database(settings: Settings) -> Database | None:
    """None if no archive is kept. Settings that name none need not have a `data_dir` that can be written."""
    if settings.archive_location is None:
        return None
    database = Database(settings.archive_location)
    return None if settings.archive is None and database.is_read_only else database


class Archiver:
    def __init__(self, status: WorkerStatus, redis: Redis) -> None:
        self._status = status
        self._redis = redis
        self._is_writer = False
        self._database = archive_database(status.settings)
        self.queue = ArchiveQueue(redis) if self._database else None
        self.service = ArchiveService(self._database, self.queue)
        if self._database is None and status.settings.archive is None:
            self._warn(
                "archive", f"no archive is kept, since {status.settings.data_dir} cannot be written; set `archive`"
            )

    async def write(self, service: FleetService) -> None:
        """Runs until it is cancelled, and writes whenever this worker holds the lease."""
        if self._database is None or self.queue is None:
            return
        settings = service.settings
        histories = Histories(settings)
        consumer = ArchiveConsumer(
            self._database,
            self.queue,
            self._status.health,
            Retention(settings.retention_s, settings.forecast_retention_s),
            {name: histories.exists_for(name) for name in settings.series},
            service.ramps_fields,
            partial(_journal_entries, service.context),
            self._hear_of_problem,
        )

        async def as_writer() -> None:
            self._is_writer = True
            try:
                await consumer.run()
            finally:
                self._is_writer = False
                self._status.warnings.pop("archive writer", None)

        await while_leading(self._redis, "archive", as_writer)

    async def watch_backlog(self) -> None:
        """Runs until it is cancelled."""
        if self.queue is None:
            return
        metrics = self._status.metrics
        while True:
            backlog = await self._status.health.retry(self.queue.backlog)
            age_s = time.time() - backlog.oldest_queued_at_s if backlog.oldest_queued_at_s else 0
            metrics.archive_backlog_bytes.set(backlog.size_bytes)
            metrics.archive_backlog_age_s.set(age_s)
            limit_mb = self._status.settings.archive_queue_mb
            self.queue.takes_forecasts = backlog.size_bytes <= limit_mb * 1e6
            if not self.queue.takes_forecasts:
                self._warn("archive backlog", f"over {limit_mb:g} MB wait for the archive, so it will lack forecasts")
            elif age_s > BEHIND_AFTER_S:
                self._warn("archive backlog", "the archive is behind; what it lacks waits in Redis")
            elif self._status.warnings.pop("archive backlog", None):
                log.info("the archive has caught up")
            await asyncio.sleep(WATCH_EVERY_S)

    async def watch_sharing(self) -> None:
        """Runs until it is cancelled, and warns if the worker that writes has another archive than this one."""
        key = redis_key(self._redis, "{archive}:identity")
        while self._database and self._status.settings.redis:
            await asyncio.sleep(COMPARE_EVERY_S)
            with suppress(ArchiveError, *TRANSIENT_ERRORS):
                own = (await in_thread(self._database.read, reader.identity)).encode()
                if self._is_writer:
                    await self._redis.set(key, own, ex=2 * COMPARE_EVERY_S)
                if await self._redis.get(key) in (own, None):
                    self._status.warnings.pop("archive sharing", None)
                else:
                    self._warn("archive sharing", "another worker writes to a different archive; name one in `archive`")

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _hear_of_problem(self, problem: str | None) -> None:
        if problem:
            self._warn("archive writer", f"{problem}; alerts go on, and what is to be archived waits in Redis")
        elif self._status.warnings.pop("archive writer", None):
            log.info("the archive works again")

    def _warn(self, key: str, warning: str) -> None:
        if self._status.warnings.get(key) != warning:
            log.warning("%s", warning)
        self._status.warnings[key] = warning


async def _journal_entries(context: AgentContext) -> list[Entry]:
    """The journal's events, and then the alerts that have been firing for longer than it goes back."""
    entries: list[Entry] = []
    while events := (await page_after(context.redis, entries[-1].id if entries else BEFORE_ALL)).events:
        entries += [Entry(event.id, msgpack.encode([(event.type, event.data)])) for event in events]
    firing = [("alert", json.encode(alert)) for alert in await context.journal.firing()]
    return [*entries, Entry(BEFORE_ALL, msgpack.encode(firing))]
