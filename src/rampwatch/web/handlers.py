"""What each route does."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from rampwatch.agents.site import Site
from rampwatch.service.fleet import FleetService
from rampwatch.streams import topics
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import Alert, Direction, Severity
from rampwatch.streams.messages.readings import Rejected
from rampwatch.streams.redis import acknowledgements
from rampwatch.streams.times import DAY_S, format_duration, parse_duration_s
from rampwatch.web.access import COOKIE
from rampwatch.web.alerts import AlertFilter, alert_status
from rampwatch.web.backend import Backend
from rampwatch.web.events import EventFilter, EventStreams
from rampwatch.web.limits import read_body
from rampwatch.web.replies import RefusedError, json_reply
from rampwatch.web.site import site_detail

BACKEND = web.AppKey("backend", Backend)
STREAMS = web.AppKey("streams", EventStreams)
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_REJECTIONS_QUOTED = 20
MAX_SHELVING_S = 7 * DAY_S

S = TypeVar("S", bound=Struct)


class Readiness(Struct):
    """Why the worker is not consuming; empty when it is."""

    problems: list[str]


class Receipt(Struct):
    """What a body held. It is stored; a reading that is too late shows only later, on `rampwatch.rejected`."""

    readings: int
    weather: int
    rejected: int
    reasons: dict[str, int]
    # The first few in full.
    rejections: list[Rejected]


class SlotStatistics(Struct):
    """The magnitudes of one slot's ramps in one direction."""

    slot: str
    direction: Direction
    count: int
    mean_mw: float
    std_mw: float | None
    max_mw: float
    cv: float | None
    rrf: float


class Statistics(Struct):
    """The last 365 days' ramps at the site's step."""

    site: str
    readings: int
    last_time: datetime | None
    slots: list[SlotStatistics]


class Session(Struct):
    """What the caller may do, and whether the monitor asks for tokens at all."""

    may: Literal["none", "read", "write"]
    has_tokens: bool


class Acknowledgement(Struct, forbid_unknown_fields=True):
    """`severity` is the one that the operator saw, in case it has risen since."""

    severity: Severity | None = None


class Shelving(Acknowledgement, kw_only=True):
    """For how long to shelve, and the severity that the operator saw."""

    duration: Annotated[str, Meta(examples=["1h"])]


async def alive(request: web.Request) -> web.Response:
    failure = request.app[BACKEND].monitor.store_failure
    return json_reply(Readiness([failure]), 503) if failure else json_reply({})


async def ready(request: web.Request) -> web.Response:
    problems = request.app[BACKEND].monitor.health.problems
    return json_reply(Readiness(problems), 503 if problems else 200)


async def metrics(request: web.Request) -> web.Response:
    text = await request.app[BACKEND].monitor.metrics.scrape()
    return web.Response(body=text, headers={"Content-Type": METRICS_TYPE})


async def readings(request: web.Request) -> web.Response:
    return await _submit(request, topics.GENERATION)


async def weather(request: web.Request) -> web.Response:
    return await _submit(request, topics.WEATHER)


async def sites(request: web.Request) -> web.Response:
    async with request.app[BACKEND].service() as service:
        return json_reply((await request.app[BACKEND].fleet.snapshot(service)).sites)


async def site(request: web.Request) -> web.Response:
    async with request.app[BACKEND].service() as service:
        return json_reply(await site_detail(service, _site(request)))


async def statistics(request: web.Request) -> web.Response:
    async with request.app[BACKEND].service() as service:
        return json_reply(await service.statistics(_site(request).name))


async def alerts(request: web.Request) -> web.Response:
    wanted = _query(request, AlertFilter)
    async with request.app[BACKEND].service() as service:
        return json_reply(await request.app[BACKEND].alerts.matching(service, wanted))


async def acknowledge(request: web.Request) -> web.Response:
    seen = await _body(request, Acknowledgement)
    async with request.app[BACKEND].service() as service:
        alert = await _firing(request, service)
        await acknowledgements.acknowledge(
            service.context.redis, {alert.id: acknowledgements.OperatorAction(_now(), seen.severity or alert.severity)}
        )
        return await _status_reply(alert, service)


async def shelve(request: web.Request) -> web.Response:
    asked = await _body(request, Shelving)
    now = _now()
    until = now + timedelta(seconds=_shelving_s(asked.duration))
    async with request.app[BACKEND].service() as service:
        alert = await _firing(request, service)
        await acknowledgements.shelve(
            service.context.redis, alert, acknowledgements.OperatorAction(until, asked.severity or alert.severity), now
        )
        return await _status_reply(alert, service)


async def unshelve(request: web.Request) -> web.Response:
    async with request.app[BACKEND].service() as service:
        alert = await _firing(request, service)
        await acknowledgements.unshelve(service.context.redis, alert)
        return await _status_reply(alert, service)


async def events(request: web.Request) -> web.StreamResponse:
    return await request.app[STREAMS].serve(request, _query(request, EventFilter))


async def session(request: web.Request) -> web.Response:
    access = request.app[BACKEND].access
    return json_reply(Session(access.right_of(request).name.lower(), access.has_tokens))  # type: ignore[arg-type]


async def sign_in(request: web.Request) -> web.Response:
    reply = await session(request)
    request.app[BACKEND].access.sign_in(request, reply)
    return reply


async def sign_out(_: web.Request) -> web.Response:
    reply = json_reply({})
    reply.del_cookie(COOKIE)
    return reply


async def _submit(request: web.Request, topic: str) -> web.Response:
    body = await read_body(request)
    async with request.app[BACKEND].service() as service:
        inbounds, rejected = await service.submit(topic, body)
    receipt = Receipt(
        readings=sum(len(inbound.readings) for inbound in inbounds),
        weather=sum(len(inbound.weather) for inbound in inbounds),
        rejected=len(rejected),
        reasons=Counter(rejection.reason for rejection in rejected),
        rejections=rejected[:MAX_REJECTIONS_QUOTED],
    )
    return json_reply(receipt, 400 if rejected and not receipt.readings + receipt.weather else 202)


def _site(request: web.Request) -> Site:
    if known := request.app[BACKEND].monitor.settings.sites.get(request.match_info["site"]):
        return known
    raise RefusedError(404, "there is no such site; /api/sites lists them")


async def _firing(request: web.Request, service: FleetService) -> Alert:
    if alert := await acknowledgements.firing_alert(service.context.redis, request.match_info["id"]):
        return alert
    raise RefusedError(404, "no alert with that id is firing; it may just have ended")


async def _status_reply(alert: Alert, service: FleetService) -> web.Response:
    return json_reply(alert_status(alert, await acknowledgements.read_actions(service.context.redis), _now()))


def _shelving_s(duration: str) -> int:
    try:
        duration_s = parse_duration_s(duration[:80])
    except InputError as error:
        raise RefusedError(400, str(error)) from None
    if not 0 < duration_s <= MAX_SHELVING_S:
        raise RefusedError(400, f"duration must be from 1s to {format_duration(MAX_SHELVING_S)}")
    return duration_s


def _query(request: web.Request, shape: type[S]) -> S:
    try:
        return msgspec.convert(dict(request.query), shape, strict=False)
    except ValueError as error:
        raise RefusedError(400, f"the query does not fit: {error}; see /openapi.json") from None


async def _body(request: web.Request, shape: type[S]) -> S:
    try:
        return msgspec.json.decode(await read_body(request) or b"{}", type=shape)
    except ValueError as error:
        raise RefusedError(400, f"the body does not fit: {error}; see /openapi.json") from None


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
