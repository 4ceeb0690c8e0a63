"""Reads a request's path, query and body, and refuses what does not fit."""

import re
from datetime import UTC, datetime
from typing import Annotated, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from rampwatch.agents.site import Site
from rampwatch.streams.times import format_duration, parse_duration_s
from rampwatch.web.backend import BACKEND
from rampwatch.web.limits import read_body
from rampwatch.web.replies import RefusedError

NO_SUCH_SITE = "there is no such site or group; /api/sites lists them"

# The `+` of an offset turns into a space in a query, unless the client escapes it.
_UNESCAPED_OFFSET = re.compile(r"(\d{4}-\d\d-\d\dT[\d:.]+) (\d\d:\d\d)")

Time = Annotated[datetime, Meta(tz=True)]
PastTime = Annotated[datetime, Meta(tz=True, description="Answer with what was known at this time")]

S = TypeVar("S", bound=Struct)


class Signature(Struct, forbid_unknown_fields=True):
    """Who acts, and why. Both are kept as plain text in the audit log."""

    who: Annotated[str, Meta(max_length=200)] | None = None
    note: Annotated[str, Meta(max_length=2000)] | None = None

    def __post_init__(self) -> None:
        # PostgreSQL cannot store one.
        if "\0" in f"{self.who}{self.note}":
            raise ValueError("`who` and `note` must not hold a NUL character")


def named_series(request: web.Request) -> Site:
    """The site or group in the path."""
    if series := request.app[BACKEND].monitor.settings.series.get(request.match_info["site"]):
        return series
    raise RefusedError(404, NO_SUCH_SITE)


def parse_query(request: web.Request, shape: type[S]) -> S:
    values = {name: _with_offset_restored(value) for name, value in request.query.items()}
    try:
        return msgspec.convert(values, shape, strict=False)
    except ValueError as error:
        raise RefusedError(400, f"the query does not fit: {error}; see /openapi.json") from None


async def parse_body(request: web.Request, shape: type[S]) -> S:
    try:
        return msgspec.json.decode(await read_body(request) or b"{}", type=shape)
    except ValueError as error:
        raise RefusedError(400, f"the body does not fit: {error}; see /openapi.json") from None


def bounded_duration_s(name: str, text: str, max_s: int) -> int:
    duration_s = parse_duration_s(text[:80])
    if not 0 < duration_s <= max_s:
        raise RefusedError(400, f"{name} must be from 1s to {format_duration(max_s)}")
    return duration_s


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _with_offset_restored(value: str) -> str:
    match = _UNESCAPED_OFFSET.fullmatch(value)
    return f"{match[1]}+{match[2]}" if match else value
