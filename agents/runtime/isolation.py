"""Runs steps that call torch or a solver: off the event loop, and with one site's trouble kept from the rest.

A site whose step is slow is set aside, and the others go on. Its records are stored with the batch, since the offsets
move past them, and it rejoins when its step has answered or has been given up on.
"""

import asyncio
import time
from functools import partial
from typing import Any, ClassVar

import msgspec
from msgspec import Struct

from rampwatch.agents.processor import Pace
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import AgentContext, Aside
from rampwatch.agents.runtime.runner import History, Runner, Work
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.streams.bus import Message

# A message that has waited this long is answered only if it is its site's newest.
HURRY_AFTER_S = 60.0
# After the first wait a step is slow, and after the second it has hung.
PATIENCE_S, PATIENCE_PER_READING_S = 0.25, 0.02
DEADLINE_S, DEADLINE_PER_READING_S = 5.0, 0.25
# A site whose step threw or hung is answered by its fallback for this long.
QUARANTINE_S = 300.0
# Past either of these the worker is overloaded, and waits for its slow steps instead of taking on more.
MAX_SLOW_STEPS, MAX_READINGS_ASIDE = 4, 200
ASIDE_FIELD = "set-aside"

Results = dict[str, list[Struct]]


class IsolatedRunner(Runner):
    decoder: ClassVar[msgspec.msgpack.Decoder]
    ready_while_loading = True
    sites_at_once: ClassVar[int] = 1

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, history)
        self._quarantined_until_s: dict[str, float] = {}
        self._slow_steps: set[asyncio.Task[Results | None]] = set()

    def take(self, work: list[tuple[Any, list[Any]]], pace: Pace) -> list[list[Struct]]:
        return [step.take(records, pace) for step, records in work]

    def readings_in(self, records: list[Any]) -> int:
        return len(records)

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        for record in self.decoder.decode(message.value):
            work[record.site].append(record)

    def aside_of(self, site: str) -> Aside | None:
        return task.aside.get(site) if (task := self.task_of(site)) else None

    async def resume(self, site: str, stored: dict[str, bytes]) -> None:
        if ASIDE_FIELD in stored:
            await self._work_off(site, self.decoder.decode(stored[ASIDE_FIELD]))

    async def compute(self, work: Work, waited_s: float) -> Results:
        for site in list(work):
            if aside := self.aside_of(site):
                aside.records += work.pop(site)
                self._store_aside(site, aside.records)
                if self.readings_in(aside.records) > MAX_READINGS_ASIDE:
                    self.schedule(partial(self._rejoin, site, aside), first=True)

        pace, now_s = Pace.HURRY if waited_s > HURRY_AFTER_S else Pace.FULL, time.monotonic()
        sound = [site for site in work if self._quarantined_until_s.get(site, 0) <= now_s]
        results: Results = {}
        for first in range(0, len(sound), self.sites_at_once):
            group = sound[first : first + self.sites_at_once]
            results |= await self._if_prompt({site: work[site] for site in group}, pace)
        for site in [site for site in work if site not in results and not self.aside_of(site)]:
            if outputs := await self._attempt({site: work[site]}, Pace.FALLBACK):
                results |= outputs
            else:
                await self.reload(site)
        return results

    async def _if_prompt(self, work: Work, pace: Pace) -> Results:
        """The outputs of the sites that answer in good time. Any other is set aside, or put in quarantine."""
        attempt = asyncio.create_task(self._attempt(work, pace))
        patience_s = PATIENCE_S + PATIENCE_PER_READING_S * sum(map(self.readings_in, work.values()))
        await asyncio.wait([attempt], timeout=patience_s if len(self._slow_steps) < MAX_SLOW_STEPS else None)
        if attempt.done() and (outputs := attempt.result()):
            return outputs

        if len(work) > 1:
            attempt.cancel()
            return await self._one_by_one(work, pace)
        [(site, records)] = work.items()
        if attempt.done():
            await self._quarantine(site)
        else:
            self._set_aside(site, Aside(list(records), len(records), attempt))
        return {}

    async def _one_by_one(self, work: Work, pace: Pace) -> Results:
        """Only apart can the site at fault be told from the rest. The group's thread keeps the old steps."""
        results: Results = {}
        for site, records in work.items():
            await self.reload(site)
            results |= await self._if_prompt({site: records}, pace)
        return results

    async def _attempt(self, work: Work, pace: Pace) -> Results | None:
        """None if it threw or hung. The steps that it used can then not be trusted."""
        try:
            async with asyncio.timeout(DEADLINE_S + DEADLINE_PER_READING_S * max(map(self.readings_in, work.values()))):
                outputs = await in_thread(self.take, [(self.processor_of(site), work[site]) for site in work], pace)
        except Exception as error:
            hung = isinstance(error, TimeoutError)
            log.error("%s agent %s on %s", self.name, "hung" if hung else "failed", list(work)[:5], exc_info=not hung)
            self.context.metrics.count_failure(self.name)
            return None
        return dict(zip(work, outputs, strict=True))

    async def _quarantine(self, site: str) -> None:
        self._quarantined_until_s[site] = time.monotonic() + QUARANTINE_S
        await self.reload(site)

    def _set_aside(self, site: str, aside: Aside) -> None:
        if task := self.task_of(site):
            task.aside[site] = aside
            self._store_aside(site, aside.records)
            self._slow_steps.add(aside.attempt)
            aside.attempt.add_done_callback(self._slow_steps.discard)
            aside.attempt.add_done_callback(lambda _: self.schedule(partial(self._rejoin, site, aside), first=True))

    def _store_aside(self, site: str, records: list[Any]) -> None:
        if task := self.task_of(site):
            task.mark(site, ASIDE_FIELD, msgspec.msgpack.encode(records) if records else None)

    async def _rejoin(self, site: str, aside: Aside) -> None:
        if not (task := self.task_of(site)) or task.aside.get(site) is not aside:
            return
        outputs = await aside.attempt
        del task.aside[site]
        if outputs:
            del aside.records[: aside.taken]
            self._store_aside(site, aside.records)
            await self.commit(outputs)
        else:
            await self._quarantine(site)
        await self._work_off(site, aside.records)

    async def _work_off(self, site: str, records: list[Any]) -> None:
        if records and self.processor_of(site):
            self._store_aside(site, [])
            await self.commit(await self.compute({site: records}, 0))
