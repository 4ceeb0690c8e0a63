"""The agents' input topics as Redis streams, for a monitor that runs without Kafka."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from redis.asyncio import Redis

from rampwatch.streams.bus import Message, Outgoing
from rampwatch.streams.redis.connection import cancellable
from rampwatch.streams.redis.keys import redis_key

_SEQUENCE_BITS = 20


class Inbox:
    """A bus that keeps the `consumed` topics until they are acknowledged. Outputs live on in the journal and views."""

    def __init__(self, redis: Redis, consumed: Collection[str], partitions: int) -> None:
        self._redis = redis
        self._consumed = consumed
        self.partitions = partitions

    async def send(self, messages: Sequence[Outgoing]) -> None:
        pipeline = self._redis.pipeline(transaction=False)
        for message in messages:
            if message.topic in self._consumed:
                pipeline.xadd(self._key(message.topic), {"value": message.value, "partition": message.partition or 0})
        await cancellable(pipeline.execute())

    async def read(self, after: Mapping[str, int]) -> list[Message]:
        """The messages after each topic's offset, oldest first. Waits a second for one."""
        topics = {self._key(topic).encode(): topic for topic in after}
        ids: Any = {self._key(topic): _entry_id(offset) for topic, offset in after.items()}
        reply: Any = await self._redis.xread(ids, count=200, block=1000)
        messages = []
        for key, entries in reply or ():
            for entry_id, fields in entries:
                sent_ms, sequence = map(int, entry_id.split(b"-"))
                offset = sent_ms << _SEQUENCE_BITS | sequence
                messages.append(
                    Message(topics[key], int(fields[b"partition"]), offset, sent_ms / 1e3, fields[b"value"])
                )
        return sorted(messages, key=lambda message: message.offset)

    async def acknowledge(self, topic: str, offset: int) -> None:
        await self._redis.xtrim(self._key(topic), minid=_entry_id(offset + 1), approximate=False)

    async def waiting(self, topic: str) -> int:
        return await self._redis.xlen(self._key(topic))

    def _key(self, topic: str) -> str:
        return redis_key(self._redis, f"{{inbox}}:{topic}")


def _entry_id(offset: int) -> str:
    return f"{offset >> _SEQUENCE_BITS}-{offset & ((1 << _SEQUENCE_BITS) - 1)}"
