"""The server-sent event stream.

A client is only a position in the journal. One that reads slowly falls behind by itself, and nothing queues up for it.
"""

import asyncio
import re
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Annotated

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from rampwatch.streams.redis.events import BEFORE_ALL, EVENTS_PER_PAGE, Event, Page, newest_id, page_after, wait_after
from rampwatch.web.backend import Backend
from rampwatch.web.replies import RETRY_AFTER_S, RefusedError
from rampwatch.web.requests import parse_query

MAX_STREAMS = 200
RECENT_EVENTS = 1000
PULSE_EVERY_S = 1.0
KEEP_ALIVE_EVERY_S = 15.0
WRITE_WITHIN_S = 30.0

_GAP = b'event: gap\ndata: {"message":"Events may be missing here. Read /api/alerts and /api/incidents again."}\n\n'


class EventFilter(Struct, forbid_unknown_fields=True):
    after: Annotated[str, Meta(description="An event's id, or 0 for all; `Last-Event-ID` overrides it")] | None = None
    pulse: Annotated[bool, Meta(description="Add a `pulse` event each second, as the console does")] = False


class Pulse(Struct):
    # As /readyz has them.
    problems: list[str]
    # Changes when the fleet does; None while it cannot be read.
    version: str | None
    # Faults that leave the worker ready, such as an archive that is down.
    warnings: list[str]


class EventStreams:
    """One task follows the journal and caches its newest events. Only a client further back asks Redis."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._clients: set[asyncio.Task] = set()
        self._follower: asyncio.Task[None] | None = None
        # Each recent event under the id of the one before it, and the id of the last.
        self._recent: dict[str, Event] = {}
        self._newest_id: str | None = None
        self._new_events = asyncio.Event()

    async def serve(self, request: web.Request, wanted: EventFilter) -> web.StreamResponse:
        async with self._backend.service() as service:
            now_id = await newest_id(service.context.redis)
        last_id = _event_id(request.headers.get("Last-Event-ID") or wanted.after or now_id)
        reply = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        async with self._client():
            try:
                await reply.prepare(request)
                async for chunk in self._chunks(request, last_id, wanted.pulse):
                    async with asyncio.timeout(WRITE_WITHIN_S):
                        await reply.write(chunk)
            except (TimeoutError, ConnectionError):
                if request.transport:
                    request.transport.abort()
        return reply

    def close(self) -> None:
        for client in self._clients:
            client.cancel()

    @asynccontextmanager
    async def _client(self) -> AsyncIterator[None]:
        if len(self._clients) >= MAX_STREAMS:
            raise RefusedError(429, f"this worker serves {MAX_STREAMS} event streams; close one, or ask another")
        client = asyncio.current_task()
        assert client
        self._clients.add(client)
        follower = self._follower = self._follower or asyncio.create_task(self._follow())
        try:
            yield
        finally:
            self._clients.remove(client)
            if not self._clients:
                follower.cancel()
                self._follower = None
                self._newest_id = None
                self._recent = {}

    async def _chunks(self, request: web.Request, last_id: str, with_pulse: bool) -> AsyncIterator[bytes]:
        # An id without data is no event, but a client that is cut off before its first one resumes from it.
        yield f"retry: {RETRY_AFTER_S * 1000}\nid: {last_id}\n\n".encode()
        next_pulse_s = 0.0
        while request.transport and not request.transport.is_closing():
            new_events = self._new_events
            events, follows_gap = await self._page_after(last_id)
            if follows_gap:
                last_id = BEFORE_ALL
                yield _GAP
            if events:
                last_id = events[-1].id
                yield b"".join(map(_frame, events))
            if time.monotonic() >= next_pulse_s:
                next_pulse_s = time.monotonic() + (PULSE_EVERY_S if with_pulse else KEEP_ALIVE_EVERY_S)
                yield await self._pulse() if with_pulse else b": alive\n\n"
            with suppress(TimeoutError):
                async with asyncio.timeout(0 if events else PULSE_EVERY_S):
                    await new_events.wait()

    async def _page_after(self, event_id: str) -> Page:
        """Empty during an outage: the stream stays open, and goes on where it was."""
        events: list[Event] = []
        while len(events) < EVENTS_PER_PAGE and (event := self._recent.get(event_id)):
            events.append(event)
            event_id = event.id
        if not events and event_id != self._newest_id:
            with suppress(RefusedError):
                async with self._backend.service() as service:
                    return await page_after(service.context.redis, event_id)
        return Page(events, False)

    async def _pulse(self) -> bytes:
        version = None
        with suppress(RefusedError):
            async with self._backend.service() as service:
                version = (await self._backend.fleet.snapshot(service, PULSE_EVERY_S / 2)).version
        monitor = self._backend.monitor
        pulse = Pulse(monitor.problems, version, list(monitor.warnings.values()))
        return b"event: pulse\ndata: %b\n\n" % msgspec.json.encode(pulse)

    async def _follow(self) -> None:
        while self._follower is asyncio.current_task():
            try:
                async with self._backend.service() as service:
                    redis = service.context.redis
                    last_id = self._newest_id = self._newest_id or await newest_id(redis)
                    await wait_after(redis, last_id)
                    self._keep(last_id, await page_after(redis, last_id))
            except RefusedError:
                await asyncio.sleep(RETRY_AFTER_S)

    def _keep(self, last_id: str, page: Page) -> None:
        if page.follows_gap:
            # Each client then finds the gap for itself.
            self._recent = {}
            self._newest_id = None
        else:
            for event in page.events:
                self._recent[last_id] = event
                self._newest_id = last_id = event.id
            for old_id in list(self._recent)[:-RECENT_EVENTS]:
                del self._recent[old_id]
        if page.events:
            self._new_events.set()
            self._new_events = asyncio.Event()


STREAMS = web.AppKey("streams", EventStreams)


async def events(request: web.Request) -> web.StreamResponse:
    return await request.app[STREAMS].serve(request, parse_query(request, EventFilter))


def _frame(event: Event) -> bytes:
    return b"id: %b\nevent: %b\ndata: %b\n\n" % (event.id.encode(), event.type.encode(), event.data)


def _event_id(text: str) -> str:
    match = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", text.strip())
    if not match:
        raise RefusedError(400, "that is not an event's id; send the last `id` that you got, or 0 for all that is kept")
    return f"{int(match[1])}-{int(match[2] or 0)}"
