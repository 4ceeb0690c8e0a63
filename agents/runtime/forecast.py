"""The forecast agent, live. Forecasts are batched across sites, and networks train in the background."""

import asyncio
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any

import msgspec
from msgspec import Struct

from rampwatch.agents.forecast.processor import ForecastProcessor, take_many
from rampwatch.agents.processor import Pace, SiteProcessor
from rampwatch.agents.ramps.processor import checked_of
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.isolation import IsolatedRunner, Results
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.runner import TICK_S, History
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.readings import Checked, Inbound

# Training that takes longer has hung, and the next site gets its turn.
TRAINING_DEADLINE_S = 1800.0


class ForecastRunner(IsolatedRunner):
    name = "forecast"
    topics = (topics.CHECKED,)
    decoder = msgspec.msgpack.Decoder(list[Checked])
    sites_at_once = 250

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, history)
        # Sites that have had records since they were last asked whether to train, in the order of asking.
        self._to_ask: dict[str, None] = {}
        self._training: asyncio.Task[None] | None = None

    def open(self, site: Site, stored: dict[str, bytes]) -> ForecastProcessor:
        if "weights" in stored:
            # Importing torch takes seconds, which must not count against the first forecast's deadline.
            import_module("rampwatch.models.forecast.network")
        return ForecastProcessor(site, stored)

    def learn(self, site: Site, processor: ForecastProcessor, history: Iterator[Inbound]) -> None:
        processor.learn_history(list(checked_of(site, history)))

    def take(self, work: list[tuple[ForecastProcessor, list[Checked]]], pace: Pace) -> list[list[Struct]]:
        return take_many(work, pace)

    def readings_in(self, records: list[Checked]) -> int:
        return sum(len(record.readings) for record in records)

    async def commit(self, results: Results, others: dict[int, list[Struct]] | None = None) -> None:
        await super().commit(results, others)
        self._to_ask.update(dict.fromkeys(results))
        self._train_next()

    def _train_next(self) -> None:
        while self._to_ask and self._training is None:
            site = next(iter(self._to_ask))
            del self._to_ask[site]
            task = self.task_of(site)
            processor = self.processor_of(site)
            if task and processor and site not in task.deferred and (job := processor.training_job()):
                self._training = asyncio.create_task(self._train(site, task.processors, job))

    async def _train(self, site: str, processors: dict[str, SiteProcessor], job: Callable[[], Any]) -> None:
        trained = None
        try:
            async with asyncio.timeout(TRAINING_DEADLINE_S):
                trained = await in_thread(job)
        except Exception:
            log.exception("forecast agent: training failed on %r", site)
            self.context.metrics.count_failure(self.name)
        self.schedule(partial(self._adopt, site, processors, trained))

    async def _adopt(self, site: str, processors: dict[str, SiteProcessor], trained: Any) -> None:
        if self.deferred_of(site):
            asyncio.get_running_loop().call_later(
                TICK_S, self.schedule, partial(self._adopt, site, processors, trained)
            )
            return
        # A task has other processors once another worker, or an import, has changed its sites.
        if trained is not None and (task := self.task_of(site)) and task.processors is processors:
            await in_thread(self.processor_of(site).adopt, trained)
            await self.commit({site: []})
        self._training = None
        self._train_next()
