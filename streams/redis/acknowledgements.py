"""What operators have done with alerts: acknowledged them, or shelved them for a time.

An action covers the severity that the operator saw, so a warning that turns critical asks for attention again.
Each new action clears away those that no longer apply, so neither hash outgrows the alerts that it is about.
"""

from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from redis.asyncio import Redis

from rampwatch.streams.messages.alerts import Alert, Severity
from rampwatch.streams.redis.journal import FIRING_KEY, PREFIX

# Hashes of actions as JSON: by the alert's id, and by the JSON array [site, kind, reason].
ACKNOWLEDGED_KEY = f"{PREFIX}:acknowledged"
SHELVED_KEY = f"{PREFIX}:shelved"

_ACKNOWLEDGE = """
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
for _, id in ipairs(redis.call('HKEYS', KEYS[1])) do
  if redis.call('HEXISTS', KEYS[2], id) == 0 then redis.call('HDEL', KEYS[1], id) end
end
"""


class OperatorAction(Struct, gc=False):
    # When the alert was acknowledged, or until when it is shelved.
    time: datetime
    severity: Severity


_decode_action = msgspec.json.Decoder(OperatorAction).decode


class OperatorActions(NamedTuple):
    acknowledged: dict[bytes, OperatorAction]
    shelved: dict[bytes, OperatorAction]

    def acknowledged_at(self, alert: Alert) -> datetime | None:
        return _time_if_covering(self.acknowledged.get(alert.id.encode()), alert)

    def shelved_until(self, alert: Alert, now: datetime) -> datetime | None:
        until = _time_if_covering(self.shelved.get(_subject(alert)), alert)
        return until if until and until > now else None


async def read_actions(redis: Redis) -> OperatorActions:
    return OperatorActions(await _stored_actions(redis, ACKNOWLEDGED_KEY), await _stored_actions(redis, SHELVED_KEY))


async def firing_alert(redis: Redis, alert_id: str) -> Alert | None:
    record = await redis.hget(FIRING_KEY, alert_id)
    return msgspec.json.decode(record, type=Alert) if record else None


async def acknowledge(redis: Redis, alert: Alert, action: OperatorAction) -> None:
    await redis.register_script(_ACKNOWLEDGE)([ACKNOWLEDGED_KEY, FIRING_KEY], [alert.id, msgspec.json.encode(action)])


async def shelve(redis: Redis, alert: Alert, action: OperatorAction, now: datetime) -> None:
    """It covers later episodes of the same kind at the site too: a nuisance would be back under a new id."""
    if lapsed := [subject for subject, old in (await _stored_actions(redis, SHELVED_KEY)).items() if old.time <= now]:
        await redis.hdel(SHELVED_KEY, *lapsed)
    await redis.hset(SHELVED_KEY, _subject(alert), msgspec.json.encode(action))


async def unshelve(redis: Redis, alert: Alert) -> None:
    await redis.hdel(SHELVED_KEY, _subject(alert))


async def _stored_actions(redis: Redis, key: str) -> dict[bytes, OperatorAction]:
    stored: Any = await redis.hgetall(key)
    return {name: _decode_action(action) for name, action in stored.items()}


def _subject(alert: Alert) -> bytes:
    return msgspec.json.encode([alert.site, alert.kind, alert.reason])


def _time_if_covering(action: OperatorAction | None, alert: Alert) -> datetime | None:
    return action.time if action and action.severity in (alert.severity, "critical") else None
