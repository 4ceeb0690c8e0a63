"""Posts to a webhook's receiver, signed as Standard Webhooks 1.0 lays down."""

import asyncio
import base64
import hmac
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from urllib.parse import urlsplit

import aiohttp

from rampwatch.agents.runtime.health import log
from rampwatch.agents.site import Site
from rampwatch.outlets.events import QueuedEvent, message_id
from rampwatch.outlets.sender import DeliveryError, GoneError, RefusedError
from rampwatch.outlets.webhooks import bodies
from rampwatch.settings.outlets import WebhookSettings
from rampwatch.settings.values import is_loopback
from rampwatch.streams.errors import InputError

TIMEOUT_S = 15
BASE64_PREFIX = "whsec_"
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)

# A Teams workflow may post this often. It accepts more, and then fails to show them.
TEAMS_MAX_POSTS = 25
TEAMS_PERIOD_S = 300.0
# Once this many of them are used, waiting events share a card, so that a flood does not hold up what follows it.
TEAMS_SINGLE_POSTS = 10
TEAMS_EVENTS_PER_CARD = 20


class WebhookReceiver:
    kind = "webhook"

    def __init__(self, webhook: WebhookSettings, sites: Mapping[str, Site]) -> None:
        self._webhook = webhook
        self._sites = sites
        self._url = webhook.read_url()
        secret = webhook.read_secret()
        self._keys = _signing_keys(secret) if secret else []
        self._tls = webhook.tls_context() or True
        self._posted_at_s: deque[float] = deque(maxlen=TEAMS_MAX_POSTS)

    def opened(self) -> aiohttp.ClientSession:
        if self._webhook.format == "json" and not self._keys:
            log.warning("webhook %s has no secret, so its requests are not signed", self._webhook.queue)
        by_proxy = not is_loopback(urlsplit(self._url).hostname or "")
        self._session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S), trust_env=by_proxy)
        return self._session

    async def wait_for_turn(self) -> int:
        if self._webhook.format != "teams":
            return 1
        waits_s = [at_s + TEAMS_PERIOD_S - time.monotonic() for at_s in self._posted_at_s]
        if len(waits_s) == TEAMS_MAX_POSTS:
            await asyncio.sleep(waits_s[0])
        return 1 if sum(wait_s > 0 for wait_s in waits_s) < TEAMS_SINGLE_POSTS else TEAMS_EVENTS_PER_CARD

    async def send(self, events: Sequence[QueuedEvent]) -> None:
        status, retry_after_s = await self._post(message_id(events), self._body(events))
        if status == HTTPStatus.GONE:
            raise GoneError("it answered 410 Gone")
        if not HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            failure = RefusedError if status in REFUSALS else DeliveryError
            raise failure(f"it answered {status}", retry_after_s)
        self._posted_at_s.append(time.monotonic())

    def _body(self, events: Sequence[QueuedEvent]) -> bytes:
        if self._webhook.format == "teams":
            return bodies.as_teams([queued.event for queued in events], self._sites)
        (queued,) = events
        return bodies.as_json(queued) if self._webhook.format == "json" else bodies.as_slack(queued.event, self._sites)

    async def _post(self, id_: str, body: bytes) -> tuple[int, float]:
        """The answer's status and its Retry-After. The client's errors are not passed on, since they quote the URL."""
        sent_s = str(int(time.time()))
        headers = {"Content-Type": "application/json", "webhook-id": id_, "webhook-timestamp": sent_s}
        if digests := [hmac.digest(key, f"{id_}.{sent_s}.".encode() + body, "sha256") for key in self._keys]:
            headers["webhook-signature"] = " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests)
        try:
            # A redirect would turn the POST into a GET, or hand the event to a host that the settings do not name.
            request = self._session.post(self._url, data=body, headers=headers, ssl=self._tls, allow_redirects=False)
            async with request as response:
                return response.status, _seconds(response.headers.get("Retry-After", ""))
        except TimeoutError:
            raise DeliveryError(f"it did not answer within {TIMEOUT_S} s") from None
        except aiohttp.ClientConnectorCertificateError:
            raise DeliveryError("its certificate is not trusted; check it, or name its authority in ca_file") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DeliveryError(f"it cannot be reached ({type(error).__name__})") from None


def _signing_keys(secret: str) -> list[bytes]:
    """The standard's libraries read every secret as base64, and other receivers take one without the prefix as it is.

    A request may carry several signatures, so such a secret signs in both ways.
    """
    if not secret.startswith(BASE64_PREFIX):
        keys = [secret.encode()]
        with suppress(ValueError):
            keys.append(base64.b64decode(secret + "=="))
        return [key for key in keys if key]
    with suppress(ValueError):
        text = secret.removeprefix(BASE64_PREFIX).rstrip("=")
        if key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True):
            return [key]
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
