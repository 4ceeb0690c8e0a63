"""One agent's task for one partition: its sites' processors, and the commit order that keeps Redis true to them."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import msgspec
from msgspec import Struct
from redis.asyncio import Redis

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.metrics import Metrics
from rampwatch.agents.processor import SiteProcessor
from rampwatch.agents.runtime.health import Health
from rampwatch.agents.runtime.priority import Priority
from rampwatch.agents.runtime.routing import to_messages
from rampwatch.agents.site import Site
from rampwatch.streams.archive.queue import ArchiveQueue
from rampwatch.streams.bus import Bus, Delivery, Message
from rampwatch.streams.redis.journal import Journal
from rampwatch.streams.redis.keys import namespace_of
from rampwatch.streams.redis.partition_store import Fields, Outbox, PartitionStore, Position, with_changes


@dataclass(frozen=True)
class AgentContext:
    """What all the agents of a worker share."""

    sites: Mapping[str, Site]
    redis: Redis
    bus: Bus
    journal: Journal
    health: Health
    metrics: Metrics
    # Called with every output once it is committed.
    on_outputs: Callable[[list[Struct]], None] | None = None
    # Says what the groups and incidents agents need of each output.
    fleet: Fleet = field(default_factory=lambda: Fleet({}))
    archive_queue: ArchiveQueue | None = None
    priority: Priority = field(default_factory=Priority)


@dataclass
class DeferredWork:
    """A site's records that wait for a slow processor, which is at work on the first `taken` of them."""

    records: list[Struct]
    taken: int
    attempt: asyncio.Task[dict[str, list[Struct]] | None]


class PartitionTask:
    def __init__(self, context: AgentContext, agent: str, partition: int) -> None:
        self.context = context
        self.partition = partition
        self.store = PartitionStore(context.redis, agent, partition)
        self.positions: dict[str, Position] = {}
        self._retry = context.health.retry
        self._forget_sites()

    def _forget_sites(self) -> None:
        # The settings with which each processor was opened.
        self.sites: dict[str, Site] = {}
        self.processors: dict[str, SiteProcessor] = {}
        self.views: dict[str, Struct] = {}
        # When each site last had a record, by this worker's clock.
        self.last_record_at_s: dict[str, float] = {}
        self.deferred: dict[str, DeferredWork] = {}
        # Why a site has no processor.
        self.failures: dict[str, str] = {}
        self._staged_fields: dict[str, dict[str, bytes | None]] = {}
        self._staged_views: dict[str, bytes] = {}

    async def claim(self) -> bool:
        """Shut out any earlier owner and send what it left unsent. Tells whether our processors still hold."""
        is_unchanged, self.positions, outbox = await self._retry(self.store.claim)
        if not is_unchanged:
            self._forget_sites()
        if outbox:
            await self._publish(outbox)
        return is_unchanged

    async def stored_fields(self, site: str) -> dict[str, bytes]:
        """As they will be after the next commit."""
        stored = await self._retry(partial(self.store.fields, site))
        return with_changes(stored, self._staged_fields.get(site, {}))

    def set_processor(self, site: Site, processor: SiteProcessor) -> None:
        self.views[site.name] = processor.view()
        self.sites[site.name] = site
        self.processors[site.name] = processor
        self.last_record_at_s.setdefault(site.name, time.monotonic())
        self.failures.pop(site.name, None)

    def drop_site(self, site: str) -> None:
        """From memory. What Redis holds of it stays."""
        for by_site in (self.sites, self.processors, self.views, self.last_record_at_s, self.deferred, self.failures):
            by_site.pop(site, None)

    def set_field(self, site: str, name: str, value: bytes | None) -> None:
        """Store a field of the runner's own among the site's, with the next commit. None deletes it."""
        self.set_fields(site, {name: value})

    def set_fields(self, site: str, fields: Fields) -> None:
        self._staged_fields.setdefault(site, {}).update(fields)

    def stage(self, site: str) -> None:
        """Take the processor's changes and view for the next commit. If it throws, nothing is taken."""
        processor = self.processors[site]
        changes = processor.changes()
        view = processor.view()
        self._staged_views[site] = msgspec.json.encode(view)
        self.views[site] = view
        self.set_fields(site, changes)

    def is_staged(self, site: str) -> bool:
        return site in self._staged_views

    def take_new(self, delivery: Delivery) -> Iterable[Message]:
        """Its messages that have yet to be applied. They count as applied from the next commit on."""
        position = self.positions.setdefault(delivery.topic, Position(-1, 0.0))
        applied_offset = position.offset
        position.offset = max(applied_offset, delivery.last_offset)
        position.sent_at_s = max(position.sent_at_s, delivery.newest_s)
        return (message for message in delivery.messages if message.offset > applied_offset)

    async def commit(self, outputs: list[Struct]) -> None:
        """Store, publish, clear. A crash before the store repeats the batch; one after it repeats the outputs."""
        context = self.context
        to_publish = [*outputs, *context.fleet.forward(outputs)]
        messages = to_messages(to_publish, context.bus.partitions, namespace_of(context.redis), context.metrics.count)
        storing = partial(self.store.commit, self._staged_fields, self._staged_views, self.positions, messages)
        self._staged_fields = {}
        self._staged_views = {}
        outbox = await self._retry(storing)
        context.metrics.count(outputs)
        if context.on_outputs:
            context.on_outputs(outputs)
        if messages:
            await self._publish(outbox)

    async def _publish(self, outbox: Outbox) -> None:
        context = self.context
        writes = [partial(context.bus.send, outbox.messages), partial(context.journal.record, self.store.name, outbox)]
        if context.archive_queue:
            writes.append(partial(context.archive_queue.add, outbox.messages))
        await asyncio.gather(*map(self._retry, writes))
        await self._retry(self.store.clear_outbox)
