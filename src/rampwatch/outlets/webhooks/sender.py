"""Empties one webhook's queue, in order. An event leaves the queue only once it is delivered or given up."""

import time
from functools import partial
from hashlib import blake2s
from zoneinfo import ZoneInfo

import aiohttp
import msgspec
from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type, wait_exponential, wait_random

from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.outlets.webhooks import bodies
from rampwatch.outlets.webhooks.receiver import Receiver
from rampwatch.settings.outlets import WebhookSettings
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.redis.journal import queue_key
from rampwatch.streams.redis.lease import while_leading
from rampwatch.streams.times import format_duration

FIRST_WAIT_S = 0.5
MAX_WAIT_S = 30.0
MAX_RETRY_AFTER_S = 900
# These answers blame the event itself, which must not hold up those behind it. Any other may pass, or be put right.
REFUSALS = (400, 413, 422)
MAX_REFUSALS = 3
BLOCK_MS = 1000
EVENTS_PER_BATCH = 50

_TYPES: dict[bytes, type[bodies.Event]] = {b"alert": Alert, b"setpoint": Setpoint}
_CHATS = {"slack": bodies.as_slack, "teams": bodies.as_teams}


class _PostError(Exception):
    def __init__(self, retry_after_s: float) -> None:
        self.retry_after_s = retry_after_s


def _wait_s(state: RetryCallState) -> float:
    """Backs off, but never for less than the receiver asked."""
    error = state.outcome.exception() if state.outcome else None
    asked_s = error.retry_after_s if isinstance(error, _PostError) else 0
    back_off = wait_exponential(FIRST_WAIT_S, MAX_WAIT_S) + wait_random(0, FIRST_WAIT_S)
    return max(back_off(state), min(asked_s, MAX_RETRY_AFTER_S))


class Sender:
    def __init__(self, webhook: WebhookSettings, context: AgentContext) -> None:
        self._webhook = webhook
        self._context = context
        self._receiver = Receiver(webhook)
        self._name = webhook.queue
        self._key = queue_key(webhook.queue)
        self._posts = {
            outcome: context.metrics.webhook_posts.labels(self._name, outcome)
            for outcome in ("delivered", "failed", "dropped")
        }
        if webhook.format == "json" and not (webhook.secret or webhook.secret_env):
            log.warning("webhook %s has no secret, so its requests are not signed", self._name)

    async def run(self) -> None:
        await while_leading(self._context.redis, f"webhook:{self._name}", self._empty_queue)

    async def _empty_queue(self) -> None:
        redis = self._context.redis
        retry = self._context.health.retry
        backlog = self._context.metrics.webhook_backlog
        backlog.labels(self._name)
        try:
            async with self._receiver.session() as session:
                while True:
                    for entry_id, fields in await retry(self._oldest):
                        queued_at_s = int(entry_id.partition(b"-")[0]) / 1000
                        event = msgspec.json.decode(fields[b"data"], type=_TYPES[fields[b"type"]])
                        if self._wants(event):
                            await self._deliver(session, event, fields[b"data"], queued_at_s)
                        await retry(partial(redis.xdel, self._key, entry_id))
        finally:
            backlog.remove(self._name)

    async def _oldest(self) -> list[tuple[bytes, dict[bytes, bytes]]]:
        await self._measure_backlog()
        if not await self._context.redis.xread({self._key: 0}, count=1, block=BLOCK_MS):
            return []
        # Read again, because the shape of XREAD's reply depends on the protocol's version.
        return await self._context.redis.xrange(self._key, count=EVENTS_PER_BATCH)  # type: ignore[return-value]

    async def _measure_backlog(self) -> None:
        waiting = await self._context.redis.xlen(self._key)
        self._context.metrics.webhook_backlog.labels(self._name).set(waiting)

    def _wants(self, event: bodies.Event) -> bool:
        webhook = self._webhook
        if webhook.sites and event.site not in webhook.sites:
            return False
        if isinstance(event, Setpoint):
            return "setpoint" in webhook.events
        is_severe_enough = event.severity == "critical" or webhook.min_severity == "warning"
        return "alert" in webhook.events and is_severe_enough and (not webhook.kinds or event.kind in webhook.kinds)

    def _body(self, event: bodies.Event, record: bytes) -> bytes:
        if self._webhook.format == "json":
            return bodies.as_json(event, record)
        site = self._context.sites.get(event.site)
        return _CHATS[self._webhook.format](event, site.zone if site else ZoneInfo("UTC"))

    async def _deliver(
        self, session: aiohttp.ClientSession, event: bodies.Event, record: bytes, queued_at_s: float
    ) -> None:
        # From the content, so that a receiver knows a repeat, also one from another worker or after a restart.
        message_id = f"msg_{blake2s(record, digest_size=16).hexdigest()}"
        body = self._body(event, record)
        refusals = 0
        problem = None
        async for attempt in AsyncRetrying(retry=retry_if_exception_type(_PostError), wait=_wait_s):
            with attempt:
                if time.time() - queued_at_s > self._webhook.give_up_after_s:
                    self._drop(event, f"it has waited {format_duration(self._webhook.give_up_after_s)}")
                    return
                response = await self._receiver.post(session, message_id, body)
                if response.status in range(200, 300):
                    break
                self._posts["failed"].inc()
                refusals += response.status in REFUSALS
                if refusals == MAX_REFUSALS:
                    self._drop(event, response.description)
                    return
                if response.description != problem:
                    problem = response.description
                    log.warning("webhook %s: %s; trying again", self._name, problem)
                await self._context.health.retry(self._measure_backlog)
                raise _PostError(response.retry_after_s)
        self._posts["delivered"].inc()
        if problem:
            log.info("webhook %s: delivering again", self._name)

    def _drop(self, event: bodies.Event, why: str) -> None:
        self._posts["dropped"].inc()
        log.error("webhook %s: dropped %s %s of %r: %s", self._name, type(event).__name__, event.id, event.site, why)
