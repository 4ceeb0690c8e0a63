"""The worker itself: its probes and metrics, and the caller's session."""

from typing import Literal

from aiohttp import web
from msgspec import Struct

from rampwatch.web.access import COOKIE
from rampwatch.web.backend import BACKEND
from rampwatch.web.replies import json_reply

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Readiness(Struct):
    """Why the worker is not consuming; empty when it is."""

    problems: list[str]


class Session(Struct):
    """What the caller may do, and whether the monitor asks for tokens at all."""

    may: Literal["none", "read", "write"]
    has_tokens: bool


async def alive(request: web.Request) -> web.Response:
    failure = request.app[BACKEND].monitor.store_failure
    return json_reply(Readiness([failure]), 503) if failure else json_reply({})


async def ready(request: web.Request) -> web.Response:
    problems = request.app[BACKEND].monitor.problems
    return json_reply(Readiness(problems), 503 if problems else 200)


async def metrics(request: web.Request) -> web.Response:
    text = await request.app[BACKEND].monitor.metrics.scrape()
    return web.Response(body=text, headers={"Content-Type": METRICS_TYPE})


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
