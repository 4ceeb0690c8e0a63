"""The HTTP server: the API's routes and the console's files, behind the same access checks."""

import errno
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from rampwatch.service.status import WorkerStatus
from rampwatch.streams.errors import InputError
from rampwatch.web.access import Access, Right
from rampwatch.web.backend import BACKEND, Backend
from rampwatch.web.events import STREAMS, EventStreams
from rampwatch.web.limits import RateLimit
from rampwatch.web.openapi import describe_api
from rampwatch.web.replies import Problem, RefusedError, json_reply
from rampwatch.web.routes import PROBES, ROUTES

# Room for every site of a large fleet to connect at the same moment.
BACKLOG = 2048
CLOSE_WITHIN_S = 1.0

_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "LICENSE": "text/plain",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "Rampwatch",
}


@asynccontextmanager
async def serve_http(monitor: WorkerStatus) -> AsyncIterator[None]:
    app = _application(Backend(monitor))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=CLOSE_WITHIN_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *monitor.settings.http_host_and_port, backlog=BACKLOG).start()
        except OSError as error:
            why = "is in use; stop what has that port, or" if error.errno == errno.EADDRINUSE else f"failed ({error});"
            raise InputError(f"http = {monitor.settings.http!r} {why} set another address") from None
        yield
    finally:
        app[STREAMS].close()
        await runner.cleanup()


def _application(backend: Backend) -> web.Application:
    rate_limit = RateLimit(backend.monitor.settings.http_requests_per_s)
    app = web.Application(middlewares=[_refusals_as_json, _guard(backend.access, rate_limit)])
    app[BACKEND] = backend
    app[STREAMS] = EventStreams(backend)
    for route in ROUTES:
        # By default a part of a path may hold no braces, but a site's name may.
        path = route.path.replace("}", ":[^/]+}")
        if route.method == "GET":
            app.router.add_get(path, route.handler, allow_head=route.response != "text/event-stream")
        else:
            app.router.add_route(route.method, path, route.handler)
    for path, body, media_type in _fixed_pages():
        app.router.add_get(path, _static_handler(body, media_type))
    app.on_response_prepare.append(_add_headers)
    return app


def _fixed_pages() -> Iterator[tuple[str, bytes, str]]:
    """They hold no data, so they need no token."""
    yield "/openapi.json", msgspec.json.encode(describe_api()), "application/json"
    for folder in ("console", "console/uplot"):
        for file in (files("rampwatch.web") / folder).iterdir():
            if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
                yield "/" if file.name == "index.html" else f"/{folder}/{file.name}", file.read_bytes(), media_type


def _static_handler(body: bytes, media_type: str) -> Handler:
    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return serve


def _guard(access: Access, rate_limit: RateLimit) -> Middleware:
    needs = {route.handler: route.needs for route in ROUTES}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in PROBES:
            access.refuse_other_origins(request)
            held = access.right_of(request)
            needed = needs.get(request.match_info.handler, Right.NONE)
            # Counted apart, so that neither failed sign-ins nor a flood of readings can lock out a console there.
            rate_limit.spend((request.remote, held, needed), time.monotonic(), request.content_length or 0)
            access.require(needed, held)
        return await handler(request)

    return guard


@web.middleware
async def _refusals_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RefusedError as refusal:
        return json_reply(Problem(str(refusal)), refusal.status)
    except InputError as error:
        return json_reply(Problem(str(error)), 400)
    except web.HTTPClientError as error:
        reply = json_reply(Problem(f"{error.reason.lower()}; /openapi.json lists the routes"), error.status)
        if "Allow" in error.headers:
            reply.headers["Allow"] = error.headers["Allow"]
        return reply


async def _add_headers(_: web.Request, reply: web.StreamResponse) -> None:
    reply.headers.update(_HEADERS)
