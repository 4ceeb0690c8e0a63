"""The fleet's recent alerts, incidents, set-points and rejections, where any worker can read them.

A topic may repeat an output after a crash. The journal does not, since it remembers each store's last outbox.
"""

from collections.abc import Sequence
from typing import Any

import msgspec
from redis.asyncio import Redis

from rampwatch.streams import topics
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.redis.keys import redis_key
from rampwatch.streams.redis.partition_store import Outbox

MIN_EVENTS = 1000
EVENTS_PER_SITE = 50
MAX_REJECTED = 200
MAX_ENDED_INCIDENTS = 1000

_TYPES = {
    topics.ALERTS: "alert",
    topics.INCIDENTS: "incident",
    topics.SETPOINTS: "setpoint",
    topics.REJECTED: "rejected",
}
# KEYS: recorded, events, firing, rejected, incidents, ended incidents, then any queues.
# ARGV: store, token, three lengths, then each type and record.
_RECORD = """
if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then return end
local firing = {alert = KEYS[3], incident = KEYS[5]}
for at = 6, #ARGV, 2 do
  local kind, data = ARGV[at], ARGV[at + 1]
  if kind == 'rejected' then
    redis.call('XADD', KEYS[4], 'MAXLEN', ARGV[4], '*', 'data', data)
  else
    redis.call('XADD', KEYS[2], 'MAXLEN', ARGV[3], '*', 'type', kind, 'data', data)
    for queue = 7, #KEYS do
      redis.call('XADD', KEYS[queue], 'MAXLEN', '~', 100000, '*', 'type', kind, 'data', data)
    end
  end
  if firing[kind] then
    local record = cjson.decode(data)
    if record.state == 'firing' then
      redis.call('HSET', firing[kind], record.id, data)
    else
      redis.call('HDEL', firing[kind], record.id)
      if kind == 'incident' then redis.call('XADD', KEYS[6], 'MAXLEN', ARGV[5], '*', 'data', data) end
    end
  end
end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
"""


class JournalKeys:
    """They share a hash tag, so that one script can change several on Redis Cluster."""

    def __init__(self, redis: Redis) -> None:
        self._prefix = redis_key(redis, "{journal}")
        # A stream whose entries have the fields `type` (alert, incident or setpoint) and `data` (the topic's record).
        self.events = f"{self._prefix}:events"
        self.rejected = f"{self._prefix}:rejected"
        # Apart from the events, where a storm's alerts would soon push them out.
        self.ended_incidents = f"{self._prefix}:ended_incidents"
        # A hash from each store to the token of its last outbox.
        self.recorded = f"{self._prefix}:recorded"
        # Hashes from the id of each firing alert, and of each open incident, to its latest record.
        self.firing = f"{self._prefix}:firing"
        self.incidents = f"{self._prefix}:incidents"
        # Hashes of operators' actions.
        self.acknowledged = f"{self._prefix}:acknowledged"
        self.shelved = f"{self._prefix}:shelved"

    def queue(self, name: str) -> str:
        return f"{self._prefix}:queue:{name}"


class Journal:
    """Each of the `queues` gets a copy of every event, in a stream that its reader empties."""

    def __init__(self, redis: Redis, sites: int, queues: Sequence[str] = ()) -> None:
        self._redis = redis
        self._record = redis.register_script(_RECORD)
        self._keys = JournalKeys(redis)
        self._queues = [self._keys.queue(name) for name in queues]
        self._max_events = max(MIN_EVENTS, EVENTS_PER_SITE * sites)

    async def record(self, store: str, outbox: Outbox) -> None:
        entries = [part for m in outbox.messages if m.topic in _TYPES for part in (_TYPES[m.topic], m.value)]
        if entries:
            keys = self._keys
            written = [keys.recorded, keys.events, keys.firing, keys.rejected, keys.incidents, keys.ended_incidents]
            lengths = [self._max_events, MAX_REJECTED, MAX_ENDED_INCIDENTS]
            await self._record([*written, *self._queues], [store, outbox.token, *lengths, *entries])

    async def firing(self) -> list[Alert]:
        return [msgspec.json.decode(record, type=Alert) for record in await self._redis.hvals(self._keys.firing)]

    async def firing_incidents(self) -> list[Incident]:
        """Each as it was last published."""
        return [msgspec.json.decode(record, type=Incident) for record in await self._redis.hvals(self._keys.incidents)]

    async def ended_incidents(self, limit: int | None = None) -> list[Incident]:
        """The last to end first. One that was taken up again and ended again comes once."""
        entries: Any = await self._redis.xrevrange(self._keys.ended_incidents, count=limit)
        latest: dict[str, Incident] = {}
        for _, fields in entries:
            incident = msgspec.json.decode(fields[b"data"], type=Incident)
            latest.setdefault(incident.id, incident)
        return list(latest.values())
