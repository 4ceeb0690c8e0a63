"""One attempt to post to a receiver, signed as Standard Webhooks 1.0 lays down."""

import base64
import hmac
import ssl
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import urlsplit

import aiohttp

from rampwatch.settings.outlets import WebhookSettings, is_loopback
from rampwatch.streams.errors import InputError

TIMEOUT_S = 15
BASE64_PREFIX = "whsec_"


class Response(NamedTuple):
    """`status` is None when no answer came. `description` is safe to log: the client's errors quote the URL."""

    status: int | None
    description: str
    retry_after_s: float = 0


class Receiver:
    def __init__(self, webhook: WebhookSettings) -> None:
        self._url = webhook.read_url()
        secret = webhook.read_secret()
        self._key = _signing_key(secret) if secret else None
        try:
            self._tls = ssl.create_default_context(cafile=webhook.ca_file) if webhook.ca_file else True
        except OSError as error:
            raise InputError(f"ca_file: {webhook.ca_file} cannot be used ({error}); give a PEM file") from None

    def session(self) -> aiohttp.ClientSession:
        by_proxy = not is_loopback(urlsplit(self._url).hostname or "")
        return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S), trust_env=by_proxy)

    async def post(self, session: aiohttp.ClientSession, id_: str, body: bytes) -> Response:
        sent_s = str(int(time.time()))
        headers = {"Content-Type": "application/json", "webhook-id": id_, "webhook-timestamp": sent_s}
        if self._key:
            digest = hmac.digest(self._key, f"{id_}.{sent_s}.".encode() + body, "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        try:
            # A redirect would turn the POST into a GET, or hand the event to a host that the settings do not name.
            async with session.post(self._url, data=body, headers=headers, ssl=self._tls, allow_redirects=False) as got:
                return Response(got.status, f"it answered {got.status}", _seconds(got.headers.get("Retry-After", "")))
        except TimeoutError:
            return Response(None, f"it did not answer within {TIMEOUT_S} s")
        except aiohttp.ClientConnectorCertificateError:
            return Response(None, "its certificate is not trusted; check it, or name its authority in ca_file")
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return Response(None, f"it cannot be reached ({type(error).__name__})")


def _signing_key(secret: str) -> bytes:
    if not secret.startswith(BASE64_PREFIX):
        return secret.encode()
    with suppress(ValueError):
        text = secret.removeprefix(BASE64_PREFIX).rstrip("=")
        if key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True):
            return key
    raise InputError(f"a secret that starts with {BASE64_PREFIX} must go on in base64; copy it again")


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    try:
        return (
            int(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    except (OverflowError, ValueError):
        return 0
