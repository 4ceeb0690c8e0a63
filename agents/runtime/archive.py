"""Moves what is queued in Redis into the archive, on one worker of the fleet. No agent ever waits for it."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from sqlalchemy import exc
from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type

from rampwatch.agents.ramps.stored_state import stored_readings
from rampwatch.agents.runtime.assignment import HISTORY_FIELD
from rampwatch.agents.runtime.health import BACK_OFF, Health, log
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.streams.archive import reader, upkeep, writer
from rampwatch.streams.archive.database import Database
from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.archive.queue import ArchiveQueue, Entry
from rampwatch.streams.times import HOUR_S

# A pause after a short batch makes the next one longer, and so cheaper for each row.
GATHER_FOR_S = 0.2
# A batch takes many times its bytes in memory, so a backlog is worked off in small ones.
BATCH_BYTES = 300_000
MAX_BATCH_ENTRIES = 200
EXPIRE_EVERY_S = HOUR_S
# Copying and deleting go a few sites at a time, so that neither the queue nor the agents are kept waiting.
SITES_AT_ONCE = 50


@dataclass(frozen=True)
class Retention:
    """How far back from a site's newest reading its records are kept."""

    records_s: int
    # Of forecasts and set-points.
    plans_s: int


@dataclass
class ArchiveConsumer:
    database: Database
    queue: ArchiveQueue
    health: Health
    retention: Retention
    # The sites and groups of the settings, and whether each has a `history` to load.
    has_history: Mapping[str, bool]
    # The stored fields that hold a site's or group's readings.
    fields_of: Callable[[str], Awaitable[dict[str, bytes]]]
    # What the journal holds, for an archive that is new.
    journal_entries: Callable[[], Awaitable[list[Entry]]]
    # Hears what is wrong with the archive, and None once it works.
    on_problem: Callable[[str | None], None]

    async def run(self) -> None:
        """Runs until it is cancelled. No fault of the archive may stop the worker, and with it the alerts."""

        def report(state: RetryCallState) -> None:
            error = state.outcome and state.outcome.exception()
            self.on_problem(str(error) if isinstance(error, ArchiveError) else f"the archive failed ({error!r:.200})")

        await AsyncRetrying(retry=retry_if_exception_type(Exception), wait=BACK_OFF, before_sleep=report)(self._work)

    async def _work(self) -> None:
        archived = await in_thread(self.database.read, reader.all_series)
        if not any(series.is_copied for series in archived.values()):
            await in_thread(self._write, await self.health.retry(self.journal_entries))
        to_copy = deque(name for name in self.has_history if not self._is_copied(name, archived.get(name)))
        to_expire: deque[tuple[str, int]] = deque()
        expire_at_s = time.monotonic()
        count = 1
        while True:
            entries = await self.health.retry(partial(self.queue.oldest, count, 1 if to_copy or to_expire else 1000))
            has_more = len(entries) == count
            if entries:
                count = _next_count(entries)
                asked = await in_thread(self._write, entries)
                await self.health.retry(partial(self.queue.remove, entries))
                to_copy += [name for name in asked if name in self.has_history and name not in to_copy]
            self.on_problem(None)
            if has_more:
                continue
            await self._copy_some(to_copy)
            if time.monotonic() >= expire_at_s:
                expire_at_s = time.monotonic() + EXPIRE_EVERY_S
                to_expire = deque(await in_thread(self._begin_expiry))
            if to_expire:
                await in_thread(self._expire, [to_expire.popleft() for _ in range(min(SITES_AT_ONCE, len(to_expire)))])
            elif entries or to_copy:
                await asyncio.sleep(GATHER_FOR_S)

    def _write(self, entries: Sequence[Entry]) -> list[str]:
        """An entry that cannot be written is left out, since it would hold up all later ones for ever."""
        try:
            with self.database.transaction(writes=True) as connection:
                return writer.write_entries(connection, entries)
        except (exc.StatementError, ValueError, OverflowError) as error:
            if len(entries) > 1:
                return [name for entry in entries for name in self._write([entry])]
            log.error("the archive cannot take entry %s of its queue, which is left out: %.300s", entries[0].id, error)
            return []

    def _is_copied(self, name: str, series: reader.Series | None) -> bool:
        return series is not None and (series.is_history_copied if self.has_history[name] else series.is_copied)

    async def _copy_some(self, to_copy: deque[str]) -> None:
        """Copy readings that never came through the queue: those from before the archive, a `history` or an import."""
        until_s = time.monotonic() + GATHER_FOR_S
        for _ in range(min(SITES_AT_ONCE, len(to_copy))):
            name = to_copy.popleft()
            fields = await self.health.retry(partial(self.fields_of, name))
            if self.has_history[name] and HISTORY_FIELD not in fields:
                to_copy.append(name)
            else:
                await in_thread(self._copy, name, fields)
            if time.monotonic() > until_s:
                return

    def _copy(self, name: str, fields: dict[str, bytes]) -> None:
        try:
            readings = stored_readings(fields)
        except Exception as error:  # One site's damaged state must not stop the archive, let alone the worker.
            log.error("the stored readings of %r cannot be copied to the archive: %r", name, error)
            return
        with self.database.transaction(writes=True) as connection:
            writer.copy_readings(connection, name, readings)
            writer.mark_copied(connection, name, is_copied=True, is_history_copied=HISTORY_FIELD in fields)

    def _begin_expiry(self) -> list[tuple[str, int]]:
        """Each site and the time that its retention counts back from: the fleet's newest, if it has been removed."""
        now_s = int(time.time())
        with self.database.transaction(writes=True) as connection:
            upkeep.delete_expired_audit(connection, now_s - self.retention.records_s)
            newest_s = {
                name: min(series.newest_s or 0, now_s) for name, series in reader.all_series(connection).items()
            }
        fleet_s = max(newest_s.values(), default=0)
        return [(name, time_s if name in self.has_history else fleet_s) for name, time_s in newest_s.items()]

    def _expire(self, sites: list[tuple[str, int]]) -> None:
        retention = self.retention
        with self.database.transaction(writes=True) as connection:
            for name, newest_s in sites:
                upkeep.delete_expired(connection, name, newest_s - retention.records_s, newest_s - retention.plans_s)


def _next_count(entries: Sequence[Entry]) -> int:
    """How many entries like these make a batch. It grows by steps, since the next may be far larger."""
    mean_bytes = sum(len(entry.packed) for entry in entries) / len(entries)
    return max(1, min(int(BATCH_BYTES / mean_bytes), 4 * len(entries) + 4, MAX_BATCH_ENTRIES))
