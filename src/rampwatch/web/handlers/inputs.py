"""Taking readings and weather."""

import asyncio
import time
from collections import Counter

import msgspec
from aiohttp import web
from msgspec import Struct

from rampwatch.streams import topics
from rampwatch.streams.feeds.mapping import map_message
from rampwatch.streams.feeds.settings.plant import FieldMapping
from rampwatch.streams.messages.decode import MAX_MESSAGE_BYTES
from rampwatch.streams.messages.readings import BAD_FIELD, Rejected
from rampwatch.web.backend import BACKEND
from rampwatch.web.limits import read_body
from rampwatch.web.replies import RefusedError, json_reply
from rampwatch.web.requests import named_series

MAX_REJECTIONS_QUOTED = 20


class Receipt(Struct):
    """What a body held. It has been stored, and the ramps agent will take it in its turn."""

    readings: int
    # Of the readings: those too far behind their site's newest one to be used, and the rest.
    too_late: int
    taken: int
    weather: int
    rejected: int
    reasons: dict[str, int]
    # The first few in full. A `bad_field` is listed here and under `reasons`, but its record is not rejected.
    rejections: list[Rejected]


async def readings(request: web.Request) -> web.Response:
    return await _submit(request, topics.GENERATION, await read_body(request), [])


async def weather(request: web.Request) -> web.Response:
    return await _submit(request, topics.WEATHER, await read_body(request), [])


async def site_readings(request: web.Request) -> web.Response:
    """A message in the plant's own shape, which the site's `source` maps to plain records."""
    site = request.app[BACKEND].monitor.settings.sites.get(named_series(request).name)
    if site is None:
        raise RefusedError(400, "a group is the sum of its members; send the readings of each site")
    mapping = site.source if isinstance(site.source, FieldMapping) else FieldMapping.model_validate({})
    records, problems = await asyncio.to_thread(map_message, mapping, site.name, await read_body(request), time.time())
    body = msgspec.json.encode(records)
    if len(body) > MAX_MESSAGE_BYTES:
        raise RefusedError(413, f"{len(records):,} readings are too many for one message; send smaller arrays")
    unmapped = [Rejected("unmapped", problem, topics.GENERATION, site.name) for problem in problems]
    return await _submit(request, topics.GENERATION, body, unmapped)


async def _submit(request: web.Request, topic: str, body: bytes, unmapped: list[Rejected]) -> web.Response:
    async with request.app[BACKEND].service() as service:
        inbounds, rejected = await service.submit(topic, body)
        too_late = await service.count_too_late(inbounds)
    rejected = unmapped + rejected
    count = sum(len(inbound.readings) for inbound in inbounds)
    receipt = Receipt(
        readings=count,
        too_late=too_late,
        taken=count - too_late,
        weather=sum(len(inbound.weather) for inbound in inbounds),
        rejected=sum(rejection.reason != BAD_FIELD for rejection in rejected),
        reasons=Counter(rejection.reason for rejection in rejected),
        rejections=rejected[:MAX_REJECTIONS_QUOTED],
    )
    return json_reply(receipt, 400 if receipt.rejected and not receipt.readings + receipt.weather else 202)
