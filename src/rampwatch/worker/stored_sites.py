"""The sites' state in Redis, as a command reads and changes it while workers may be running."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from getpass import getuser

from msgspec import Struct
from redis.asyncio import Redis

from rampwatch.agents.runtime.routing import to_messages
from rampwatch.service.archive import ArchiveService
from rampwatch.settings.monitor import Settings
from rampwatch.streams import topics
from rampwatch.streams.archive.queue import ArchiveQueue, Item
from rampwatch.streams.errors import InputError
from rampwatch.streams.kafka.admin import create_topics
from rampwatch.streams.redis import connection
from rampwatch.streams.redis.partition_store import FencedError, PartitionStore
from rampwatch.worker.redis import open_redis


@dataclass(frozen=True)
class SiteState:
    """What one agent has stored of one site or group."""

    fields: Mapping[str, bytes]
    view: bytes | None = None

    @property
    def has_readings(self) -> bool:
        return any(name.startswith(("open:", "day:")) for name in self.fields)


class StoredSites:
    def __init__(self, settings: Settings, redis: Redis, partitions: int) -> None:
        self._redis = redis
        self._partitions = partitions
        self._queue = ArchiveQueue(redis) if settings.archive_location else None

    async def read(self, agent: str, site: str) -> SiteState:
        store = self._store(agent, site)
        return SiteState(await store.fields(site), (await store.views([site])).get(site))

    async def swap(
        self, agent: str, site: str, expected: SiteState | None, state: SiteState, outputs: Sequence[Struct] = ()
    ) -> bool:
        """Store `state`, unless the site has changed since `expected` was read. Tells whether it did.

        The partition's owner is shut out, so it loads the new state. It then publishes `outputs`, from the outbox.
        """
        await connection.mark_format(self._redis, self._partitions)
        store = self._store(agent, site)
        _, positions, outbox = await store.claim()
        fields = await store.fields(site)
        if expected is not None and fields != expected.fields:
            return False
        changes: dict[str, bytes | None] = dict.fromkeys(fields) | dict(state.fields)
        messages = [*(outbox.messages if outbox else []), *to_messages(list(outputs), self._partitions)]
        try:
            await store.commit({site: changes}, {site: state.view}, positions, messages)
        except FencedError:
            return False
        return True

    async def write(self, agent: str, site: str, state: SiteState) -> None:
        """Store `state`, whatever the site has."""
        is_stored = await self.read(agent, site) == state
        while not is_stored:
            is_stored = await self.swap(agent, site, None, state)

    async def archive(self, *items: Item) -> None:
        if self._queue:
            await self._queue.add_items(items)

    async def record_action(self, action: str, site: str, note: str, detail: str) -> None:
        await ArchiveService(queue=self._queue).record_action(_user(), action, site, note, site, detail)

    def _store(self, agent: str, site: str) -> PartitionStore:
        return PartitionStore(self._redis, agent, topics.home_partition(site, self._partitions))


@asynccontextmanager
async def stored_sites(settings: Settings, may_be_empty: bool = False) -> AsyncIterator[StoredSites]:
    nothing_stored = InputError("nothing is stored yet; check `redis` or `data_dir` in the settings")
    if not (may_be_empty or settings.redis or settings.data_dir.exists()):
        raise nothing_stored
    try:
        async with open_redis(settings) as redis:
            partitions = await connection.stored_partitions(redis)
            if partitions is None and not may_be_empty:
                raise nothing_stored
            yield StoredSites(settings, redis, partitions or _first_partitions(settings))
    except connection.TRANSIENT_ERRORS as error:
        if getattr(error, "filename", None):
            raise
        raise InputError(f"{error}; check that Redis and the broker are up, and their settings") from None


def _first_partitions(settings: Settings) -> int:
    return create_topics(settings.cluster, settings.partitions)[topics.GENERATION] if settings.cluster else 1


def _user() -> str:
    try:
        return getuser()
    except (KeyError, OSError):
        # A container's user may have no name.
        return ""
