"""Planning, listing and cancelling a site's outages."""

from aiohttp import web
from msgspec import field

from rampwatch.service import outages as planned
from rampwatch.streams.times import to_seconds
from rampwatch.web.backend import BACKEND
from rampwatch.web.replies import RefusedError, json_reply
from rampwatch.web.requests import Signature, Time, named_series, parse_body
from rampwatch.web.site import PlannedOutage, planned_outages


class OutageRequest(Signature, kw_only=True):
    """From `from` until `to`, the site can give at most `available_mw`."""

    start: Time = field(name="from")
    end: Time = field(name="to")
    available_mw: float = 0.0


async def outages(request: web.Request) -> web.Response:
    async with request.app[BACKEND].service() as service:
        return json_reply(planned_outages(await service.ramps_fields(named_series(request).name)))


async def plan_outage(request: web.Request) -> web.Response:
    asked = await parse_body(request, OutageRequest)
    async with request.app[BACKEND].service() as service:
        outage = await planned.plan_outage(
            service,
            named_series(request).name,
            to_seconds(asked.start),
            to_seconds(asked.end),
            asked.available_mw,
            asked.who or "",
            asked.note or "",
        )
    return json_reply(PlannedOutage.of(outage))


async def cancel_outage(request: web.Request) -> web.Response:
    asked = await parse_body(request, Signature)
    async with request.app[BACKEND].service() as service:
        name = named_series(request).name
        if await planned.cancel_outage(service, name, request.match_info["id"], asked.who or "", asked.note or ""):
            return json_reply({})
    raise RefusedError(404, "the site has no outage with that id; GET its outages for their ids")
