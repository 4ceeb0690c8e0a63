"""Fetches from a public service politely, and within limits of time and size."""

import asyncio
import re
import time
import urllib.request
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from importlib.metadata import version

import aiohttp
from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.times import DAY_S

MAX_REPLY_BYTES = 32 * 2**20
READ_TIMEOUT_S = 15.0
REPLY_TIMEOUT_S = 60.0
# A busy server is asked again on the spot, so that a long download is not begun anew, unless it wants a longer pause.
MAX_TRIES = 3
FIRST_PAUSE_S = 1.0
MAX_PAUSE_S = 30.0
# The time between two requests to a server that is paced.
FIRST_PACE_S = 0.1
MAX_PACE_S = 2.0
MAX_REDIRECTS = 5
THROTTLED = (403, 429)

_BUSY = (429, 500, 502, 503, 504)
_MOVED = (301, 302, 303, 307, 308)
_LOOPBACK = re.compile(r"localhost|::1|127(\.\d+){3}")


class UnavailableError(InputError):
    """The service as a whole is out of reach or busy, so there is no use in asking it for anything else now."""


class BusyError(UnavailableError):
    def __init__(self, message: str, status: int, retry_after_s: float) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after_s = retry_after_s


class WebClient:
    """Raises `InputError`. A pause that a server asks for holds for every feed that uses that server."""

    def __init__(self) -> None:
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": f"rampwatch/{version('rampwatch')}"},
            timeout=aiohttp.ClientTimeout(REPLY_TIMEOUT_S, sock_connect=READ_TIMEOUT_S, sock_read=READ_TIMEOUT_S),
        )
        self._paused_until_s: dict[URL, float] = {}
        self._pace_s: dict[URL, float] = {}

    async def aclose(self) -> None:
        await self._session.close()

    def pace(self, url: URL) -> None:
        """Space out the requests to a server that answers a burst with 403, and the more so each time that it does."""
        self._pace_s.setdefault(url.origin(), FIRST_PACE_S)

    async def get(self, url: URL, query: Mapping[str, str | float] | None = None) -> bytes:
        retrying = AsyncRetrying(
            retry=retry_if_exception_type(BusyError),
            after=lambda state: self._pause(url.origin(), _pause_s(state)),
            stop=lambda state: state.attempt_number == MAX_TRIES or _pause_s(state) > MAX_PAUSE_S,
            reraise=True,
        )
        return await retrying(self._get_once, url, query)

    def _pause(self, origin: URL, pause_s: float) -> None:
        paused_until_s = self._paused_until_s.get(origin, 0)
        # Requests that were under way together count as one refusal.
        if origin in self._pace_s and paused_until_s < time.monotonic() + self._pace_s[origin]:
            self._pace_s[origin] = min(2 * self._pace_s[origin], MAX_PACE_S)
        self._paused_until_s[origin] = max(paused_until_s, time.monotonic() + pause_s)

    async def _get_once(self, url: URL, query: Mapping[str, str | float] | None) -> bytes:
        origin = url.origin()
        while (wait_s := self._paused_until_s.get(origin, 0) - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait_s)
        self._paused_until_s[origin] = time.monotonic() + self._pace_s.get(origin, 0)
        reply, body = await self._follow(url, query)
        if reply.status in (200, 204):
            return body
        answer = f"{url} answered {reply.status}{_error_detail(body)}"
        if reply.status not in _BUSY and not (reply.status == 403 and origin in self._pace_s):
            raise InputError(f"{answer}; check base_url and the feed's other keys")
        advice = "; if this lasts, raise `every`" if reply.status in THROTTLED else ""
        raise BusyError(answer + advice, reply.status, retry_after_s(reply.headers.get("Retry-After", "")))

    async def _follow(self, url: URL, query: Mapping[str, str | float] | None) -> tuple[aiohttp.ClientResponse, bytes]:
        target = url.with_query(query) if query else url
        try:
            for _ in range(MAX_REDIRECTS):
                async with self._session.get(target, allow_redirects=False, proxy=proxy_for(url)) as reply:
                    if reply.status not in _MOVED:
                        return reply, await _read(url, reply)
                    location = reply.headers.get("Location", "")
                if (moved := link_on_origin(target, location)) is None:
                    raise InputError(f"{url} points to another server, {location[:200]!r}; to trust it, set base_url")
                target = moved
        except TimeoutError:
            raise UnavailableError(f"{url} did not answer in time") from None
        except aiohttp.ClientConnectorError as error:
            raise UnavailableError(f"{url} cannot be reached ({error}); check the network and base_url") from None
        except (aiohttp.ClientError, OSError):
            raise UnavailableError(f"{url} broke off or garbled its reply") from None
        raise InputError(f"{url} redirects without end; check base_url")


def locate(base_url: str, path: str) -> URL:
    """A service's documented `path` under `base_url`, which may already hold any amount of it."""
    base = URL(base_url)
    first_folder = path.split("/")[1]
    root = re.sub(rf"(?i)^(.*)/{first_folder}(/.*)?$", r"\1", base.path)
    return base.with_path(root.rstrip("/") + path)


def link_on_origin(page: URL, link: str) -> URL | None:
    """Where a link on `page` leads, unless that is another scheme, host or port."""
    try:
        url = page.join(URL(link))
        return url if (url.scheme, url.host, url.port) == (page.scheme, page.host, page.port) else None
    except ValueError:
        return None


def retry_after_s(header: str) -> float:
    """The pause that a Retry-After header asks for, in seconds or by a date; 0 if it is unreadable."""
    try:
        if re.fullmatch(r"[\d.]+", header.strip()):
            return min(float(header), DAY_S)
        date = parsedate_to_datetime(header)
        return min(max(date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time(), 0), DAY_S)
    except (ValueError, OverflowError):
        return 0


def proxy_for(url: URL) -> str | None:
    """The proxy that the environment names. aiohttp's own look-up would send this machine's addresses through it."""
    host = url.host or ""
    if _LOOPBACK.fullmatch(host) or urllib.request.proxy_bypass(host):
        return None
    return urllib.request.getproxies().get(url.scheme)


def _pause_s(state: RetryCallState) -> float:
    """Pauses double from try to try, unless the server asks for a longer one."""
    error = state.outcome and state.outcome.exception()
    assert isinstance(error, BusyError)
    return max(error.retry_after_s, FIRST_PAUSE_S * 2 ** (state.attempt_number - 1))


async def _read(url: URL, reply: aiohttp.ClientResponse) -> bytes:
    body = bytearray()
    async for chunk in reply.content.iter_chunked(2**16):
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise InputError(f"{url} sent more than the limit of {MAX_REPLY_BYTES // 2**20} MiB; check base_url")
    return bytes(body)


def _error_detail(body: bytes) -> str:
    """The explanation in a JSON error, as Elia and Open-Meteo give one."""
    found = re.search(rb'"(?:message|reason)"\s*:\s*"([^"]{1,200})', body[:2000])
    return f" ({found[1].decode(errors='replace')!r})" if found else ""
