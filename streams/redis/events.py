"""Reads the journal's alerts, incidents and set-points, in order, from any point that it still holds."""

from typing import Any, NamedTuple

from redis.asyncio import Redis

from rampwatch.streams.redis.journal import JournalKeys

BEFORE_ALL = "0-0"
EVENTS_PER_PAGE = 200


class Event(NamedTuple):
    id: str
    # "alert", "incident" or "setpoint", and that topic's record.
    type: str
    data: bytes


class Page(NamedTuple):
    events: list[Event]
    # The journal no longer holds the event that this page should follow, so others may have gone with it.
    follows_gap: bool


async def newest_id(redis: Redis) -> str:
    newest = _events(await redis.xrevrange(JournalKeys(redis).events, count=1))
    return newest[0].id if newest else BEFORE_ALL


async def page_after(redis: Redis, event_id: str) -> Page:
    events = _events(await redis.xrange(JournalKeys(redis).events, event_id, count=EVENTS_PER_PAGE))
    if events and events[0].id == event_id:
        return Page(events[1:], False)
    if not events and event_id != BEFORE_ALL:
        # An id later than all comes from another journal, as when Redis has been emptied.
        events = _events(await redis.xrange(JournalKeys(redis).events, count=EVENTS_PER_PAGE))
    return Page(events, event_id != BEFORE_ALL)


async def wait_after(redis: Redis, event_id: str) -> None:
    """Until there is a later event, or for a second."""
    await redis.xread({JournalKeys(redis).events: event_id}, count=1, block=1000)


def _events(entries: Any) -> list[Event]:
    return [Event(entry_id.decode(), fields[b"type"].decode(), fields[b"data"]) for entry_id, fields in entries]
