"""Runs one agent over the partitions that this worker owns: batch by batch, compute, commit, publish, acknowledge."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Protocol, TypeVar

import msgspec
from msgspec import Struct

from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.runtime.assignment import Assignment
from rampwatch.agents.runtime.bad_records import apply_around_failures, rejection
from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import AgentContext, PartitionTask
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.agents.site import Site
from rampwatch.streams.bus import Delivery, Message
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.decode import QUOTED_CHARACTERS
from rampwatch.streams.messages.readings import Inbound
from rampwatch.streams.redis.partition_store import FencedError
from rampwatch.streams.times import to_datetime
from rampwatch.streams.topics import GENERATION, home_partition

MAX_WAITING_BYTES = 4_000_000
MAX_BATCH_BYTES = 500_000
# Under load a short wait makes batches several times larger, and so cheaper for each reading.
BUSY_FROM_MESSAGES = 20
BUSY_WAIT_S = 0.04
TICK_S = 1.0
CHECK_OWNERSHIP_EVERY_S = 3.0
# A commit that takes this long has waited for a server. The sites were not silent meanwhile: we were not listening.
OUTAGE_FROM_S = 10.0

T = TypeVar("T")
Work = dict[str, list[Any]]
Job = Callable[[], Awaitable[None]]
History = Callable[[str], Iterator[Inbound] | None]


class Source(Protocol):
    """Where a runner's messages come from."""

    async def acknowledge(self, deliveries: list[Delivery]) -> None: ...

    def restart(self) -> None:
        """Have the partitions assigned anew, and deliver again what Redis does not have."""


