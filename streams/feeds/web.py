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
MAX_REDIRECTS = 5

_BUSY = (429, 500, 502, 503, 504)
_MOVED = (301, 302, 303, 307, 308)
_LOOPBACK = re.compile(r"localhost|::1|127(\.\d+){3}")


class UnavailableError(InputError):
    """The service as a whole is out of reach or busy, so there is no use in asking it for anything else now."""


class _BusyError(UnavailableError):
    def __init__(self, message: str, retry_after_s: float) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class WebClient:
    """Raises `InputError`. A pause that a server asks for holds for every feed that uses that server."""

    def __init__(self) -> None:
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": f"rampwatch/{version('rampwatch')}"},
            timeout=aiohttp.ClientTimeout(REPLY_TIMEOUT_S, sock_connect=READ_TIMEOUT_S, sock_read=READ_TIMEOUT_S),
        )
        self._paused_until_s: dict[URL, float] = {}

    async def aclose(self) -> None:
        await self._session.close()

    async def get(self, url: URL, query: Mapping[str, str | float] | None = None) -> bytes:
        def pause_server(state: RetryCallState) -> None:
            until_s = time.monotonic() + _pause_s(state)
            self._paused_until_s[url.origin()] = max(self._paused_until_s.get(url.origin(), 0), until_s)

        retrying = AsyncRetrying(
            retry=retry_if_exception_type(_BusyError),
            after=pause_server,
            stop=lambda state: state.attempt_number == MAX_TRIES or _pause_s(state) > MAX_PAUSE_S,
            reraise=True,
        )
        return await retrying(self._get_once, url, query)

    async def _get_once(self, url: URL, query: Mapping[str, str | float] | None) -> bytes:
        while (wait_s := self._paused_until_s.get(url.origin(), 0) - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait_s)
        reply, body = await self._follow(url, query)
        if reply.status in (200, 204):
            return body
        answer = f"{url} answered {reply.status}{_error_detail(body)}"
        if reply.status not in _BUSY:
            raise InputError(f"{answer}; check base_url and the feed's other keys")
        advice = "; if this lasts, raise `every`" if reply.status == 429 else ""
        raise _BusyError(answer + advice, retry_after_s(reply.headers.get("Retry-After", "")))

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
    assert isinstance(error, _BusyError)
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
