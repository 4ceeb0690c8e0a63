"""Runs one agent over the partitions that this worker owns: batch by batch, compute, commit, publish, acknowledge."""

import asyncio
import gc
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Protocol

from msgspec import Struct

from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import AgentContext, PartitionTask
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.agents.site import Site
from rampwatch.streams.bus import Message
from rampwatch.streams.messages.readings import Inbound
from rampwatch.streams.redis.partition_store import FencedError
from rampwatch.streams.topics import home_partition

MAX_WAITING = 4000
MAX_BATCH_BYTES = 1_000_000
# Under load a short wait makes batches several times larger, and so cheaper for each reading.
BUSY_FROM_MESSAGES = 20
BUSY_WAIT_S = 0.04
TICK_S = 1.0
# The stored field that says a site's history has been loaded.
HISTORY_FIELD = "history-loaded"

Work = dict[str, list[Any]]
Job = Callable[[], Awaitable[None]]
History = Callable[[str], Iterator[Inbound] | None]


class Source(Protocol):
    """Where a runner's messages come from."""

    async def acknowledge(self, receipts: list[Any]) -> None: ...

    def restart(self) -> None:
        """Have the partitions assigned anew, and deliver again what Redis does not have."""


class Runner:
    """The part that all agents share. A subclass says what its messages hold and how its processors are run."""

    name: ClassVar[str]
    topics: ClassVar[tuple[str, ...]]
    # Whether the worker counts as ready while this agent loads its sites, which may mean training on their history.
    ready_while_loading: ClassVar[bool] = False
    source: Source

    def __init__(self, context: AgentContext, history: History) -> None:
        self.context = context
        self._history = history
        self.tasks: dict[int, PartitionTask] = {}
        self._waiting: deque[tuple[Message, Any] | Job] = deque()
        self._has_work = asyncio.Event()
        self._has_room = asyncio.Event()
        self._is_waiting_for_work = False
        self._stopping = False
        context.health.report(self.name, f"the {self.name} agent is waiting for its partitions")
        context.metrics.watch(self.name, self._site_views)

    def serves(self, site: Site) -> bool:
        return True

    def open(self, site: Site, stored: dict[str, bytes]) -> SiteProcessor:
        raise NotImplementedError

    def learn(self, site: Site, processor: Any, history: Iterator[Inbound]) -> None:
        raise NotImplementedError

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        """Add the message's records to `work`, by site, and to `outputs` whatever is not for this partition."""
        raise NotImplementedError

    async def compute(self, work: Work, waited_s: float) -> dict[str, list[Struct]]:
        raise NotImplementedError

    def resets_silence(self, records: list[Any]) -> bool:
        return self.is_sign_of_life(records)

    def is_sign_of_life(self, records: list[Any]) -> bool:
        return True

    async def resume(self, site: str, stored: dict[str, bytes]) -> None:
        """Called once a site is open, before any of its messages."""

    async def tick(self) -> None:
        """Called every second or so, unless messages are waiting."""

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def is_idle(self) -> bool:
        return (
            self._is_waiting_for_work and not self._waiting and not any(task.deferred for task in self.tasks.values())
        )

    async def offer(self, message: Message, receipt: Any) -> None:
        while len(self._waiting) >= MAX_WAITING or self._stopping:
            self._has_room.clear()
            await self._has_room.wait()
        self._waiting.append((message, receipt))
        self._has_work.set()

    def schedule(self, job: Job, first: bool = False) -> None:
        """Do it between batches: after the messages that are waiting now, unless it comes `first`."""
        self._waiting.insert(0 if first else len(self._waiting), job)
        self._has_work.set()

    def assign(self, partitions: Collection[int]) -> None:
        self.schedule(partial(self._apply_assignment, set(partitions)))

    async def run(self) -> None:
        ticked_at_s = time.monotonic()
        while True:
            if not self._waiting:
                self._is_waiting_for_work = True
                self._has_work.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(TICK_S):
                        await self._has_work.wait()
                self._is_waiting_for_work = False
            if self._waiting and callable(self._waiting[0]):
                await self._waiting.popleft()()  # type: ignore[operator]
            elif batch := self._next_batch():
                await self._process(batch)
                if BUSY_FROM_MESSAGES <= len(batch) < MAX_WAITING / 2 and len(self._waiting) < MAX_WAITING / 8:
                    await asyncio.sleep(BUSY_WAIT_S)
            if not self._waiting and time.monotonic() >= ticked_at_s + TICK_S:
                ticked_at_s = time.monotonic()
                await self.tick()

    async def drain(self) -> None:
        """Take no more messages, and return when those already taken are done."""
        self._stopping = True
        while not self.is_idle:  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    def task_of(self, site: str) -> PartitionTask | None:
        return self.tasks.get(home_partition(site, self.context.bus.partitions))

    def processor_of(self, site: str) -> Any:
        return task.processors.get(site) if (task := self.task_of(site)) else None

    async def reload(self, site: str) -> None:
        """Go back to the site's last commit, because its processor in memory cannot be trusted."""
        if task := self.task_of(site):
            task.set_processor(
                site, await in_thread(self.open, self.context.sites[site], await task.stored_fields(site))
            )

    async def commit(self, results: dict[str, list[Struct]], others: dict[int, list[Struct]] | None = None) -> None:
        """Commit each site's outputs, and the `others` of each partition, task by task."""
        outputs = defaultdict(list, others or {})
        sites = defaultdict(list)
        for site, site_outputs in results.items():
            partition = home_partition(site, self.context.bus.partitions)
            sites[partition].append(site)
            outputs[partition] += site_outputs
        await asyncio.gather(*(self._commit_partition(p, sites[p], outputs[p]) for p in outputs if p in self.tasks))

    async def _commit_partition(self, partition: int, sites: list[str], outputs: list[Struct]) -> None:
        try:
            await self.tasks[partition].commit(sites, outputs)
        except FencedError:
            log.warning("%s agent: partition %d was changed by someone else; letting it go", self.name, partition)
            del self.tasks[partition]
            self.context.health.report(self.name, f"the {self.name} agent is waiting for its partitions")
            self.source.restart()

    def _next_batch(self) -> list[tuple[Message, Any]]:
        batch = []
        size = 0
        while self._waiting and size < MAX_BATCH_BYTES and isinstance(entry := self._waiting[0], tuple):
            batch.append(entry)
            size += len(entry[0].value)
            self._waiting.popleft()
        self._has_room.set()
        return batch

    async def _process(self, batch: list[tuple[Message, Any]]) -> None:
        started_s = time.monotonic()
        started_at_s = time.time()
        work: Work = defaultdict(list)
        others: dict[int, list[Struct]] = defaultdict(list)
        sent_at_s = []
        for message, _ in batch:
            if (task := self.tasks.get(message.partition)) and task.is_new(message):
                self.unpack(message, work, others[message.partition])
                sent_at_s.append(message.sent_at_s)
        for site in list(work):
            if not (task := self.task_of(site)) or site not in task.processors:
                # The settings have changed since the agent before this one passed the site on.
                del work[site]
            elif self.resets_silence(work[site]):
                task.last_record_at_s[site] = started_s
        if sent_at_s:
            await self.commit(await self.compute(work, started_at_s - min(sent_at_s)), others)
            self.context.metrics.time_batch(self.name, time.monotonic() - started_s, time.time() - min(sent_at_s))
        await self.source.acknowledge([receipt for message, receipt in batch if message.partition in self.tasks])

    async def _apply_assignment(self, partitions: set[int]) -> None:
        context = self.context
        self.tasks = {p: self.tasks.get(p) or PartitionTask(context, self.name, p) for p in sorted(partitions)}
        await asyncio.gather(*(task.claim() for task in self.tasks.values()))
        if self.ready_while_loading:
            context.health.report(self.name, None)
        for site in context.sites.values():
            if self.serves(site) and (task := self.task_of(site.name)) and site.name not in task.processors:
                await self._open_site(task, site)
        # What is loaded by now lasts, and looking it over again would pause the alerts for tenths of a second.
        gc.freeze()
        context.metrics.recall(self.name, await context.health.retry(context.journal.firing))
        if self.tasks.keys() == partitions:
            context.health.report(self.name, None)
            log.info("%s agent: owns partitions %s", self.name, sorted(partitions))

    async def _open_site(self, task: PartitionTask, site: Site) -> None:
        stored = await task.stored_fields(site.name)
        needs_history = stored.pop(HISTORY_FIELD, None) is None
        processor = await in_thread(self.open, site, stored)
        history = self._history(site.name) if needs_history else None
        if history is not None:
            log.info("%s agent: loading the history of %r", self.name, site.name)
            await in_thread(self.learn, site, processor, history)
        task.set_processor(site.name, processor)
        if history is not None:
            task.set_field(site.name, HISTORY_FIELD, b"1")
            await self.commit({site.name: []})
        await self.resume(site.name, stored)

    def _site_views(self) -> Iterator[tuple[str, Struct, bool]]:
        now_s = time.monotonic()
        for task in self.tasks.values():
            for site, view in task.views.items():
                yield site, view, now_s - task.last_record_at_s[site] <= self.context.sites[site].silence_limit_s
