"""A period of the archive, as JSON or CSV: a site's records, and the audit log."""

import asyncio
import time
from typing import Annotated, Literal

import msgspec
from aiohttp import web
from msgspec import Meta, Struct, field

from rampwatch.streams.archive.records import ArchivedReading, AuditEntry, SiteHistory
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import DAY_S, MINUTE_S, to_seconds
from rampwatch.web.backend import BACKEND
from rampwatch.web.replies import RefusedError, csv_reply, json_reply
from rampwatch.web.requests import NO_SUCH_SITE, PastTime, Time, parse_query
from rampwatch.web.tables import to_csv

# Each step has a forecast of many leads, so these are what make an answer large. It is 35 days of 5-minute steps.
MAX_STEPS_WITH_FORECASTS = 10_080

_RECORD_TYPES: dict[str, type[Struct]] = {
    "readings": ArchivedReading,
    "forecasts": Forecast,
    "setpoints": Setpoint,
    "alerts": Alert,
    "incidents": Incident,
}


class Period(Struct, forbid_unknown_fields=True):
    """It includes `from`, and not `to`."""

    start: Time | None = field(name="from", default=None)
    end: Time | None = field(name="to", default=None)

    def __post_init__(self) -> None:
        if self.start and self.end and self.end < self.start:
            raise ValueError("`to` must not be earlier than `from`")


class HistoryQuery(Period):
    at: PastTime | None = None


class HistoryCsvQuery(HistoryQuery):
    records: Literal["readings", "forecasts", "setpoints", "alerts", "incidents"] = "readings"


class AuditQuery(Period):
    subject: Annotated[str, Meta(description="An alert's or incident's id, or a site's name")] | None = None
    limit: Annotated[int, Meta(ge=1, le=100_000, description="The most to give")] = 1000


async def history(request: web.Request) -> web.Response:
    found = await _history(request, parse_query(request, HistoryQuery), with_forecasts=True)
    return web.Response(body=await asyncio.to_thread(msgspec.json.encode, found), content_type="application/json")


async def history_csv(request: web.Request) -> web.Response:
    wanted = parse_query(request, HistoryCsvQuery)
    found = await _history(request, wanted, with_forecasts=wanted.records in ("forecasts", "setpoints"))
    body = await asyncio.to_thread(to_csv, _RECORD_TYPES[wanted.records], getattr(found, wanted.records))
    return csv_reply(body, wanted.records)


async def audit(request: web.Request) -> web.Response:
    return json_reply(await _audit(request))


async def audit_csv(request: web.Request) -> web.Response:
    return csv_reply(await asyncio.to_thread(to_csv, AuditEntry, await _audit(request)), "audit")


async def _history(request: web.Request, wanted: HistoryQuery, with_forecasts: bool) -> SiteHistory:
    """A site that has been removed from the settings still has its past."""
    name = request.match_info["site"]
    to_s = to_seconds(wanted.end) if wanted.end else int(time.time()) + 1
    from_s = to_seconds(wanted.start) if wanted.start else to_s - DAY_S
    known_at_s = to_seconds(wanted.at) if wanted.at else None
    async with request.app[BACKEND].service(uses_archive=True) as service:
        archive = service.archive
        site = service.settings.series.get(name)
        if site is None and not await archive.knows(name):
            raise RefusedError(404, NO_SUCH_SITE)
        if with_forecasts and to_s - from_s > MAX_STEPS_WITH_FORECASTS * (site.step_s if site else MINUTE_S):
            # What counts is how much is stored, not how wide the period is.
            steps = len((await archive.readings([name], from_s, to_s))[name])
            if steps > MAX_STEPS_WITH_FORECASTS:
                raise RefusedError(
                    400,
                    f"that period holds {steps:,} steps, and forecasts are given for at most "
                    f"{MAX_STEPS_WITH_FORECASTS:,}; ask for a shorter one, or for the readings alone at history.csv",
                )
        return await archive.history(name, from_s, to_s, known_at_s, with_forecasts)


async def _audit(request: web.Request) -> list[AuditEntry]:
    wanted = parse_query(request, AuditQuery)
    from_s = to_seconds(wanted.start) if wanted.start else None
    to_s = to_seconds(wanted.end) if wanted.end else None
    async with request.app[BACKEND].service(uses_archive=True) as service:
        return await service.archive.audit(from_s, to_s, wanted.subject, wanted.limit)
