"""What waits in Redis to be archived. It is a stream that only the archive's writer empties."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from msgspec import msgpack
from redis.asyncio import Redis

from rampwatch.streams import topics
from rampwatch.streams.bus import Outgoing
from rampwatch.streams.redis.keys import redis_key

Kind = Literal[
    # Each as the message on its topic.
    "readings",
    "forecast",
    "setpoint",
    "alert",
    "incident",
    # What Redis held of a site that is removed. As "readings", but only those that the archive lacks are taken.
    "stored_readings",
    # An AuditEntry, in JSON.
    "action",
    # A request to copy a site's readings from Redis, with its name.
    "copy",
    # A request to rename a site, with both names as a JSON array.
    "rename",
]
Item = tuple[Kind, bytes]

_KINDS: dict[str, Kind] = {
    topics.CHECKED: "readings",
    topics.FORECASTS: "forecast",
    topics.SETPOINTS: "setpoint",
    topics.ALERTS: "alert",
    topics.INCIDENTS: "incident",
}


class Entry(NamedTuple):
    id: str
    # A list of items, in MessagePack.
    packed: bytes

    @property
    def queued_at_ns(self) -> int:
        """Entries of the same millisecond are spaced out, to leave room for numbering their items."""
        queued_at_ms, sequence = map(int, self.id.split("-"))
        return queued_at_ms * 1_000_000 + sequence * 10_000

    @property
    def items(self) -> list[Item]:
        return msgpack.decode(self.packed, type=list[Item])


class Backlog(NamedTuple):
    entries: int
    size_bytes: int
    oldest_queued_at_s: float | None


class ArchiveQueue:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._key = redis_key(redis, "{archive}:queue")
        # Forecasts are nearly all of the bytes, so leaving them out keeps a long outage from filling Redis.
        self.takes_forecasts = True

    async def add(self, messages: Sequence[Outgoing]) -> None:
        """Queue those of an outbox's messages that are archived."""
        items = [(_KINDS[message.topic], message.value) for message in messages if message.topic in _KINDS]
        await self.add_items(item for item in items if self.takes_forecasts or item[0] != "forecast")

    async def add_items(self, items: Iterable[Item]) -> None:
        if listed := list(items):
            await self._redis.xadd(self._key, {"items": msgpack.encode(listed)})

    async def oldest(self, count: int, wait_ms: int) -> list[Entry]:
        """They stay in the queue until they are removed."""
        reply: Any = await self._redis.xread({self._key: "0-0"}, count=count, block=wait_ms)
        return _entries(reply[0][1]) if reply else []

    async def remove(self, entries: Sequence[Entry]) -> None:
        queued_at_ms, _, sequence = entries[-1].id.partition("-")
        await self._redis.xtrim(self._key, minid=f"{queued_at_ms}-{int(sequence) + 1}", approximate=False)

    async def newest_id(self) -> str | None:
        newest = _entries(await self._redis.xrevrange(self._key, count=1))
        return newest[0].id if newest else None

    async def holds(self, entry_id: str) -> bool:
        return bool(await self._redis.xrange(self._key, entry_id, entry_id))

    async def backlog(self) -> Backlog:
        oldest = _entries(await self._redis.xrange(self._key, count=1))
        if not oldest:
            return Backlog(0, 0, None)
        size_bytes = await self._redis.memory_usage(self._key, samples=100)
        return Backlog(await self._redis.xlen(self._key), size_bytes or 0, oldest[0].queued_at_ns / 1e9)


def _entries(reply: Any) -> list[Entry]:
    return [Entry(entry_id.decode(), fields[b"items"]) for entry_id, fields in reply]
