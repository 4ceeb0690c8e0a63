"""The partitions that a runner owns: claiming them, opening their sites, and letting them go.

A partition that is gained loads in the background, so a rebalance holds up only the partitions that move.
"""

import asyncio
import gc
import time
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING

from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.runtime.bad_records import describe
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import PartitionTask
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.agents.site import Site
from rampwatch.streams.errors import InputError
from rampwatch.streams.redis.partition_store import FencedError
from rampwatch.streams.topics import home_partition

if TYPE_CHECKING:
    from rampwatch.agents.runtime.runner import Runner

# The stored field that says a site's history has been loaded.
HISTORY_FIELD = "history-loaded"
SITES_OPENED_AT_ONCE = 20


class Assignment:
    """Its coroutines run as jobs of the runner, between batches. Only `_load` runs beside them."""

    def __init__(self, runner: "Runner") -> None:
        # The partitions that are loaded and may take messages.
        self.tasks: dict[int, PartitionTask] = {}
        self.is_loaded = False
        self._runner = runner
        self._partitions: set[int] = set()
        self._loading: dict[int, PartitionTask] = {}
        self._loader: asyncio.Task[None] | None = None
        self._pending_changes = 0
        self._has_started = False
        # By site, what was stored for `Runner.resume`.
        self._to_resume: dict[str, dict[str, bytes]] = {}
        self._report_waiting()

    @property
    def is_changing(self) -> bool:
        return self._pending_changes > 0

    @property
    def is_loading(self) -> bool:
        return bool(self._loading)

    def change(self, partitions: Collection[int]) -> None:
        for verb, moved in (("lost", self._partitions - {*partitions}), ("gained", {*partitions} - self._partitions)):
            if moved:
                log.info("%s agent: %s partitions %s", self._runner.name, verb, sorted(moved))
        self._partitions = set(partitions)
        self._pending_changes += 1
        self.is_loaded = False
        self._runner.schedule(self._apply_change, first=True)

    def let_go(self, partition: int) -> None:
        """Somebody else has written to the partition, so what memory holds of it is out of date."""
        log.warning("%s agent: partition %d was changed by someone else; letting it go", self._runner.name, partition)
        self.tasks.pop(partition, None)
        self._loading.pop(partition, None)
        if not self.is_changing:
            self.is_loaded = False
            self._report_waiting()
            self._runner.source.restart()

    async def check_ownership(self) -> None:
        """An idle owner would otherwise go on showing a site that was imported, or that a Redis failover set back."""
        tasks = list(self.tasks.values())
        retry = self._runner.context.health.retry
        for task, is_owner in zip(tasks, await asyncio.gather(*(retry(t.store.is_owner) for t in tasks)), strict=True):
            if not is_owner:
                self.let_go(task.partition)

    async def follow_settings(self) -> None:
        """Drop the sites that are gone from the runner's context, and open those that are new or changed."""
        await self.stop_loading()
        sites = self._sites_by_partition()
        for task in list(self.tasks.values()):
            try:
                await self._open_sites(task, sites[task.partition])
            except FencedError:
                self.let_go(task.partition)
            else:
                await self._resume_sites(task)
        if self._partitions:
            self._start_loading()

    async def stop_loading(self) -> None:
        loader = self._loader
        self._loader = None
        if loader:
            loader.cancel()
            await asyncio.wait([loader])

    async def _apply_change(self) -> None:
        await self.stop_loading()
        runner = self._runner
        kept = [task for partition, task in self.tasks.items() if partition in self._partitions]
        # Another worker may have owned them in between.
        are_unchanged = await asyncio.gather(*(task.claim() for task in kept))
        self.tasks = {task.partition: task for task, unchanged in zip(kept, are_unchanged, strict=True) if unchanged}
        self._loading = {
            partition: self._loading.get(partition) or PartitionTask(runner.context, runner.name, partition)
            for partition in sorted(self._partitions - self.tasks.keys())
        }
        self._pending_changes -= 1
        if runner.ready_while_loading:
            runner.context.health.report(runner.name, None)
        self._start_loading()

    def _start_loading(self) -> None:
        self._loader = asyncio.create_task(self._load())

    async def _load(self) -> None:
        loader = asyncio.current_task()
        sites = self._sites_by_partition()
        try:
            for task in list(self._loading.values()):
                try:
                    await task.claim()
                    await self._open_sites(task, sites[task.partition])
                except FencedError:
                    self.let_go(task.partition)
                else:
                    self._runner.schedule(partial(self._activate, task, loader), first=True)
            self._runner.schedule(partial(self._finish_loading, loader))
        except Exception as error:
            self._runner.schedule(partial(_raise, error), first=True)

    async def _activate(self, task: PartitionTask, loader: object) -> None:
        if loader is self._loader:
            self.tasks[task.partition] = self._loading.pop(task.partition)
            task.last_record_at_s = dict.fromkeys(task.processors, time.monotonic())
            await self._resume_sites(task)

    async def _finish_loading(self, loader: object) -> None:
        if loader is not self._loader or self.is_changing or self.tasks.keys() != self._partitions:
            return
        self._has_started = True
        # What is loaded by now lasts, and looking it over again would pause the alerts for tenths of a second.
        gc.freeze()
        await self._runner.settle_alerts()
        if not self.is_changing and self.tasks.keys() == self._partitions:
            self.is_loaded = True
            self._runner.context.health.report(self._runner.name, None)
            log.info("%s agent: owns partitions %s", self._runner.name, sorted(self._partitions))

    def _sites_by_partition(self) -> dict[int, dict[str, Site]]:
        context = self._runner.context
        sites: dict[int, dict[str, Site]] = defaultdict(dict)
        for name, site in context.sites.items():
            if self._runner.serves(site):
                sites[home_partition(name, context.bus.partitions)][name] = site
        return sites

    async def _open_sites(self, task: PartitionTask, sites: dict[str, Site]) -> None:
        task.context = self._runner.context
        for name in [*task.sites, *task.failures]:
            if name not in sites or task.sites.get(name) != sites[name]:
                task.drop_site(name)
        closed = [site for name, site in sites.items() if name not in task.processors]
        for first in range(0, len(closed), SITES_OPENED_AT_ONCE):
            some = closed[first : first + SITES_OPENED_AT_ONCE]
            stored = await asyncio.gather(*(task.stored_fields(site.name) for site in some))
            needs_history = [fields.pop(HISTORY_FIELD, None) is None for fields in stored]
            opened = await in_thread(self._try_to_open, some, stored)
            for site, fields, processor, may_learn in zip(some, stored, opened, needs_history, strict=True):
                self._to_resume[site.name] = {name: fields[name] for name in self._runner.resume_fields & fields.keys()}
                await self._add_site(task, site, processor, may_learn)

    def _try_to_open(self, sites: list[Site], stored: list[dict[str, bytes]]) -> list[SiteProcessor | Exception]:
        opened: list[SiteProcessor | Exception] = []
        for site, fields in zip(sites, stored, strict=True):
            try:
                opened.append(self._runner.open(site, fields))
            except Exception as error:
                opened.append(error)
        return opened

    async def _add_site(
        self, task: PartitionTask, site: Site, processor: SiteProcessor | Exception, may_learn: bool
    ) -> None:
        runner = self._runner
        try:
            if isinstance(processor, Exception):
                raise processor
            history = runner.history_of(site.name) if may_learn else None
            if history is not None:
                log.info("%s agent: loading the history of %r", runner.name, site.name)
                await in_thread(runner.learn, site, processor, history)
            task.set_processor(site, processor)
            if history is None:
                return
            task.stage(site.name)
        except Exception as error:
            # A bad setting is for the operator to put right before the worker runs. Later, one site must not stop all.
            if isinstance(error, InputError) and not self._has_started:
                raise
            log.error(
                "%s agent: cannot open site %r, so its records will be rejected: %s", runner.name, site.name, error
            )
            runner.context.metrics.count_failure(runner.name)
            task.drop_site(site.name)
            task.failures[site.name] = describe(error)
            return
        task.set_field(site.name, HISTORY_FIELD, b"1")
        await task.commit([])

    async def _resume_sites(self, task: PartitionTask) -> None:
        for site in list(task.processors):
            stored = self._to_resume.pop(site, None)
            if stored is not None and self.tasks.get(task.partition) is task:
                await self._runner.resume(site, stored)

    def _report_waiting(self) -> None:
        name = self._runner.name
        self._runner.context.health.report(name, f"the {name} agent is waiting for its partitions")


async def _raise(error: Exception) -> None:
    raise error
