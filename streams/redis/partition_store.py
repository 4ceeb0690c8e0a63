"""One agent's state for one partition: its sites' fields and views, its input offsets and its outbox.

All of it shares a hash tag, so one script can change it at once, on Redis Cluster too. Each commit must show the token
that the last one left. A worker that claims the partition swaps the token, which shuts the earlier owner out.
"""

from collections.abc import Mapping, Sequence
from secrets import token_hex

import msgspec
from msgspec import Struct
from redis.asyncio import Redis

from rampwatch.streams.bus import Outgoing
from rampwatch.streams.redis.keys import redis_key

_CLAIM = """
local before = redis.call('HGETALL', KEYS[1])
redis.call('HSET', KEYS[1], 'token', ARGV[1])
return before
"""
# KEYS: the store, then each hash to change. ARGV: the old and new token, then for each key in turn the number of
# fields to set and to delete, followed by them. Sending a commit twice is harmless.
_COMMIT = """
local token = redis.call('HGET', KEYS[1], 'token')
if token == ARGV[2] then return 1 end
if token ~= ARGV[1] then return 0 end
local at = 3
local function apply(command, key, count)
  for first = at, at + count - 1, 1000 do
    redis.call(command, key, unpack(ARGV, first, math.min(first + 999, at + count - 1)))
  end
  at = at + count
end
for _, key in ipairs(KEYS) do
  local sets, deletes = tonumber(ARGV[at]), tonumber(ARGV[at + 1])
  at = at + 2
  apply('HSET', key, 2 * sets)
  apply('HDEL', key, deletes)
end
redis.call('HSET', KEYS[1], 'token', ARGV[2])
return 1
"""
_CLEAR = """
if redis.call('HGET', KEYS[1], 'token') == ARGV[1] then redis.call('HDEL', KEYS[1], 'outbox') end
"""

Fields = Mapping[str, bytes | None]


class Position(Struct, array_like=True, gc=False):
    """The last message applied from a topic, and the latest time at which any applied one was sent."""

    offset: int
    sent_at_s: float
    # Tells the topic from an earlier one of the same name. Empty where it is not known.
    topic_id: str = ""


class Outbox(Struct, array_like=True):
    """What a commit still has to publish."""

    token: str
    messages: list[Outgoing]


class FencedError(Exception):
    """Another worker has claimed the partition, or Redis has gone back to an earlier state."""


class PartitionStore:
    def __init__(self, redis: Redis, agent: str, partition: int) -> None:
        self.name = f"{agent}:{partition}"
        self._redis = redis
        self._prefix = redis_key(redis, f"{{p{partition}}}:{agent}")
        self._key = f"{self._prefix}:shelf"
        self._views_key = f"{self._prefix}:views"
        self._claim, self._commit, self._clear = map(redis.register_script, (_CLAIM, _COMMIT, _CLEAR))
        self._token = token_hex(8)
        self._next_token = token_hex(8)

    async def claim(self) -> tuple[bool, dict[str, Position], Outbox | None]:
        """Become the only writer. Gives whether nobody else has written since we did, the positions and the outbox."""
        token = token_hex(8)
        flat = await self._claim([self._key], [token])
        stored = dict(zip(flat[::2], flat[1::2], strict=True))
        is_unchanged = stored.get(b"token") == self._token.encode()
        self._token = token
        outbox = msgspec.msgpack.decode(stored[b"outbox"], type=Outbox) if b"outbox" in stored else None
        return is_unchanged, _positions(stored.get(b"positions")), outbox

    async def commit(
        self, sites: Mapping[str, Fields], views: Fields, positions: dict[str, Position], messages: list[Outgoing]
    ) -> Outbox:
        """Write the state, the input positions and the outbox together, or nothing."""
        outbox = Outbox(self._next_token, messages)
        encode = msgspec.msgpack.encode
        own = {"positions": encode(positions), "outbox": encode(outbox) if messages else None}
        arguments: list = [self._token, self._next_token]
        for fields in (own, views, *sites.values()):
            to_set = [part for pair in fields.items() if pair[1] is not None for part in pair]
            to_delete = [name for name, value in fields.items() if value is None]
            arguments += (len(to_set) // 2, len(to_delete), *to_set, *to_delete)
        if not await self._commit([self._key, self._views_key, *map(self._site_key, sites)], arguments):
            raise FencedError(self.name)
        self._token = self._next_token
        self._next_token = token_hex(8)
        return outbox

    async def clear_outbox(self) -> None:
        await self._clear([self._key], [self._token])

    async def is_owner(self) -> bool:
        """Whether the last write is still ours."""
        return await self._redis.hget(self._key, "token") == self._token.encode()

    async def fields(self, site: str) -> dict[str, bytes]:
        return _named(await self._redis.hgetall(self._site_key(site)))

    async def views(self, sites: Sequence[str] | None = None) -> dict[str, bytes]:
        """The views of these sites, or of all, as JSON."""
        if sites is None:
            return _named(await self._redis.hgetall(self._views_key))
        views = await self._redis.hmget(self._views_key, list(sites))
        return _named({site.encode(): view for site, view in zip(sites, views, strict=True) if view})

    def _site_key(self, site: str) -> str:
        return f"{self._prefix}:site:{site}"


def with_changes(stored: Mapping[str, bytes], changes: Fields) -> dict[str, bytes]:
    return {name: value for name, value in {**stored, **changes}.items() if value is not None}


def _positions(stored: bytes | str | None) -> dict[str, Position]:
    return msgspec.msgpack.decode(stored, type=dict[str, Position]) if isinstance(stored, bytes) else {}


def _named(stored: Mapping) -> dict[str, bytes]:
    return {name.decode(): value for name, value in stored.items()}
