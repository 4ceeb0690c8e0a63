"""A Faust agent that feeds a runner from Kafka. Each agent is a Faust app, and so a consumer group, of its own.

Each partition is read from the offset that its task has applied, once that task is loaded. The group's committed
offsets are only for tools that watch the lag.
"""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, cast

import faust
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError
from faust.types import TP
from tenacity import AsyncRetrying, retry_if_result

from rampwatch.agents.runtime.faust_app import BatchConsumer, faust_app
from rampwatch.agents.runtime.faust_internals import forbid_implicit_topic_creation
from rampwatch.agents.runtime.health import BACK_OFF, log
from rampwatch.agents.runtime.partition_task import PartitionTask
from rampwatch.agents.runtime.runner import Runner
from rampwatch.streams.bus import Delivery
from rampwatch.streams.kafka import consuming
from rampwatch.streams.kafka.bus import KafkaBus
from rampwatch.streams.kafka.cluster import TIMEOUT_S, Cluster
from rampwatch.streams.kafka.offsets import LogRange, resume_point
from rampwatch.streams.messages.readings import Rejected

WATCH_EVERY_S = 0.25
# While partitions wait to be loaded or sought.
POLL_EVERY_S = 0.05
COMMIT_EVERY_S = 1.0
# An app that lasted this long starts the back-off afresh.
STABLE_AFTER_S = 60


class _Event(NamedTuple):
    epoch: int
    delivery: Delivery


