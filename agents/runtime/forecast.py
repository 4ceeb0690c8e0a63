"""The forecast agent, live. Forecasts are batched across sites, and networks train in the background."""

import asyncio
import time
from collections.abc import Collection, Iterator
from functools import partial
from importlib import import_module
from itertools import chain, islice

import msgspec
from msgspec import Struct

from rampwatch.agents.forecast.group_history import GroupHistories
from rampwatch.agents.forecast.peers import Family, family, snapshots
from rampwatch.agents.forecast.processor import PERSISTENCE, ForecastProcessor, take_many
from rampwatch.agents.forecast.training import MAX_SITES, Snapshot, Trained, train
from rampwatch.agents.forecast.weather_fit import REASON as WEATHER_MISFIT
from rampwatch.agents.processor import Pace
from rampwatch.agents.ramps.processor import checked_of
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.isolation import IsolatedRunner, Results
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.runner import TICK_S, History
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.readings import Checked, Inbound

# Training that takes longer has hung, and the next sites get their turn.
TRAINING_DEADLINE_S = 1800.0
# A forecast costs several times less in a batch than alone, so a large fleet's readings are left to gather.
PAUSE_PER_SITE_S = 0.001
MAX_PAUSE_S = 1.0


class ForecastRunner(IsolatedRunner):
    name = "forecast"
    topics = (topics.CHECKED,)
    decoder = msgspec.msgpack.Decoder(list[Checked])
    sites_at_once = 250

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, self._history_or_members)
        self._history_files = history
        # Held only while partitions load.
        self._group_histories: GroupHistories | None = None
        # The sites whose training is due, in their order of waiting.
        self._due: dict[str, None] = {}
        self._training: asyncio.Task[None] | None = None
        # Sites whose last training failed. They train alone, so that they cannot hold up others.
        self._failed: set[str] = set()
        # For sites that train while they load: the peer whose weights have seen most.
        self._best_peers: dict[Family, Snapshot] = {}
        self._origins: dict[str, str] = {}

    def open(self, site: Site, stored: dict[str, bytes]) -> ForecastProcessor:
        if "weights" in stored:
            # Importing torch takes seconds, which must not count against the first forecast's deadline.
            import_module("rampwatch.models.forecast.network")
        processor = ForecastProcessor(site, stored)
        self._offer_as_peer(processor)
        return processor

    def learn(self, site: Site, processor: ForecastProcessor, history: Iterator[Inbound]) -> None:
        groups = self._group_histories or GroupHistories(self.context.fleet, self._history_files)
        self._group_histories = groups
        readings = groups.readings(site.name) if site.name in self.context.fleet.groups else checked_of(site, history)
        peer = self._best_peers.get(self._family(processor) or ())
        processor.learn_history(chain(readings, groups.neighbours(site.name)), [peer] if peer else [])
        if processor.model:
            log.info("forecast agent: trained a model for %r on %d readings", site.name, processor.good_readings)
        self._offer_as_peer(processor)

    def take(self, work: list[tuple[ForecastProcessor, list[Checked]]], pace: Pace) -> list[list[Struct]]:
        return take_many(work, pace)

    def readings_in(self, records: list[Checked]) -> int:
        return sum(len(record.readings) + len(record.neighbours) for record in records)

    def pause_s(self, messages: int) -> float:
        return min(PAUSE_PER_SITE_S * sum(len(task.processors) for task in self.tasks.values()), MAX_PAUSE_S)

    def resets_silence(self, records: list[Checked]) -> bool:
        return any(record.readings for record in records)

    def owns_alert(self, alert: Alert) -> bool:
        return alert.kind == "forecast" or alert.reason == WEATHER_MISFIT

    def firing_ids(self, processor: ForecastProcessor) -> Collection[str]:
        return processor.firing_ids()

    async def commit(self, results: Results, others: dict[int, list[Struct]] | None = None) -> None:
        await super().commit(results, others)
        for site, outputs in results.items():
            self._log_origin(outputs)
            if (processor := self.processor_of(site)) and processor.is_training_due:
                self._due[site] = None
        self._train_next()

    async def tick(self) -> None:
        await super().tick()
        if not self.assignment.is_loading:
            self._group_histories = None

    def _history_or_members(self, name: str) -> Iterator[Inbound] | None:
        """A group has history if any of its sites has. `learn` then adds it up."""
        if (group := self.context.fleet.groups.get(name)) is None:
            return self._history_files(name)
        return iter(()) if any(self._history_files(site) is not None for site in group.signs) else None

    def _log_origin(self, outputs: list[Struct]) -> None:
        for forecast in (output for output in outputs if isinstance(output, Forecast)):
            before = self._origins.get(forecast.site, forecast.origin)
            self._origins[forecast.site] = forecast.origin
            if forecast.origin == before:
                continue
            if forecast.origin == PERSISTENCE or forecast.note:
                why = f" {forecast.note}" if forecast.note else ""
                log.warning("forecast agent: %r has fallen back to %s.%s", forecast.site, forecast.origin, why)
            else:
                log.info("forecast agent: %r is now forecast by %s", forecast.site, forecast.origin)

    def _family(self, processor: ForecastProcessor) -> Family | None:
        return family(processor, self.context.fleet)

    def _offer_as_peer(self, processor: ForecastProcessor) -> None:
        if processor.model and (key := self._family(processor)):
            best = self._best_peers.get(key)
            if not (best and best.model) or processor.model.examples_seen > best.model.examples_seen:
                self._best_peers[key] = processor.snapshot()

    def _idle_processor(self, site: str) -> ForecastProcessor | None:
        """None if the site has gone, or another thread is at work on it."""
        return None if self.deferred_of(site) else self.processor_of(site)

    def _train_next(self) -> None:
        while self._due and self._training is None:
            if batch := self._next_to_train():
                key = self._family(batch[0]) if batch[0].site.name not in self._failed else None
                here = (self._idle_processor(site) for task in self.tasks.values() for site in task.processors)
                peers = (peer for peer in here if key and peer and self._family(peer) == key)
                self._training = asyncio.create_task(self._train(batch, *snapshots(batch, peers)))

    def _next_to_train(self) -> list[ForecastProcessor]:
        """The site that has waited longest, and others of its family that wait."""
        site = next(iter(self._due))
        del self._due[site]
        if not ((first := self._idle_processor(site)) and first.is_training_due):
            return []
        key = self._family(first)
        if site in self._failed or (key is None and first.model is None):
            return [first]
        waiting = (self._idle_processor(other) for other in self._due if other not in self._failed)
        # A first fit takes a site in no group seconds, for which the others' new weights should not wait.
        alike = (
            one for one in waiting if one and one.is_training_due and (key or one.model) and self._family(one) == key
        )
        batch = [first, *islice(alike, MAX_SITES - 1)]
        for processor in batch[1:]:
            del self._due[processor.site.name]
        return batch

    async def _train(self, batch: list[ForecastProcessor], due: list[Snapshot], peers: list[Snapshot]) -> None:
        sites = [processor.site.name for processor in batch]
        started_s = time.monotonic()
        results: dict[ForecastProcessor, Trained] = {}
        try:
            async with asyncio.timeout(TRAINING_DEADLINE_S):
                results = dict(zip(batch, await in_thread(train, due, peers), strict=True))
            self._failed.difference_update(sites)
        except Exception:
            log.exception("forecast agent: training failed on %s", sites)
            self.context.metrics.count_failure(self.name)
            self._failed.update(sites)
        if fitted := [one.site.name for one, trained in results.items() if trained.widening is not None]:
            took_s = time.monotonic() - started_s
            log.info("forecast agent: trained a model for %s in %.1f s", ", ".join(map(repr, fitted)), took_s)
        self.schedule(partial(self._finish_training, results))

    async def _finish_training(self, results: dict[ForecastProcessor, Trained]) -> None:
        await self._adopt(results)
        self._training = None
        self._train_next()

    async def _adopt(self, results: dict[ForecastProcessor, Trained]) -> None:
        # A site has another processor once another worker, an import or new settings have changed it.
        current = {one: trained for one, trained in results.items() if self.processor_of(one.site.name) is one}
        busy = {one: current.pop(one) for one in list(current) if self.deferred_of(one.site.name)}
        if busy:
            asyncio.get_running_loop().call_later(TICK_S, self.schedule, partial(self._adopt, busy))
        if current:
            await in_thread(_adopt_all, current)
            await self.commit({processor.site.name: [] for processor in current})


def _adopt_all(results: dict[ForecastProcessor, Trained]) -> None:
    for processor, trained in results.items():
        processor.adopt(trained)
