from datetime import UTC, datetime, timedelta

import msgspec

from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.redis import acknowledgements
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.journal import JournalKeys

NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)


def alert(alert_id, reason):
    return Alert(alert_id, "north", "data", "firing", "warning", None, NOON, NOON, "", reason=reason)


async def test_actions_are_plain_json_and_old_ones_are_cleared_away(redis_server):
    async with connect(redis_server.url) as redis:
        for hours, firing in enumerate([alert("a", "gap"), alert("b", "stale")]):
            now = NOON + 2 * hours * HOUR
            await redis.delete(JournalKeys(redis).firing)
            await redis.hset(JournalKeys(redis).firing, firing.id, msgspec.json.encode(firing))
            await acknowledgements.acknowledge(redis, {firing.id: acknowledgements.OperatorAction(now, "warning")})
            await acknowledgements.shelve(redis, firing, acknowledgements.OperatorAction(now + HOUR, "warning"), now)

        assert await redis.hgetall("rampwatch:{journal}:acknowledged") == {
            b"b": b'{"time":"2025-06-01T14:00:00Z","severity":"warning"}'
        }
        assert await redis.hgetall("rampwatch:{journal}:shelved") == {
            b'["north","data","stale"]': b'{"time":"2025-06-01T15:00:00Z","severity":"warning"}'
        }
        stored = await acknowledgements.read_actions(redis)
        assert stored.shelving(alert("c", "stale"), now).time == now + HOUR
        assert stored.shelving(alert("c", "flatline"), now) is None
