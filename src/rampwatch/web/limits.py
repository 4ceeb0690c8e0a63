"""How much one client may ask: the size of a body, and the rate of requests."""

import asyncio
from collections.abc import Hashable

from aiohttp import web

from rampwatch.streams.messages.decode import MAX_MESSAGE_BYTES
from rampwatch.web.replies import RefusedError

BURST_S = 10
# A body counts as one more request for each of these.
BYTES_PER_REQUEST = 50_000
BODY_WITHIN_S = 30
MAX_CLIENTS = 10_000


class RateLimit:
    """A token bucket for each client, which holds `BURST_S` seconds' worth."""

    def __init__(self, per_s: int) -> None:
        self._per_s = per_s
        # When each client's bucket will be full again, the client heard from longest ago first.
        self._full_at_s: dict[Hashable, float] = {}

    def spend(self, client: Hashable, now_s: float, body_bytes: int = 0) -> None:
        full_at_s = self._full_at_s[client] = max(self._full_at_s.pop(client, now_s), now_s)
        if len(self._full_at_s) > MAX_CLIENTS:
            del self._full_at_s[next(iter(self._full_at_s))]
        if full_at_s - now_s >= BURST_S:
            raise RefusedError(
                429, f"over {self._per_s} requests a second; send records in arrays, or raise http_requests_per_s"
            )
        self._full_at_s[client] += (1 + min(body_bytes, MAX_MESSAGE_BYTES) // BYTES_PER_REQUEST) / self._per_s


async def read_body(request: web.Request) -> bytes:
    """The limit holds for what a body unpacks to, and whether or not its length was declared."""
    too_large = RefusedError(413, f"a body may take {MAX_MESSAGE_BYTES:,} bytes; send smaller arrays")
    if (request.content_length or 0) > MAX_MESSAGE_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_WITHIN_S):
            async for chunk in request.content.iter_any():
                body += chunk
                if len(body) > MAX_MESSAGE_BYTES:
                    raise too_large
    except TimeoutError:
        raise RefusedError(408, f"the body did not arrive within {BODY_WITHIN_S} s; send it again") from None
    except (web.RequestPayloadError, ConnectionError):
        raise RefusedError(400, "the body is cut short, or not in its Content-Encoding; send it again") from None
    return bytes(body)
