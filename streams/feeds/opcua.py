"""Readings from the nodes of an OPC UA server."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from itertools import chain
from pathlib import Path
from typing import Any

from asyncua import Client, Node, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.plant import OpcUaSettings
from rampwatch.streams.feeds.tracker import Message, Tracker

TIMEOUT_S = 5
PUBLISH_EVERY_MS = 500
# How many changes of a node the server keeps between two publications.
QUEUE_SIZE = 100
# Servers limit the nodes in one request, and few allow less than this.
NODES_PER_REQUEST = 100
# A server allows few sessions, and keeps that of a lost connection for this long.
SESSION_TIMEOUT_MS = 60_000
MAX_WAITING_CHANGES = 100_000

_WRONG_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid", "BadNotReadable", "BadUserAccessDenied")


@dataclass(frozen=True)
class _Change:
    """A node's latest change."""

    # Its value, status and source timestamp, by which it is known when it comes again.
    identity: tuple[object, ...]
    source_s: float
    # How far our clock was ahead of the source's when it came.
    lag_s: float
    came_s: float


class _Inbox(asyncio.Queue[tuple[Node, ua.DataValue]]):
    def datachange_notification(self, node: Node, _: Any, data: Any) -> None:
        with suppress(asyncio.QueueFull):
            self.put_nowait((node, data.monitored_item.Value))


class OpcUaFeed:
    """One session serves all the sites.

    A subscription brings each change with the source's timestamp, and is silent while a value is steady. So the nodes
    are also read at intervals. That confirms a steady value, and shows that the server is still there.
    """

    def __init__(self, sites: Mapping[Tracker, OpcUaSettings]) -> None:
        self._sites = sites
        self._server = next(iter(sites.values()))
        self._every_s = min(own.every_s for own in sites.values())
        self._latest: dict[Tracker, _Change] = {}

    async def poll(self) -> AsyncGenerator[Message | None]:
        client = await self._client()
        try:
            await client.connect()
        except (OSError, ua.UaError) as error:
            raise self._failure(error) from None
        try:
            readers = await self._find_nodes(client)
            inbox = await _subscribe(client, list(readers))
            while True:
                values = await _read(client, list(readers))
                # What was notified meanwhile is older than what was read, or else will be read next time.
                notified = [inbox.get_nowait() for _ in range(inbox.qsize())]
                for node, value in sorted(chain(notified, values), key=lambda pair: _source_s(pair[1]) or 0):
                    for message in self._messages(readers[node], value):
                        yield message
                yield None
                until_s = time.monotonic() + self._every_s
                while change := await _next_change(inbox, until_s):
                    for message in self._messages(readers[change[0]], change[1]):
                        yield message
        except (OSError, ua.UaError) as error:
            raise self._failure(error) from None
        finally:
            with suppress(TimeoutError):
                async with asyncio.timeout(2):
                    await client.disconnect()
            client.disconnect_socket()

    async def _client(self) -> Client:
        own = self._server
        client = Client(own.url, TIMEOUT_S, watchdog_intervall=TIMEOUT_S)
        client.name = "Rampwatch"
        client.description = client.name
        client.session_timeout = max(SESSION_TIMEOUT_MS, 3000 * self._every_s)
        username, password = own.credentials()
        if username:
            client.set_user(username)
            client.set_password(password or "")
        if own.security and own.certificate_file and own.key_file and own.server_certificate_file:
            try:
                certificate, key, trusted = map(
                    _either_encoding, (own.certificate_file, own.key_file, own.server_certificate_file)
                )
                policy = getattr(security_policies, f"SecurityPolicy{own.security}")
                await client.set_security(policy, certificate, key, server_certificate=trusted)
                # A server accepts only the URI that the certificate names.
                client.application_uri = _uri(client.security_policy.host_certificate) or client.application_uri
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"a certificate or key cannot be read ({error}); give PEM or DER files") from None
        return client

    async def _find_nodes(self, client: Client) -> dict[Node, list[Tracker]]:
        """A namespace's number may change when the server restarts, so one that is given by URI is looked up."""
        namespaces = await client.get_namespace_array()
        readers: dict[Node, list[Tracker]] = {}
        for tracker, own in self._sites.items():
            prefix, _, identifier = own.node.partition(";")
            try:
                by_number = f"ns={namespaces.index(prefix[4:])};{identifier}" if prefix.startswith("nsu=") else own.node
                readers.setdefault(client.get_node(by_number), []).append(tracker)
            except (ValueError, ua.UaError):
                tracker.problem = f"{own.url} has no node {own.node!r}; its namespaces are {', '.join(namespaces)}"
        return readers

    def _messages(self, trackers: list[Tracker], value: ua.DataValue) -> Iterator[Message]:
        for tracker in trackers:
            own = self._sites[tracker]
            status = value.StatusCode or ua.StatusCode()
            number = value.Value.Value if value.Value else None
            tracker.problem = _problem(own, status, number)
            if not tracker.problem and (time_s := self._time_s(tracker, value, status, number)):
                is_gap = status.is_bad() or number is None
                yield tracker.sample(time_s, None if is_gap else own.power_mw(_exact(value, number)))

    def _time_s(self, tracker: Tracker, value: ua.DataValue, status: ua.StatusCode, number: Any) -> float | None:
        """The time of the reading that a value gives, or None if it says nothing new."""
        now_s = time.time()
        source_s = _source_s(value)
        identity = (repr(number), status.value, source_s)
        latest = self._latest.get(tracker)
        if latest is None or identity != latest.identity:
            # The value that we find on connecting may have been steady for hours, so its age says nothing of the clock.
            lag_s = now_s - source_s if latest and source_s and source_s > latest.source_s else 0
            is_own_time = source_s and (latest is None or source_s != latest.source_s)
            self._latest[tracker] = _Change(identity, source_s or 0, lag_s, now_s)
            return source_s if is_own_time else now_s
        if not status.is_good() or now_s - latest.came_s < self._every_s / 2:
            return None
        # On the source's clock, so that the next change does not come before it.
        return now_s - latest.lag_s

    def _failure(self, error: Exception) -> InputError:
        name = ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""
        if "Identity" in name or "Access" in name:
            return InputError(f"{self._server.url} refuses the login ({name}); check username and password_env")
        keys = "url, security and the certificates" if self._server.security or name else "url and security"
        reason = name or str(error)[:200] or "no answer"
        return InputError(f"{self._server.url} cannot be used ({reason}); check the network, {keys}")


