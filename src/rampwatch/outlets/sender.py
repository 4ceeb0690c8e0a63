"""Empties one outlet's queue, in order. An event leaves the queue only once it is delivered or given up."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime
from functools import partial
from typing import Any, Protocol

from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type, wait_exponential, wait_random

from rampwatch.agents.runtime.health import log
from rampwatch.outlets.events import QueuedEvent, read_entry
from rampwatch.service.fleet import FleetService
from rampwatch.settings.outlets import QueueSettings
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.redis.journal import JournalKeys
from rampwatch.streams.redis.lease import while_leading
from rampwatch.streams.times import format_duration

FIRST_WAIT_S = 0.5
MAX_WAIT_S = 30.0
MAX_RETRY_AFTER_S = 900
MAX_REFUSALS = 3
BLOCK_MS = 1000
EVENTS_PER_READ = 50


class DeliveryError(Exception):
    """A failure that may pass, or be put right. Its message is safe to log."""

    def __init__(self, message: str, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class RefusedError(DeliveryError):
    """The receiver blames the message itself, which must not hold up those behind it."""


class GoneError(Exception):
    """The receiver wants no more messages."""


class Receiver(Protocol):
    # "webhook" or "email".
    kind: str

    def opened(self) -> AbstractAsyncContextManager[Any]:
        """Holds whatever `send` needs."""

    async def wait_for_turn(self) -> int:
        """Waits until a message may be sent, and gives the most events that it should hold."""

    async def send(self, events: Sequence[QueuedEvent]) -> None:
        """One attempt at one message. Raises `DeliveryError` or `GoneError`."""


class Sender:
    def __init__(self, settings: QueueSettings, receiver: Receiver, service: FleetService) -> None:
        self._settings = settings
        self._receiver = receiver
        self._context = service.context
        self._name = f"{receiver.kind} {settings.queue}"
        self._key = JournalKeys(self._context.redis).queue(settings.queue)
        self._groups = {group for site in settings.sites or () for group in service.settings.fleet.outermost_of(site)}
        self._counts = {
            outcome: self._context.metrics.webhook_posts.labels(settings.queue, outcome)
            for outcome in ("delivered", "failed", "dropped", "expired")
        }
        # What went wrong at the last attempt, until one succeeds.
        self._problem: str | None = None
        self._is_gone = False
        self._is_skipping_expired = False

    async def run(self) -> None:
        await while_leading(self._context.redis, f"webhook:{self._settings.queue}", self._lead)

    async def _lead(self) -> None:
        backlog = self._context.metrics.webhook_backlog
        backlog.labels(self._settings.queue)
        try:
            async with self._receiver.opened():
                while not self._is_gone:
                    await self._empty_queue()
            # The lease is kept, so that no other worker sends in this one's place.
            while True:
                await self._context.health.retry(self._measure_backlog)
                await asyncio.sleep(MAX_WAIT_S)
        finally:
            backlog.remove(self._settings.queue)

    async def _empty_queue(self) -> None:
        oldest = await self._context.health.retry(self._oldest)
        wanted = [queued for queued in oldest if self._wants(queued)]
        await self._remove([queued for queued in oldest if not self._wants(queued)])
        try:
            while wanted:
                count = await self._receiver.wait_for_turn()
                await self._deliver(wanted[:count])
                await self._remove(wanted[:count])
                del wanted[:count]
        except GoneError as error:
            self._is_gone = True
            self._counts["failed"].inc()
            log.error("%s: %s, so nothing more is sent; correct or remove it, and reload", self._name, error)

    async def _oldest(self) -> list[QueuedEvent]:
        await self._measure_backlog()
        if not await self._context.redis.xread({self._key: 0}, count=1, block=BLOCK_MS):
            return []
        # Read again, because the shape of XREAD's reply depends on the protocol's version.
        entries: Any = await self._context.redis.xrange(self._key, count=EVENTS_PER_READ)
        return [read_entry(entry_id, fields) for entry_id, fields in entries]

    async def _remove(self, events: Sequence[QueuedEvent]) -> None:
        if entry_ids := [queued.entry_id for queued in events]:
            await self._context.health.retry(partial(self._context.redis.xdel, self._key, *entry_ids))

    async def _measure_backlog(self) -> None:
        waiting = await self._context.redis.xlen(self._key)
        self._context.metrics.webhook_backlog.labels(self._settings.queue).set(waiting)

    def _wants(self, queued: QueuedEvent) -> bool:
        settings = self._settings
        event = queued.event
        names = self._groups if isinstance(event, Incident) else settings.sites or ()
        if queued.type not in settings.events or (settings.sites and event.site not in names):
            return False
        if isinstance(event, Setpoint):
            return True
        is_severe_enough = event.severity == "critical" or settings.min_severity == "warning"
        return is_severe_enough and (not settings.kinds or event.kind in settings.kinds)

    async def _deliver(self, events: list[QueuedEvent]) -> None:
        refusals = 0
        async for attempt in AsyncRetrying(retry=retry_if_exception_type(DeliveryError), wait=_wait_s):
            with attempt:
                events = [queued for queued in events if self._is_still_due(queued)]
                if not events:
                    return
                try:
                    await self._receiver.send(events)
                except DeliveryError as error:
                    await self._note_failure(error)
                    refusals += isinstance(error, RefusedError)
                    if refusals < MAX_REFUSALS:
                        raise
                    for queued in events:
                        self._drop(queued, str(error))
                    return
        self._counts["delivered"].inc(len(events))
        if self._problem:
            log.info("%s: delivering again", self._name)
        self._problem = None

    async def _note_failure(self, error: DeliveryError) -> None:
        self._counts["failed"].inc()
        if str(error) != self._problem:
            log.warning("%s: %s; trying again", self._name, error)
        self._problem = str(error)
        await self._context.health.retry(self._measure_backlog)

    def _is_still_due(self, queued: QueuedEvent) -> bool:
        """Counts and logs an event that is not."""
        if isinstance(queued.event, Setpoint):
            has_expired = queued.event.valid_until <= datetime.now(UTC)
            if has_expired and not self._is_skipping_expired:
                log.warning("%s: set-points that have expired are not sent, as of %r", self._name, queued.event.site)
            self._is_skipping_expired = has_expired
            if has_expired:
                self._counts["expired"].inc()
                return False
        if time.time() - queued.queued_at_s > self._settings.give_up_after_s:
            self._drop(queued, f"it has waited {format_duration(self._settings.give_up_after_s)}")
            return False
        return True

    def _drop(self, queued: QueuedEvent, why: str) -> None:
        self._counts["dropped"].inc()
        event = queued.event
        log.error("%s: dropped %s %s of %r: %s", self._name, type(event).__name__, event.id, event.site, why)


def _wait_s(state: RetryCallState) -> float:
    """Backs off, but never for less than the receiver asked."""
    error = state.outcome.exception() if state.outcome else None
    asked_s = error.retry_after_s if isinstance(error, DeliveryError) else 0
    back_off = wait_exponential(FIRST_WAIT_S, MAX_WAIT_S) + wait_random(0, FIRST_WAIT_S)
    return max(back_off(state), min(asked_s, MAX_RETRY_AFTER_S))
