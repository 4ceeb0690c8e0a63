"""One agent's task for one partition: its sites' processors, and the commit order that keeps Redis true to them."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import msgspec
from msgspec import Struct
from redis.asyncio import Redis

from rampwatch.agents.metrics import Metrics
from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.runtime.health import Health
from rampwatch.agents.runtime.routing import to_messages
from rampwatch.agents.site import Site
from rampwatch.streams.bus import Bus, Message
from rampwatch.streams.redis.journal import Journal
from rampwatch.streams.redis.partition_store import Outbox, PartitionStore, Position


@dataclass(frozen=True)
class AgentContext:
    """What all the agents of a worker share."""

    sites: Mapping[str, Site]
    redis: Redis
    bus: Bus
    journal: Journal
    health: Health
    metrics: Metrics
    # Hears every output once it is committed.
    on_outputs: Callable[[list[Struct]], None] | None = None


@dataclass
class DeferredWork:
    """A site's records that wait for a slow processor, which is at work on the first `taken` of them."""

    records: list[Struct]
    taken: int
    attempt: asyncio.Task[dict[str, list[Struct]] | None]


class PartitionTask:
    def __init__(self, context: AgentContext, agent: str, partition: int) -> None:
        self.store = PartitionStore(context.redis, agent, partition)
        self.processors: dict[str, SiteProcessor] = {}
        self.views: dict[str, Struct] = {}
        # When each site last had a record, by this worker's clock.
        self.last_record_at_s: dict[str, float] = {}
        self.deferred: dict[str, DeferredWork] = {}
        self._own_fields: dict[str, dict[str, bytes | None]] = {}
        self._context = context
        self._retry = context.health.retry
        self._positions: dict[str, Position] = {}

    steps = property(lambda self: self.processors)
    aside = property(lambda self: self.deferred)
    heard_at_s = property(lambda self: self.last_record_at_s)

    async def claim(self) -> None:
        """Shut out any earlier owner and send what it left unsent. Processors that it may have moved on are dropped."""
        is_unchanged, self._positions, outbox = await self._retry(self.store.claim)
        if not is_unchanged:
            self.processors = {}
            self.views = {}
            self.last_record_at_s = {}
            self.deferred = {}
            self._own_fields = {}
        if outbox:
            await self._publish(outbox)

    async def stored_fields(self, site: str) -> dict[str, bytes]:
        return await self._retry(partial(self.store.fields, site))

    def set_processor(self, site: str, processor: SiteProcessor) -> None:
        self.processors[site] = processor
        self.views[site] = processor.view()
        self.last_record_at_s.setdefault(site, time.monotonic())

    def set_field(self, site: str, field: str, value: bytes | None) -> None:
        """Store a field of the runner's own among the site's, with the next commit. None deletes it."""
        self._own_fields.setdefault(site, {})[field] = value

    def is_new(self, message: Message) -> bool:
        """Whether the message has yet to be applied; if so it counts as applied from the next commit on."""
        position = self._positions.get(message.topic)
        if position is None:
            self._positions[message.topic] = Position(message.offset, message.sent_at_s)
            return True
        # An old offset with a new time means that the topic was deleted and made again.
        if message.offset <= position.offset and message.sent_at_s <= position.sent_at_s:
            return False
        position.offset = message.offset
        position.sent_at_s = max(position.sent_at_s, message.sent_at_s)
        return True

    async def commit(self, sites: Iterable[str], outputs: list[Struct]) -> None:
        """Store, publish, clear. A crash before the store repeats the batch; one after it repeats the outputs."""
        changes = self._own_fields
        self._own_fields = {}
        views = {}
        for site in sites:
            processor = self.processors[site]
            changes[site] = processor.changes() | changes.get(site, {})
            self.views[site] = view = processor.view()
            views[site] = msgspec.json.encode(view)
        messages = to_messages(outputs, self._context.bus.partitions)
        outbox = await self._retry(partial(self.store.commit, changes, views, self._positions, messages))
        self._context.metrics.count(outputs)
        if self._context.on_outputs:
            self._context.on_outputs(outputs)
        if messages:
            await self._publish(outbox)

    async def _publish(self, outbox: Outbox) -> None:
        await asyncio.gather(
            self._retry(partial(self._context.bus.send, outbox.messages)),
            self._retry(partial(self._context.journal.record, self.store.name, outbox)),
        )
        await self._retry(self.store.clear_outbox)