class KafkaSource:
    def __init__(self, runner: Runner, cluster: Cluster, session_timeout_s: float) -> None:
        self._runner = runner
        self._cluster = cluster
        self._bus = cast(KafkaBus, runner.context.bus)
        self._session_timeout_s = session_timeout_s
        self._topic_of = {cluster.topic_name(topic): topic for topic in runner.topics}
        self._app: faust.App | None = None
        self._restart_reason: str | None = None
        self._is_rebalancing = False
        self._assigned: set[TopicPartition] = set()
        # Counts the times that all partitions had to be sought again. What was fetched before is then dropped.
        self._epoch = 0
        # Of the partitions sought in this epoch: the next offset to fetch, the next to apply, and the log's end.
        self._to_fetch: dict[TopicPartition, int] = {}
        self._to_apply: dict[TopicPartition, int] = {}
        self._ends: dict[TopicPartition, int] = {}
        # A fetch that began before a seek must not end after it.
        self._position_lock = asyncio.Lock()
        runner.source = self

    async def run(self) -> None:
        """Faust gives up on an error, so a crashed app is replaced by a new one."""
        forbid_implicit_topic_creation()
        while True:
            ended_early = retry_if_result(lambda lasted_s: lasted_s < STABLE_AFTER_S)
            await AsyncRetrying(retry=ended_early, wait=BACK_OFF)(self._run_app)

    async def stop(self) -> None:
        """Commit the offsets and leave the group, as far as the broker allows."""
        app = self._app
        self._app = None
        if app:
            with suppress(Exception):
                async with asyncio.timeout(COMMIT_EVERY_S):
                    await _consumer(app).with_client(consuming.commit, dict(self._to_apply))
            self._new_epoch()
            with suppress(Exception):
                await asyncio.wait_for(app.stop(), TIMEOUT_S)

    async def acknowledge(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            tp = TopicPartition(self._cluster.topic_name(delivery.topic), delivery.partition)
            if tp in self._to_apply:
                self._to_apply[tp] = delivery.last_offset + 1

    def restart(self) -> None:
        if not self._is_rebalancing:
            self._restart_reason = "another writer took one of its partitions"

    async def _run_app(self) -> float:
        """Until it crashes or must restart. Returns how many seconds it lasted."""
        runner = self._runner
        started_s = time.monotonic()
        await runner.context.health.retry(self._bus.refresh_topics)
        self._restart_reason = None
        self._is_rebalancing = True
        self._assigned = set()
        self._app = app = self._new_app()
        loops = (self._start, self._watch, self._poll_for_errors, self._seek_when_loaded, self._commit_offsets)
        running = [asyncio.create_task(loop(app)) for loop in loops]
        try:
            ended, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in running:
                task.cancel()
        errors = [app.crash_reason, *(task.exception() for task in ended if not task.cancelled())]
        reason = next((repr(error) for error in errors if error), self._restart_reason or "the Faust app stopped")
        log.warning("%s agent: joining its consumer group again, after: %s", runner.name, reason)
        runner.context.health.report(self, f"the {runner.name} agent is joining Kafka again, after: {reason}")
        await self.stop()
        return time.monotonic() - started_s

    def _new_app(self) -> faust.App:
        runner = self._runner
        app = faust_app(self._cluster.group_name(runner.name), self._cluster, self._session_timeout_s, self._fetch)

        @app.agent(app.topic(*self._topic_of, acks=False), name=runner.name)
        async def consume(stream: faust.StreamT) -> None:
            async for event in stream:
                await runner.wait_for_room()
                if event.epoch == self._epoch:
                    runner.offer(event.delivery)

        async def on_revoked(*_: Any, **__: Any) -> None:
            if app is self._app:
                self._is_rebalancing = True
                self._new_epoch()

        async def on_assigned(_: faust.App, assigned: Collection[TP], **__: Any) -> None:
            if app is self._app:
                self._is_rebalancing = False
                self._assigned = {TopicPartition(*tp) for tp in assigned}
                self._new_epoch()
                runner.context.health.report(self, None)
                runner.assign({tp.partition for tp in assigned})

        app.on_partitions_revoked.connect(on_revoked, weak=False)
        app.on_partitions_assigned.connect(on_assigned, weak=False)  # type: ignore[arg-type]
        app.finalize()
        return app

    def _new_epoch(self) -> None:
        self._epoch += 1
        self._to_fetch = {}
        self._to_apply = {}
        self._ends = {}

    def _unsought(self) -> set[TopicPartition]:
        return self._assigned - self._to_fetch.keys()

    async def _start(self, app: faust.App) -> None:
        await app.start()
        await app.wait_until_stopped()

    async def _poll_for_errors(self, app: faust.App) -> None:
        """Faust fetches only once it has partitions, and so never learns why it gets none."""
        while True:
            await asyncio.sleep(COMMIT_EVERY_S)
            if _consumer(app).client:
                await _consumer(app).with_client(consuming.poll_for_errors)

    async def _watch(self, app: faust.App) -> None:
        runner = self._runner
        known = {topic: self._bus.topics.get(topic) for topic in runner.topics}
        while not (app.crashed or self._restart_reason):
            await asyncio.sleep(WATCH_EVERY_S)
            lag = sum(max(0, end - self._to_apply[tp]) for tp, end in self._ends.items())
            runner.context.metrics.set_lag(runner.name, lag)
            for name, topic in self._topic_of.items():
                if self._bus.topics.get(topic) not in (None, known[topic]):
                    self._restart_reason = f"{name} was created again, or given more partitions"

    async def _commit_offsets(self, app: faust.App) -> None:
        committed: dict[TopicPartition, int] = {}
        while True:
            await asyncio.sleep(COMMIT_EVERY_S)
            if (offsets := dict(self._to_apply)) and offsets != committed:
                with suppress(KafkaError, TimeoutError):
                    async with asyncio.timeout(TIMEOUT_S):
                        await _consumer(app).with_client(consuming.commit, offsets)
                    committed = offsets

    async def _fetch(self, consumer: BatchConsumer) -> dict[TP, _Event]:
        if not self._to_fetch:
            await asyncio.sleep(POLL_EVERY_S if self._assigned else WATCH_EVERY_S)
            return {}
        async with self._position_lock:
            epoch = self._epoch
            try:
                fetched = await consumer.with_client(
                    consuming.fetch, dict(self._to_fetch), self._topic_of, lambda: epoch == self._epoch
                )
            except OffsetOutOfRangeError:
                self._new_epoch()
            except Exception:
                if epoch == self._epoch:
                    raise
        if epoch != self._epoch:
            return {}
        for tp, (delivery, end) in fetched.items():
            self._to_fetch[tp] = delivery.last_offset + 1
            self._ends[tp] = end
        return {TP(*tp): _Event(epoch, delivery) for tp, (delivery, _) in fetched.items()}

    async def _seek_when_loaded(self, app: faust.App) -> None:
        runner = self._runner
        while True:
            await asyncio.sleep(POLL_EVERY_S if self._is_rebalancing or self._unsought() else WATCH_EVERY_S)
            if self._is_rebalancing or runner.assignment.is_changing:
                continue
            epoch = self._epoch
            loaded = {tp: runner.tasks.get(tp.partition) for tp in self._unsought()}
            if tasks := {tp: task for tp, task in loaded.items() if task}:
                await runner.context.health.retry(self._bus.refresh_topics)
                if not await self._seek(_consumer(app), tasks, epoch):
                    await asyncio.sleep(COMMIT_EVERY_S)

    async def _seek(self, consumer: BatchConsumer, tasks: dict[TopicPartition, PartitionTask], epoch: int) -> bool:
        """Tells whether every partition could be asked for its offsets. The others are tried again."""
        answers = await asyncio.gather(*(self._log_range(consumer, tp, task) for tp, task in tasks.items()))
        ranges = {tp: answer for tp, answer in zip(tasks, answers, strict=True) if answer}
        offsets = await self._runner.submit(partial(self._resume_offsets, tasks, ranges, epoch))
        async with self._position_lock:
            for tp, offset in offsets.items():
                with suppress(KafkaError):
                    await consumer.with_client(consuming.seek, tp, offset)
                    if epoch == self._epoch:
                        self._to_fetch[tp] = self._to_apply[tp] = offset
                        self._ends[tp] = ranges[tp].end
        return len(ranges) == len(tasks)

    async def _log_range(self, consumer: BatchConsumer, tp: TopicPartition, task: PartitionTask) -> LogRange | None:
        topic = self._topic_of[tp.topic]
        if (info := self._bus.topics.get(topic)) and tp.partition < info.partitions:
            with suppress(KafkaError, TimeoutError):
                async with asyncio.timeout(TIMEOUT_S / 2):
                    return await consumer.with_client(consuming.log_range, tp, info.id, task.positions.get(topic))
        return None

    async def _resume_offsets(
        self, tasks: dict[TopicPartition, PartitionTask], ranges: dict[TopicPartition, LogRange], epoch: int
    ) -> dict[TopicPartition, int]:
        """Bring each task's position in line with its log, and say what was lost. A job of the runner."""
        runner = self._runner
        offsets = {}
        outputs: dict[int, list[Any]] = {}
        for tp, log_now in ranges.items():
            task = tasks[tp]
            topic = self._topic_of[tp.topic]
            if epoch != self._epoch or runner.tasks.get(tp.partition) is not task:
                continue
            position, loss = resume_point(task.positions.get(topic), log_now)
            if position != task.positions.get(topic):
                task.positions[topic] = position
                outputs.setdefault(tp.partition, [])
            if loss:
                message = f"partition {tp.partition} of {tp.topic}: {loss}; send the missing readings again"
                log.warning("%s agent: %s", runner.name, message)
                outputs.setdefault(tp.partition, []).append(Rejected("lost", message, topic))
            offsets[tp] = position.offset + 1
        await runner.commit({}, outputs)
        return offsets


def _consumer(app: faust.App) -> BatchConsumer:
    return cast(BatchConsumer, app.consumer)
