"""How `publish` reaches a monitor, over Kafka or HTTP, and learns how many of its readings can be used."""

import asyncio
import os
import time
import urllib.error
import urllib.request
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

import msgspec
from kafka import KafkaProducer
from msgspec import Struct
from tenacity import retry, retry_if_exception, stop_after_delay, wait_fixed

from rampwatch.agents.ramps.reading_buffer import count_too_late
from rampwatch.settings.monitor import Settings
from rampwatch.streams import topics
from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.errors import InputError
from rampwatch.streams.kafka.admin import create_topics
from rampwatch.streams.kafka.cluster import TIMEOUT_S, Cluster
from rampwatch.streams.messages.decode import decode
from rampwatch.streams.messages.readings import BAD_FIELD, Rejected
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.streams.redis.partition_store import PartitionStore
from rampwatch.worker.redis import open_redis

TOKEN_VARIABLE = "RAMPWATCH_WRITE_TOKEN"
# A monitor that is starting, or that asks for a pause, is waited for this long.
WAIT_S = 60
# The sites' newest times only serve the count, so a server that is slow to give them is not waited for.
ASK_FOR_S = 5

Send = Callable[[str, bytes], None]

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Tally:
    """What became of the readings that were sent."""

    taken: int = 0
    too_late: int = 0
    rejected: int = 0
    first_rejection: str = ""
    # False if the monitor could not be asked, so that some of those taken may be too late.
    is_certain: bool = True

    def add(self, readings: int, too_late: int, rejected: int, rejections: list[Rejected]) -> None:
        self.taken += readings - too_late
        self.too_late += too_late
        self.rejected += rejected
        self.first_rejection = self.first_rejection or next((r.message for r in _refusals(rejections)), "")


class _Receipt(Struct):
    readings: int
    rejected: int
    rejections: list[Rejected]
    too_late: int = 0


class _Newest(Struct):
    """The part of a site's view, or of its entry in /api/sites, that says how far it has come."""

    site: str = ""
    last_time: datetime | None = None


@contextmanager
def open_transport(settings: Settings, sites: list[str]) -> Iterator[tuple[Send, Tally]]:
    tally = Tally()
    if settings.cluster is None:
        yield (lambda _, message: _post(settings, message, tally)), tally
        return
    with _producing(settings.cluster, settings.partitions) as (produce, partitions):
        last_times = _last_times(settings, sites, partitions)
        tally.is_certain = last_times is not None

        def send(site: str, message: bytes) -> None:
            produce(site, message)
            # Kafka gives no receipt, so the message is judged here as the ramps agent will judge it.
            inbounds, rejections = decode(topics.GENERATION, message, settings.sites, time.time())
            too_late = sum(count_too_late(inbound, (last_times or {}).get(site)) for inbound in inbounds)
            readings = sum(len(inbound.readings) for inbound in inbounds)
            tally.add(readings, too_late, len(_refusals(rejections)), rejections)

        yield send, tally


@contextmanager
def _producing(cluster: Cluster, partitions: int) -> Iterator[tuple[Send, int]]:
    """Also gives the number of partitions that the topic really has."""
    try:
        partitions = create_topics(cluster, partitions)[topics.GENERATION]
        with cluster.translating_errors():
            # With more requests in flight, a retry would put old readings behind newer ones.
            producer = KafkaProducer(
                **cluster.client_options(),
                acks="all",
                enable_idempotence=False,
                max_in_flight_requests_per_connection=1,
            )
            topic = cluster.topic_name(topics.GENERATION)
            deliveries = []
            try:
                yield (lambda site, value: deliveries.append(producer.send(topic, value, site.encode()))), partitions
                for delivery in deliveries:
                    delivery.get(WAIT_S)
            finally:
                producer.close(TIMEOUT_S)
    except UnreachableError as error:
        raise InputError(f"{error}; start it, or correct `kafka` in the settings") from None


def _last_times(settings: Settings, sites: list[str], partitions: int) -> dict[str, datetime | None] | None:
    """Each site's newest step, from Redis or, if that is the worker's embedded one, from the worker itself."""
    try:
        if settings.redis:
            return asyncio.run(asyncio.wait_for(_last_times_in_redis(settings, sites, partitions), ASK_FOR_S))
        with _DIRECT.open(_request(settings, "/api/sites"), timeout=ASK_FOR_S) as reply:
            return {entry.site: entry.last_time for entry in msgspec.json.decode(reply.read(), type=list[_Newest])}
    except (*TRANSIENT_ERRORS, OSError, InputError, msgspec.DecodeError):
        return None


async def _last_times_in_redis(settings: Settings, sites: list[str], partitions: int) -> dict[str, datetime | None]:
    by_partition = defaultdict(list)
    for site in sites:
        by_partition[topics.home_partition(site, partitions)].append(site)
    views: dict[str, bytes] = {}
    async with open_redis(settings) as redis:
        for partition, names in by_partition.items():
            views |= await PartitionStore(redis, "ramps", partition).views(names)
    return {site: msgspec.json.decode(view, type=_Newest).last_time for site, view in views.items()}


def _post(settings: Settings, message: bytes, tally: Tally) -> None:
    request = _request(settings, "/api/readings", message)
    try:
        status, body = _exchange(request)
    except urllib.error.HTTPError as error:
        status = error.code
        body = error.read()
    except OSError as error:
        raise InputError(f"no monitor answers at {request.full_url} ({error}); start it with `rampwatch run`") from None
    try:
        # A message that is rejected whole has a receipt too.
        receipt = msgspec.json.decode(body, type=_Receipt)
    except msgspec.DecodeError:
        raise InputError(f"{request.full_url} answered {status}: {body[:500].decode(errors='replace')}") from None
    tally.add(receipt.readings, receipt.too_late, receipt.rejected, receipt.rejections)


def _request(settings: Settings, path: str, body: bytes | None = None) -> urllib.request.Request:
    host, port = settings.http_host_and_port
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get(TOKEN_VARIABLE):
        headers["Authorization"] = f"Bearer {token}"
    return urllib.request.Request(f"http://{f'[{host}]' if ':' in host else host}:{port}{path}", body, headers)


def _is_busy(error: BaseException) -> bool:
    return isinstance(error, urllib.error.HTTPError) and error.code in (429, 503)


@retry(retry=retry_if_exception(_is_busy), wait=wait_fixed(1), stop=stop_after_delay(WAIT_S), reraise=True)
def _exchange(request: urllib.request.Request) -> tuple[int, bytes]:
    with _DIRECT.open(request, timeout=WAIT_S) as reply:
        return reply.status, reply.read()


def _refusals(rejections: list[Rejected]) -> list[Rejected]:
    return [rejection for rejection in rejections if rejection.reason != BAD_FIELD]
