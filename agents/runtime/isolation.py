"""Runs processors that call torch or a solver: off the event loop, and with one site's trouble kept from the rest.

A site whose processor is slow is deferred, and the others go on. Its records are stored with the batch, since the
offsets move past them, and they are processed when its processor has answered or has been given up on.
"""

import asyncio
import time
from functools import partial
from typing import Any, ClassVar

import msgspec
from msgspec import Struct

from rampwatch.agents.processor import Pace
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import AgentContext, DeferredWork
from rampwatch.agents.runtime.runner import History, Runner, Work
from rampwatch.agents.runtime.threads import in_thread_within
from rampwatch.streams.bus import Message

# A message that has waited this long is answered only if it is its site's newest.
CATCH_UP_AFTER_S = 60.0
# After the first wait a processor is slow, and after the second it has hung.
SLOW_AFTER_S = 0.25
SLOW_AFTER_PER_READING_S = 0.02
DEADLINE_S = 5.0
DEADLINE_PER_READING_S = 0.25
# A site whose processor threw or hung is answered by its fallback for this long.
QUARANTINE_S = 300.0
# Past either of these the worker is overloaded, and waits for its slow processors instead of taking on more.
MAX_SLOW_ATTEMPTS = 4
MAX_DEFERRED_READINGS = 200
# The stored field that holds a site's deferred records.
DEFERRED_FIELD = "set-aside"

Results = dict[str, list[Struct]]


class IsolatedRunner(Runner):
    decoder: ClassVar[msgspec.msgpack.Decoder]
    ready_while_loading = True
    resume_fields = frozenset({DEFERRED_FIELD})
    gives_way_for_s = 15.0
    sites_at_once: ClassVar[int] = 1

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, history)
        self._quarantined_until_s: dict[str, float] = {}
        self._slow_attempts: set[asyncio.Task[Results | None]] = set()

    def take(self, work: list[tuple[Any, list[Any]]], pace: Pace) -> list[list[Struct]]:
        return [processor.take(records, pace) for processor, records in work]

    def readings_in(self, records: list[Any]) -> int:
        return len(records)

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        for record in self.decoder.decode(message.value):
            work[record.site].append(record)

    def deferred_of(self, site: str) -> DeferredWork | None:
        return task.deferred.get(site) if (task := self.task_of(site)) else None

    async def resume(self, site: str, stored: dict[str, bytes]) -> None:
        if DEFERRED_FIELD in stored:
            await self._process_deferred(site, self.decoder.decode(stored[DEFERRED_FIELD]))

    async def compute(self, work: Work, waited_s: float) -> Results:
        for site in list(work):
            if deferred := self.deferred_of(site):
                deferred.records += work.pop(site)
                self._store_deferred(site, deferred.records)
                if self.readings_in(deferred.records) > MAX_DEFERRED_READINGS:
                    self.schedule(partial(self._finish_deferred, site, deferred), first=True)

        pace = Pace.HURRY if waited_s > CATCH_UP_AFTER_S else Pace.FULL
        now_s = time.monotonic()
        healthy = [site for site in work if self._quarantined_until_s.get(site, 0) <= now_s]
        give_way_until_s = time.time() - max(waited_s, 0) + self.gives_way_for_s
        results: Results = {}
        for first in range(0, len(healthy), self.sites_at_once):
            await self.context.priority.give_way(give_way_until_s)
            group = healthy[first : first + self.sites_at_once]
            results |= await self._run_or_defer({site: work[site] for site in group}, pace)
        for site in [site for site in work if site not in results and not self.deferred_of(site)]:
            if outputs := await self._attempt({site: work[site]}, Pace.FALLBACK):
                results |= outputs
            else:
                await self.reload(site)
                results[site] = [self.reject(site, "its fallback failed too", record) for record in work[site]]
        return results

    async def _run_or_defer(self, work: Work, pace: Pace) -> Results:
        """The outputs of the sites that answer in good time. Any other is deferred, or put in quarantine."""
        slow_after_s = SLOW_AFTER_S + SLOW_AFTER_PER_READING_S * sum(map(self.readings_in, work.values()))
        if len(work) > 1:
            return await self._attempt(work, pace, slow_after_s) or await self._one_by_one(work, pace)

        [(site, records)] = work.items()
        attempt = asyncio.create_task(self._attempt(work, pace))
        await asyncio.wait([attempt], timeout=slow_after_s if len(self._slow_attempts) < MAX_SLOW_ATTEMPTS else None)
        if not attempt.done():
            self._defer(site, DeferredWork(list(records), len(records), attempt))
        elif outputs := attempt.result():
            return outputs
        else:
            await self._quarantine(site)
        return {}

    async def _one_by_one(self, work: Work, pace: Pace) -> Results:
        """Only apart can the site at fault be told from the rest. The group's thread keeps the old processors."""
        results: Results = {}
        for site, records in work.items():
            await self.reload(site)
            results |= await self._run_or_defer({site: records}, pace)
        return results

    async def _attempt(self, work: Work, pace: Pace, limit_s: float | None = None) -> Results | None:
        """None if it threw or ran out of time. The processors that it used can then not be trusted."""
        limit_s = limit_s or DEADLINE_S + DEADLINE_PER_READING_S * sum(map(self.readings_in, work.values()))
        try:
            pairs = [(self.processor_of(site), records) for site, records in work.items()]
            outputs = await in_thread_within(limit_s, self.take, pairs, pace)
        except Exception as error:
            hung = isinstance(error, TimeoutError)
            # Of several sites that ran out of time together, each gets its own chance first.
            if len(work) == 1 or not hung:
                verb = "hung" if hung else "failed"
                log.error("%s agent %s on %s", self.name, verb, list(work)[:5], exc_info=not hung)
                self.context.metrics.count_failure(self.name)
            return None
        return dict(zip(work, outputs, strict=True))

    async def _quarantine(self, site: str) -> None:
        self._quarantined_until_s[site] = time.monotonic() + QUARANTINE_S
        await self.reload(site)

    def _defer(self, site: str, deferred: DeferredWork) -> None:
        if task := self.task_of(site):
            task.deferred[site] = deferred
            self._store_deferred(site, deferred.records)
            self._slow_attempts.add(deferred.attempt)
            deferred.attempt.add_done_callback(self._slow_attempts.discard)
            deferred.attempt.add_done_callback(
                lambda _: self.schedule(partial(self._finish_deferred, site, deferred), first=True)
            )

    def _store_deferred(self, site: str, records: list[Any]) -> None:
        if task := self.task_of(site):
            task.set_field(site, DEFERRED_FIELD, msgspec.msgpack.encode(records) if records else None)

    async def _finish_deferred(self, site: str, deferred: DeferredWork) -> None:
        if not (task := self.task_of(site)) or task.deferred.get(site) is not deferred:
            return
        outputs = await deferred.attempt
        del task.deferred[site]
        if outputs:
            del deferred.records[: deferred.taken]
            self._store_deferred(site, deferred.records)
            await self.commit(outputs)
        else:
            await self._quarantine(site)
        await self._process_deferred(site, deferred.records)

    async def _process_deferred(self, site: str, records: list[Any]) -> None:
        if records and self.processor_of(site):
            self._store_deferred(site, [])
            await self.commit(await self.compute({site: records}, 0))