def _in_requests(nodes: list[Node]) -> Iterator[list[Node]]:
    return (nodes[first : first + NODES_PER_REQUEST] for first in range(0, len(nodes), NODES_PER_REQUEST))


async def _subscribe(client: Client, nodes: list[Node]) -> _Inbox:
    """A node that cannot be subscribed to is still read at intervals."""
    inbox = _Inbox(MAX_WAITING_CHANGES)
    with suppress(ua.UaStatusCodeError):
        subscription = await client.create_subscription(PUBLISH_EVERY_MS, inbox)
        for some in _in_requests(nodes):
            await subscription.subscribe_data_change(
                some, queuesize=QUEUE_SIZE, sampling_interval=ua.Double(PUBLISH_EVERY_MS)
            )
    return inbox


async def _read(client: Client, nodes: list[Node]) -> list[tuple[Node, ua.DataValue]]:
    values = [value for some in _in_requests(nodes) for value in await client.read_attributes(some)]
    return list(zip(nodes, values, strict=True))


async def _next_change(inbox: _Inbox, until_s: float) -> tuple[Node, ua.DataValue] | None:
    if (wait_s := until_s - time.monotonic()) > 0:
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                return await inbox.get()
    return None


def _source_s(value: ua.DataValue) -> float | None:
    """A server with no time for a value leaves it out, or sends the start of its calendar, 1601."""
    stamp = value.SourceTimestamp
    return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() if stamp and stamp.year > 1970 else None


def _exact(value: ua.DataValue, number: Any) -> float:
    """A 32-bit 0.1 stays 0.1."""
    return float(f"{number:.7g}") if value.Value and value.Value.VariantType == ua.VariantType.Float else number


def _problem(own: OpcUaSettings, status: ua.StatusCode, number: Any) -> str | None:
    if status.name in _WRONG_NODE:
        return f"{own.url} gives no value for {own.node!r} ({status.name}); check `node` and the login's rights"
    if number is not None and not status.is_bad() and type(number) not in (int, float):
        return f"{own.node!r} at {own.url} holds a {type(number).__name__}, not a number; check `node`"
    return None


def _either_encoding(path: Path) -> uacrypto.CertProperties:
    data = path.read_bytes()
    return uacrypto.CertProperties(data, "pem" if b"-----BEGIN" in data else "der")


def _uri(certificate: bytes | None) -> str | None:
    with suppress(x509.ExtensionNotFound):
        extensions = x509.load_der_x509_certificate(certificate or b"").extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)
    return None