class Runner:
    """The part that all agents share. A subclass says what its messages hold and how its processors are run."""

    name: ClassVar[str]
    topics: ClassVar[tuple[str, ...]]
    # Whether the worker counts as ready while this agent loads its sites, which may mean training on their history.
    ready_while_loading: ClassVar[bool] = False
    # The stored fields that `resume` is given.
    resume_fields: ClassVar[frozenset[str]] = frozenset()
    # A message waits for the ramps agent to finish what it has in hand, but only until it is this old.
    gives_way_for_s: ClassVar[float] = 3.0
    source: Source

    def __init__(self, context: AgentContext, history: History) -> None:
        self.context = context
        self.history_of = history
        self.assignment = Assignment(self)
        self._waiting: deque[Delivery | Job] = deque()
        self._waiting_bytes = 0
        self._has_work = asyncio.Event()
        self._has_room = asyncio.Event()
        self._is_waiting_for_work = False
        self._stopping = False
        self._tick_at_s = 0.0
        self._check_ownership_at_s = 0.0
        self._catching_up_until_s = 0.0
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
        """Each site's outputs. A record on which its processor throws is rejected, and the others are applied."""
        results = {}
        for site, records in work.items():
            task = self.tasks[home_partition(site, self.context.bus.partitions)]
            try:
                results[site] = task.processors[site].take(records)
                task.stage(site)
            except Exception:
                self._log_failure(site)
                results[site] = await self._recover(task, site, records)
        return results

    def pause_s(self, messages: int) -> float:
        """How long to let the next batch gather, after one of this many messages that left none waiting."""
        return BUSY_WAIT_S if messages >= BUSY_FROM_MESSAGES else 0.0

    def resets_silence(self, records: list[Any]) -> bool:
        return True

    async def resume(self, site: str, stored: dict[str, bytes]) -> None:
        """Called once a site is open, before any of its messages."""

    async def tick(self) -> None:
        """Called every second or so, between batches."""

    def owns_alert(self, alert: Alert) -> bool:
        """Whether it is this agent that must resolve the alert."""
        return False

    def firing_ids(self, processor: Any) -> Collection[str]:
        """The alerts that the processor knows to be firing."""
        return ()

    async def orphans(self) -> list[Struct]:
        """Records that end what the journal has as open, and no processor will ever end."""
        resolved: list[Struct] = []
        for alert in await self.context.health.retry(self.context.journal.firing):
            task = self.task_of(alert.site)
            if not (task and self.owns_alert(alert)) or alert.site in task.deferred or alert.site in task.failures:
                continue
            if alert.site not in task.processors:
                resolved.append(_withdrawn(alert, "Withdrawn: the site is no longer monitored."))
            elif alert.id not in self.firing_ids(task.processors[alert.site]):
                resolved.append(_withdrawn(alert, "Withdrawn: the site's settings or stored readings were changed."))
        return resolved

    @property
    def tasks(self) -> dict[int, PartitionTask]:
        return self.assignment.tasks

    @property
    def is_idle(self) -> bool:
        return self._has_nothing_in_hand() and not self.assignment.is_loading

    async def wait_for_room(self) -> None:
        while self._waiting_bytes >= MAX_WAITING_BYTES or self._stopping:
            self._has_room.clear()
            await self._has_room.wait()

    def offer(self, delivery: Delivery) -> None:
        self._waiting.append(delivery)
        self._waiting_bytes += _size(delivery)
        self._has_work.set()

    def schedule(self, job: Job, first: bool = False) -> None:
        """Do it between batches: after the messages that are waiting now, unless it comes `first`."""
        self._waiting.insert(0 if first else len(self._waiting), job)
        self._has_work.set()

    def submit(self, job: Callable[[], Awaitable[T]], first: bool = False) -> asyncio.Future[T]:
        """Schedule a job whose result is wanted."""
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()

        async def run() -> None:
            result = await job()
            if not outcome.done():
                outcome.set_result(result)

        self.schedule(run, first)
        return outcome

    def assign(self, partitions: Collection[int]) -> None:
        """Messages that are waiting are dropped. The source delivers again from each task's positions."""
        self._waiting = deque(entry for entry in self._waiting if not isinstance(entry, Delivery))
        self._waiting_bytes = 0
        self._has_room.set()
        self.assignment.change(partitions)

    def reconfigure(self, context: AgentContext) -> asyncio.Future[None]:
        """Take new settings before the next batch. Sites that have not changed are left alone."""

        async def follow() -> None:
            self.context = context
            await self.assignment.follow_settings()

        return self.submit(follow, first=True)

    async def run(self) -> None:
        try:
            while True:
                await self._wait_for_work()
                await self._take_turn()
                if self._waiting and callable(self._waiting[0]):
                    await self._waiting.popleft()()  # type: ignore[operator]
                elif batch := self._next_batch():
                    await self._process(batch)
                    if not self._waiting:
                        await self._take_turn()
                        await asyncio.sleep(self.pause_s(sum(len(delivery.messages) for delivery in batch)))
                await self._do_what_is_due()
        finally:
            await self.assignment.stop_loading()

    async def drain(self) -> None:
        """Take no more messages, and return when those already taken are done."""
        self._stopping = True
        while not self._has_nothing_in_hand():  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    def task_of(self, site: str) -> PartitionTask | None:
        return self.tasks.get(home_partition(site, self.context.bus.partitions))

    def processor_of(self, site: str) -> Any:
        return task.processors.get(site) if (task := self.task_of(site)) else None

    def reject(self, site: str | None, cause: Exception | str, record: Any) -> Struct:
        return rejection(self.name, self.topics[0], site, cause, record)

    async def reload(self, site: str) -> None:
        """Go back to the site's last commit, because its processor in memory cannot be trusted."""
        if task := self.task_of(site):
            settings = task.sites[site]
            task.set_processor(settings, await in_thread(self.open, settings, await task.stored_fields(site)))

    async def commit(self, results: dict[str, list[Struct]], others: dict[int, list[Struct]] | None = None) -> None:
        """Commit each site's state and outputs, and the `others` of each partition, task by task."""
        outputs = defaultdict(list, others or {})
        for site, site_outputs in results.items():
            if task := self.task_of(site):
                outputs[task.partition] += (
                    site_outputs if task.is_staged(site) else await self._staged(task, site, site_outputs)
                )
        started_s = time.monotonic()
        await asyncio.gather(*(self._commit_partition(p, outputs[p]) for p in outputs if p in self.tasks))
        self._note_outage(started_s)

    async def settle_alerts(self) -> None:
        """Once sites have been opened: resolve the alerts that outlived their cause, and count those that fire."""
        by_partition = defaultdict(list)
        for record in await self.orphans():
            by_partition[home_partition(record.site, self.context.bus.partitions)].append(record)  # type: ignore[attr-defined]
        await self.commit({}, by_partition)
        self.context.metrics.recall(self.name, await self.context.health.retry(self.context.journal.firing))

    def _has_nothing_in_hand(self) -> bool:
        has_deferred = any(task.deferred for task in self.tasks.values())
        return self._is_waiting_for_work and not self._waiting and not has_deferred

    async def _wait_for_work(self) -> None:
        if self._waiting:
            return
        self._is_waiting_for_work = True
        self._has_work.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(max(0.0, self._tick_at_s - time.monotonic()) or TICK_S):
                await self._has_work.wait()
        self._is_waiting_for_work = False

    async def _take_turn(self) -> None:
        oldest = self._waiting[0] if self._waiting else None
        if GENERATION in self.topics:
            self.context.priority.set_busy(isinstance(oldest, Delivery))
        elif isinstance(oldest, Delivery) and oldest.messages:
            sent_at_s = min(oldest.messages[0].sent_at_s, time.time())
            await self.context.priority.give_way(sent_at_s + self.gives_way_for_s)

    async def _do_what_is_due(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._check_ownership_at_s:
            self._check_ownership_at_s = now_s + CHECK_OWNERSHIP_EVERY_S
            await self.assignment.check_ownership()
            self._note_outage(now_s)
        if now_s >= self._tick_at_s and not (self._waiting and now_s < self._catching_up_until_s):
            self._tick_at_s = now_s + TICK_S
            await self.tick()

    def _note_outage(self, started_s: float) -> None:
        now_s = time.monotonic()
        if now_s - started_s > OUTAGE_FROM_S:
            self._catching_up_until_s = now_s + (now_s - started_s)

    def _next_batch(self) -> list[Delivery]:
        batch = []
        size = 0
        while self._waiting and size < MAX_BATCH_BYTES and isinstance(delivery := self._waiting[0], Delivery):
            self._waiting.popleft()
            batch.append(delivery)
            size += _size(delivery)
        self._waiting_bytes -= size
        self._has_room.set()
        return batch

    async def _process(self, batch: list[Delivery]) -> None:
        started_s = time.monotonic()
        started_at_s = time.time()
        work: Work = defaultdict(list)
        others: dict[int, list[Struct]] = {}
        for delivery in batch:
            if task := self.tasks.get(delivery.partition):
                outputs = others.setdefault(delivery.partition, [])
                for message in task.take_new(delivery):
                    try:
                        self.unpack(message, work, outputs)
                    except Exception as error:
                        self._log_failure(message.topic)
                        outputs.append(
                            rejection(self.name, message.topic, None, error, message.value[:QUOTED_CHARACTERS])
                        )
        self._keep_served(work, others, started_s)
        sent_at_s = min((delivery.messages[0].sent_at_s for delivery in batch if delivery.messages), default=None)
        await self.commit(await self.compute(work, started_at_s - (sent_at_s or started_at_s)), others)
        if sent_at_s:
            self.context.metrics.time_batch(self.name, time.monotonic() - started_s, time.time() - sent_at_s)
        await self.source.acknowledge([delivery for delivery in batch if delivery.partition in self.tasks])

    def _keep_served(self, work: Work, others: dict[int, list[Struct]], now_s: float) -> None:
        for site in list(work):
            task = self.task_of(site)
            if task and site in task.processors:
                if self.resets_silence(work[site]):
                    task.last_record_at_s[site] = now_s
                continue
            # Unless it failed to open, the settings have changed since the agent before this one passed it on.
            records = work.pop(site)
            if task and site in task.failures:
                rejected = [self.reject(site, task.failures[site], record) for record in records]
                others.setdefault(task.partition, []).extend(rejected)

    async def _recover(self, task: PartitionTask, site: str, records: list[Any]) -> list[Struct]:
        settings = task.sites[site]
        stored = await task.stored_fields(site)
        recovery = await in_thread(
            apply_around_failures, partial(self.open, settings), stored, records, partial(self.reject, site)
        )
        task.set_processor(settings, recovery.processor)
        task.set_fields(site, recovery.changes)
        return recovery.outputs

    async def _staged(self, task: PartitionTask, site: str, outputs: list[Struct]) -> list[Struct]:
        """The site's outputs, or a rejection if the state that goes with them cannot be saved."""
        try:
            task.stage(site)
        except Exception as error:
            self._log_failure(site)
            await self.reload(site)
            return [self.reject(site, error, "the site's records in one batch")]
        return outputs

    async def _commit_partition(self, partition: int, outputs: list[Struct]) -> None:
        try:
            await self.tasks[partition].commit(outputs)
        except FencedError:
            self.assignment.let_go(partition)

    def _log_failure(self, subject: str) -> None:
        log.exception("%s agent failed on a record of %r", self.name, subject)
        self.context.metrics.count_failure(self.name)

    def _site_views(self) -> Iterator[tuple[str, Struct, bool]]:
        now_s = time.monotonic()
        for task in self.tasks.values():
            for site, view in task.views.items():
                yield site, view, now_s - task.last_record_at_s[site] <= task.sites[site].silence_limit_s


def _size(delivery: Delivery) -> int:
    return sum(len(message.value) for message in delivery.messages)


def _withdrawn(alert: Alert, message: str) -> Alert:
    return msgspec.structs.replace(alert, state="resolved", time=to_datetime(int(time.time())), message=message)
