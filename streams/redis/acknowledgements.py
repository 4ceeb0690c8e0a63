"""What operators have done with alerts and incidents: acknowledged them, or shelved them for a time.

An action covers the severity that the operator saw, so a warning that turns critical asks for attention again.
Each new action clears away those that no longer apply, so neither hash outgrows the alerts that it is about.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from redis.asyncio import Redis

from rampwatch.streams.messages.alerts import Alert, Severity
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.redis.journal import JournalKeys

# KEYS: acknowledged, firing, incidents. ARGV: each id and its action.
_ACKNOWLEDGE = """
for at = 1, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 1]) end
for _, id in ipairs(redis.call('HKEYS', KEYS[1])) do
  if redis.call('HEXISTS', KEYS[2], id) + redis.call('HEXISTS', KEYS[3], id) == 0 then
    redis.call('HDEL', KEYS[1], id)
  end
end
"""


class OperatorAction(Struct, omit_defaults=True, gc=False):
    # When it was acknowledged, or until when it is shelved.
    time: datetime
    severity: Severity
    who: str = ""
    note: str = ""


_decode_action = msgspec.json.Decoder(OperatorAction).decode


class OperatorActions(NamedTuple):
    # By the id of the alert or incident.
    acknowledged: dict[bytes, OperatorAction]
    # By `_shelving_subject`.
    shelved: dict[bytes, OperatorAction]

    def acknowledgement(self, record: Alert | Incident) -> OperatorAction | None:
        return _if_covering(self.acknowledged.get(record.id.encode()), record)

    def shelving(self, record: Alert | Incident, now: datetime) -> OperatorAction | None:
        action = _if_covering(self.shelved.get(_shelving_subject(record)), record)
        return action if action and action.time > now else None


async def read_actions(redis: Redis) -> OperatorActions:
    keys = JournalKeys(redis)
    return OperatorActions(await _stored_actions(redis, keys.acknowledged), await _stored_actions(redis, keys.shelved))


async def acknowledge(redis: Redis, actions_by_id: Mapping[str, OperatorAction]) -> None:
    keys = JournalKeys(redis)
    pairs = [part for name, action in actions_by_id.items() for part in (name.encode(), msgspec.json.encode(action))]
    await redis.register_script(_ACKNOWLEDGE)([keys.acknowledged, keys.firing, keys.incidents], pairs)


async def shelve(redis: Redis, record: Alert | Incident, action: OperatorAction, now: datetime) -> None:
    """It covers later episodes of the same kind at the site too: a nuisance would be back under a new id."""
    key = JournalKeys(redis).shelved
    if lapsed := [subject for subject, old in (await _stored_actions(redis, key)).items() if old.time <= now]:
        await redis.hdel(key, *lapsed)
    await redis.hset(key, _shelving_subject(record), msgspec.json.encode(action))


async def unshelve(redis: Redis, record: Alert | Incident) -> None:
    await redis.hdel(JournalKeys(redis).shelved, _shelving_subject(record))


async def _stored_actions(redis: Redis, key: str) -> dict[bytes, OperatorAction]:
    stored: Any = await redis.hgetall(key)
    return {name: _decode_action(action) for name, action in stored.items()}


def _shelving_subject(record: Alert | Incident) -> bytes:
    if isinstance(record, Incident):
        # Shelving a fleet's rise must not hide its fall.
        return msgspec.json.encode([record.group, "incident", record.kind, record.direction])
    return msgspec.json.encode([record.site, record.kind, record.reason])


def _if_covering(action: OperatorAction | None, record: Alert | Incident) -> OperatorAction | None:
    return action if action and action.severity in (record.severity, "critical") else None
