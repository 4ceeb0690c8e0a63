"""A Faust agent that feeds a runner from Kafka. Each agent is a Faust app, and so a consumer group, of its own."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, cast

import faust
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer
from faust.types import TP, EventT
from tenacity import AsyncRetrying, retry_if_result

from rampwatch.agents.runtime.health import BACK_OFF, log
from rampwatch.agents.runtime.runner import Runner
from rampwatch.streams.bus import Message
from rampwatch.streams.kafka.cluster import TIMEOUT_S, Cluster
from rampwatch.streams.redis.partition_store import PartitionStore

# A reading can wait this long for a fetch that is already out: one that left out its partition, or any on a broker
# that polls. Faust's 1.5 s is no setting.
FETCH_WAIT_MS = 100


class _App(faust.App):
    logger = logging.getLogger("faust.app")

    def _create_directories(self) -> None:
        """They are for tables, and our state is in Redis."""


def faust_app(name: str, cluster: Cluster, session_timeout_s: float) -> faust.App:
    """An app that only consumes raw bytes, from topics that exist."""
    return _App(
        name,
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_credentials=_credentials(cluster.client_options()),
        broker_session_timeout=session_timeout_s,
        broker_heartbeat_interval=session_timeout_s / 6,
        broker_rebalance_timeout=3 * session_timeout_s,
        broker_request_timeout=4 * session_timeout_s,
        broker_max_poll_records=2000,
        key_serializer="raw",
        value_serializer="raw",
        stream_wait_empty=False,
        stream_recovery_delay=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
    )


def _credentials(options: dict[str, Any]) -> Any:
    if "sasl_mechanism" in options:
        return faust.SASLCredentials(
            username=options["sasl_plain_username"],
            password=options["sasl_plain_password"],
            mechanism=options["sasl_mechanism"],
            ssl_context=options.get("ssl_context"),
        )
    return options.get("ssl_context")


class _ShortFetchThread(AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")

    def _create_worker_consumer(self, *arguments: Any, **options: Any) -> Any:
        consumer = super()._create_worker_consumer(*arguments, **options)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        return consumer


class _ResumingConsumer(Consumer):
    """Never resumes beyond what Redis holds: Faust acknowledges the messages that it drops during a rebalance."""

    logger = logging.getLogger("faust.consumer")

    def __init__(self, runner: Runner, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._runner = runner
        # A fetch that began before a seek must not end after it.
        self._position_lock = asyncio.Lock()

    def _new_consumer_thread(self) -> AIOKafkaConsumerThread:
        return _ShortFetchThread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        context = self._runner.context
        starts = {}
        async with self._position_lock:
            for tp, committed in (await super().seek_to_committed()).items():
                store = PartitionStore(context.redis, self._runner.name, tp.partition)
                applied = (await context.health.retry(store.positions)).get(tp.topic)
                starts[tp] = min(committed or 0, applied.offset + 1) if applied else 0
            await self.seek_wait(starts)
        return starts

    async def wait_first(self, *waits: Any, timeout: Any = None) -> Any:  # noqa: ASYNC109
        """Faust races each delivery against a pause, at the cost of two tasks. Unpaused, a delivery never waits."""
        if not (self.flow_active and self.app.flow_control.is_active()):
            return await super().wait_first(*waits, timeout=timeout)
        delivery, pause = waits
        pause.close()
        return await delivery

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:  # noqa: ASYNC109
        async with self._position_lock:
            return await super()._getmany(active_partitions, timeout)


class KafkaSource:
    def __init__(self, runner: Runner, cluster: Cluster, session_timeout_s: float) -> None:
        self._runner = runner
        self._cluster = cluster
        self._session_timeout_s = session_timeout_s
        self._app: faust.App | None = None
        self._must_restart = False
        self._offered: dict[TP, int] = {}
        runner.source = self

    async def run(self) -> None:
        """Faust gives up when the broker stays away, so a crashed app is replaced by a new one."""
        while True:
            # An app that lasted a while starts the back-off afresh.
            await AsyncRetrying(retry=retry_if_result(lambda lasted_s: lasted_s < 60), wait=BACK_OFF)(self._run_app)

    async def _run_app(self) -> float:
        """Until it crashes or must restart. Returns how many seconds it lasted."""
        started_s = time.monotonic()
        self._must_restart = False
        self._app = app = self._new_app()
        starting = asyncio.create_task(app.start())
        try:
            while not (app.crashed or self._must_restart or (starting.done() and starting.exception())):
                await asyncio.sleep(0.25)
                self._measure_lag(app)
        finally:
            starting.cancel()
        log.warning("%s agent: joining its consumer group again", self._runner.name)
        self._runner.context.health.report(self, f"the {self._runner.name} agent is joining Kafka again")
        await self.stop()
        return time.monotonic() - started_s

    async def stop(self) -> None:
        """Commit the offsets and leave the group, as far as the broker allows."""
        app = self._app
        self._app = None
        if app:
            with suppress(Exception):
                await asyncio.wait_for(app.stop(), TIMEOUT_S)

    async def acknowledge(self, receipts: list[EventT]) -> None:
        for event in receipts:
            event.ack()

    def restart(self) -> None:
        self._must_restart = True

    def _new_app(self) -> faust.App:
        runner = self._runner
        app = faust_app(self._cluster.group_name(runner.name), self._cluster, self._session_timeout_s)
        app.transport.Consumer = partial(_ResumingConsumer, runner)  # type: ignore[misc, assignment]

        @app.agent(app.topic(*runner.topics), name=runner.name)
        async def consume(stream: faust.StreamT) -> None:
            # Faust's own acknowledgement comes when the loop moves on, which is before the commit.
            async for event in cast(faust.Stream, stream).noack().events():
                raw = event.message
                self._offered[raw.tp] = raw.offset
                await runner.offer(
                    Message(raw.topic, raw.partition, raw.offset, raw.timestamp, raw.value or b""), event
                )

        async def on_assigned(*_: Any, **__: Any) -> None:
            runner.context.health.report(self, None)
            runner.assign({tp.partition for tp in app.consumer.assignment()})

        app.on_rebalance_complete.connect(on_assigned, weak=False)
        app.finalize()
        return app

    def _measure_lag(self, app: faust.App) -> None:
        ends = app.monitor.tp_end_offsets
        behind = sum(
            max(0, (ends.get(tp) or 0) - offset - 1)
            for tp, offset in self._offered.items()
            if tp.partition in self._runner.tasks
        )
        self._runner.context.metrics.set_lag(self._runner.name, behind + self._runner.waiting)
