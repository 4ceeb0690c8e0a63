"""Sites and groups, now or at a past time."""

from datetime import datetime
from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from rampwatch.streams.messages.alerts import Direction
from rampwatch.streams.times import DAY_S, to_seconds
from rampwatch.web.backend import BACKEND
from rampwatch.web.fleet import summarise_all
from rampwatch.web.replies import json_reply
from rampwatch.web.requests import PastTime, bounded_duration_s, named_series, parse_query
from rampwatch.web.site import RECENT_S, past_detail, present_detail

MAX_PERIOD_S = 31 * DAY_S


class SitesQuery(Struct):
    at: PastTime | None = None


class SiteQuery(SitesQuery):
    period: Annotated[str, Meta(description="How far back power and alerts go, up to 31d", examples=["7d"])] = "2d"


class GroupMembers(Struct):
    """The sites and groups that a group adds and subtracts, and every site in it with its sign."""

    group: str
    members: tuple[str, ...]
    minus: tuple[str, ...]
    signs: dict[str, int]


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


async def sites(request: web.Request) -> web.Response:
    backend = request.app[BACKEND]
    at = parse_query(request, SitesQuery).at
    async with backend.service(uses_archive=at is not None) as service:
        if at is None:
            return json_reply((await backend.fleet.snapshot(service)).sites)
        past = await backend.past.fleet_at(service, to_seconds(at))
        return json_reply(summarise_all(service.settings.series, past.views, past.firing.alerts))


async def groups(request: web.Request) -> web.Response:
    known = request.app[BACKEND].monitor.settings.groups.values()
    return json_reply([GroupMembers(group.name, group.members, group.minus, group.signs) for group in known])


async def site(request: web.Request) -> web.Response:
    backend = request.app[BACKEND]
    wanted = parse_query(request, SiteQuery)
    period_s = bounded_duration_s("period", wanted.period, MAX_PERIOD_S)
    async with backend.service(uses_archive=wanted.at is not None or period_s > RECENT_S) as service:
        series = named_series(request)
        if wanted.at is None:
            return json_reply(await present_detail(service, series, backend.resolved, period_s))
        past = await backend.past.fleet_at(service, to_seconds(wanted.at))
        return json_reply(await past_detail(service, series, past, to_seconds(wanted.at), period_s))


async def statistics(request: web.Request) -> web.Response:
    async with request.app[BACKEND].service() as service:
        return json_reply(await service.statistics(named_series(request).name))
