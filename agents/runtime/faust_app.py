"""A Faust app that is one member of a consumer group, and whose agent gets a whole fetch as one event.

Faust spends more on an event than the ramps agent does on a reading. Its offset tracking is left out too: Redis knows
what was applied, and Faust would wait for ever on the offsets of transaction markers.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from itertools import count
from typing import Any

import faust
from faust.app import BootStrategy
from faust.types import TP, ConsumerMessage

from rampwatch.agents.runtime.faust_internals import AppWithoutFolders, ConfigurableConsumer
from rampwatch.streams.kafka.cluster import Cluster

# A reading can wait this long for a fetch that is already out, if that fetch left out its partition.
FETCH_WAIT_MS = 250
FETCHES_IN_QUEUE = 4

# Gives what was fetched from each partition.
Fetch = Callable[["BatchConsumer"], Awaitable[dict[TP, Any]]]


class BatchConsumer(ConfigurableConsumer):
    def __init__(self, *arguments: Any, fetch: Fetch, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._fetch = fetch
        # Faust drops an event whose offset is below the one before, as real offsets are after a seek.
        self._event_numbers = count()

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, ConsumerMessage]]:  # noqa: ASYNC109
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
            return
        generation = self.app.consumer_generation_id
        for tp, batch in (await self._fetch(self)).items():
            number = next(self._event_numbers)
            yield tp, ConsumerMessage(*tp, number, 0, 0, [], None, batch, None, 0, 0, tp, generation_id=generation)

    async def perform_seek(self) -> None:
        """Whoever fetches also seeks."""

    async def verify_all_partitions_active(self) -> None:
        """Faust would take the offsets that it does not track for a stalled stream."""


class _ConsumerOnly(BootStrategy):
    enable_kafka_producer = False


class _App(AppWithoutFolders):
    BootStrategy = _ConsumerOnly


def faust_app(group: str, cluster: Cluster, session_timeout_s: float, fetch: Fetch) -> faust.App:
    session_timeout_ms = round(session_timeout_s * 1000)
    client_options = cluster.client_options() | {
        "client_id": group,
        "group_id": group,
        "session_timeout_ms": session_timeout_ms,
        # A rebalance stops the whole group until each member has sent its next heartbeat.
        "heartbeat_interval_ms": min(500, session_timeout_ms // 6),
        "rebalance_timeout_ms": 3 * session_timeout_ms,
        "request_timeout_ms": 4 * session_timeout_ms,
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": FETCH_WAIT_MS,
    }
    app = _App(
        group,
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_session_timeout=session_timeout_s,
        broker_request_timeout=4 * session_timeout_s,
        key_serializer="raw",
        value_serializer="raw",
        stream_buffer_maxsize=FETCHES_IN_QUEUE,
        stream_wait_empty=False,
        stream_recovery_delay=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
    )
    app.transport.Consumer = partial(BatchConsumer, client_options=client_options, fetch=fetch)  # type: ignore[misc, assignment]
    return app
