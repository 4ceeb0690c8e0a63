"""Who may read and who may write, and refusing requests from other websites."""

import hmac
import ipaddress
from collections.abc import Mapping
from enum import IntEnum

from aiohttp import web
from yarl import URL

from rampwatch.settings.monitor import Settings
from rampwatch.settings.values import is_loopback
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import DAY_S
from rampwatch.web.replies import RefusedError

READ_VARIABLE = "RAMPWATCH_READ_TOKEN"
WRITE_VARIABLE = "RAMPWATCH_WRITE_TOKEN"
COOKIE = "rampwatch"
# The longest that browsers keep a cookie: nobody is there to sign a wall screen in again.
COOKIE_LIFE_S = 400 * DAY_S

# What a page may post to another site without the browser asking that site first.
_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")


class Right(IntEnum):
    """Each includes those before it."""

    NONE = 0
    READ = 1
    WRITE = 2


class Access:
    """Without tokens everyone may write, which is why the server then stays on loopback."""

    def __init__(self, settings: Settings, environment: Mapping[str, str]) -> None:
        host = settings.http_host_and_port[0].lower()
        self._tokens = _tokens(environment)
        self._cookies = {right: hmac.new(token, b"console", "sha256").hexdigest() for right, token in self._tokens}
        self._public_names = set(settings.http_hosts)
        self._names = {"localhost", host, *settings.http_hosts}
        if not self._tokens and not is_loopback(host):
            raise InputError(
                f"http = {settings.http!r} can be reached from other machines, so it needs a token; "
                f"set {READ_VARIABLE} and {WRITE_VARIABLE} to two long random secrets, or serve on 127.0.0.1"
            )

    @property
    def has_tokens(self) -> bool:
        return bool(self._tokens)

    def right_of(self, request: web.Request) -> Right:
        if not self._tokens:
            return Right.WRITE
        if _bearer(request):
            return self._right_by_token(request)
        shown = _bytes(request.cookies.get(COOKIE, ""))
        matches = (right for right, cookie in self._cookies.items() if hmac.compare_digest(shown, cookie.encode()))
        return next(matches, Right.NONE)

    def require(self, needed: Right, held: Right) -> None:
        if held >= needed:
            return
        variable = WRITE_VARIABLE if needed == Right.WRITE else READ_VARIABLE
        message = f"this needs the monitor's {variable}; send it as `Authorization: Bearer TOKEN`"
        raise RefusedError(403 if held else 401, message)

    def sign_in(self, request: web.Request, reply: web.StreamResponse) -> None:
        """A browser's event stream cannot send a header. The cookie is derived from the token, for any worker."""
        if cookie := self._cookies.get(self.right_of(request)):
            is_https = request.headers.get("Origin", "").startswith("https:")
            reply.set_cookie(COOKIE, cookie, max_age=COOKIE_LIFE_S, httponly=True, samesite="Strict", secure=is_https)

    def refuse_other_origins(self, request: web.Request) -> None:
        # A rebound name makes a foreign page look like our own, but that page knows no token, and is never an address.
        name = _host_of(f"//{request.host}")
        if name not in self._names and _address(name) is None and not self._right_by_token(request):
            raise RefusedError(
                403, "that host name is not one of this monitor's; if it should be, add it to http_hosts"
            )
        if not self._is_own_origin(request):
            raise RefusedError(403, "another website may not use this monitor; add a proxy's name to http_hosts")
        if request.method == "POST" and request.content_type in _FORM_TYPES:
            raise RefusedError(415, "forms are refused; send JSON, with `Content-Type: application/json`")

    def _is_own_origin(self, request: web.Request) -> bool:
        is_reading = request.method in ("GET", "HEAD")
        if not is_reading and request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return False
        origin = request.headers.get("Origin")
        if origin is None or origin.partition("://")[2].lower() == request.host.lower():
            return True
        # A proxy may pass the request on under our address instead of the name that the browser used.
        return _host_of(origin) in self._public_names

    def _right_by_token(self, request: web.Request) -> Right:
        shown = _bearer(request)
        return next((right for right, token in self._tokens if hmac.compare_digest(shown, token)), Right.NONE)


def _tokens(environment: Mapping[str, str]) -> list[tuple[Right, bytes]]:
    tokens = []
    for right, variable in ((Right.READ, READ_VARIABLE), (Right.WRITE, WRITE_VARIABLE)):
        if token := environment.get(variable, "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError(f"{variable} cannot be sent in a header; use ASCII letters, digits and punctuation")
            tokens.append((right, token.encode()))
    if len({token for _, token in tokens}) < len(tokens):
        raise InputError(f"{READ_VARIABLE} and {WRITE_VARIABLE} are the same, so readers could write; change one")
    return tokens


def _bearer(request: web.Request) -> bytes:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return _bytes(token.strip()) if scheme.lower() == "bearer" else b""


def _bytes(header: str) -> bytes:
    return header.encode(errors="replace")


def _host_of(url: str) -> str:
    try:
        return (URL(url).raw_host or "").removesuffix(".")
    except ValueError:
        return ""


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
