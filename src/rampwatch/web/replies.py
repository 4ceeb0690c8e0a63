"""Answers in JSON or CSV, and refusals that say what to do."""

import msgspec
from aiohttp import web
from msgspec import Struct

RETRY_AFTER_S = 1


class Problem(Struct):
    """Why a request was refused, and what to do about it."""

    error: str


class RefusedError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def csv_reply(body: bytes, name: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)


def json_reply(value: object, status: int = 200) -> web.Response:
    reply = web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")
    if status == 401:
        reply.headers["WWW-Authenticate"] = 'Bearer realm="Rampwatch"'
    if status in (429, 503):
        reply.headers["Retry-After"] = str(RETRY_AFTER_S)
    return reply
