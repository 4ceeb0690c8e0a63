"""Tries what a settings file names, once each, and changes nothing."""

import asyncio
import os
from collections.abc import Awaitable
from contextlib import closing

from msgspec import Struct

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.outlets.run import check_outlets_can_start
from rampwatch.settings.monitor import Settings
from rampwatch.streams import topics
from rampwatch.streams.archive.database import Database
from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.errors import InputError
from rampwatch.streams.kafka.admin import TopicAdmin
from rampwatch.streams.kafka.cluster import Cluster
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.redis import connection
from rampwatch.streams.times import format_time
from rampwatch.web.access import Access
from rampwatch.worker.history import Histories
from rampwatch.worker.redis import open_redis
from rampwatch.worker.sources import check_sources

SERVER_TIMEOUT_S = 20


class Result(Struct, omit_defaults=True):
    """An error, or what was found."""

    error: str | None = None
    time: str | None = None
    power_mw: float | None = None
    detail: str | None = None


class CheckReport(Struct):
    ok: bool
    # By site.
    sources: dict[str, Result] = {}
    weather: dict[str, Result] = {}
    servers: dict[str, Result] = {}
    # What is wrong with the settings themselves, in which case nothing was tried.
    error: str | None = None


def check_settings(settings: Settings) -> CheckReport:
    """Raises an InputError for whatever would stop a worker at its start."""
    Access(settings, os.environ)
    check_outlets_can_start(settings)
    Histories(settings).check(settings.sites)
    return asyncio.run(_reach_all(settings))


async def _reach_all(settings: Settings) -> CheckReport:
    attempts = {"redis": _check_redis(settings), "archive": in_thread(_check_archive, settings)}
    if settings.cluster:
        attempts["kafka"] = in_thread(_check_kafka, settings.cluster)
    sources, weather, results = await asyncio.gather(
        _feed_results(settings, "source"),
        _feed_results(settings, "weather"),
        asyncio.gather(*map(_result_of, attempts.values())),
    )
    servers = dict(zip(attempts, results, strict=True))
    is_ok = not any(result.error for part in (sources, weather, servers) for result in part.values())
    return CheckReport(is_ok, sources, weather, servers)


async def _feed_results(settings: Settings, key: str) -> dict[str, Result]:
    results = {}
    for site, found in (await check_sources(settings, key)).items():
        if isinstance(found, Reading):
            results[site] = Result(time=format_time(found.time_s), power_mw=found.power_mw)
        else:
            results[site] = Result(detail="answers") if found is None else Result(error=found)
    return results


async def _result_of(attempt: Awaitable[str]) -> Result:
    try:
        async with asyncio.timeout(SERVER_TIMEOUT_S):
            return Result(detail=await attempt)
    except (InputError, ArchiveError, *connection.TRANSIENT_ERRORS) as error:
        return Result(error=str(error) or f"no answer within {SERVER_TIMEOUT_S} s")


async def _check_redis(settings: Settings) -> str:
    if settings.redis is None:
        folder = settings.data_dir.absolute()
        nearest = next(filter(os.path.exists, (folder, *folder.parents)))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"{settings.data_dir} cannot be written; set another data_dir")
        return f"embedded, with its data in {settings.data_dir}"
    async with open_redis(settings) as redis:
        partitions = await connection.stored_partitions(redis)
    return f"holds state in {partitions} partition(s)" if partitions else "holds no state yet"


def _check_kafka(cluster: Cluster) -> str:
    with closing(TopicAdmin(cluster)) as admin:
        existing = admin.describe()
    if len({existing[topic].partitions for topic in topics.INPUTS if topic in existing}) > 1:
        raise InputError("the input and internal topics differ in their number of partitions; make them equal")
    missing = len({*topics.INPUTS, *topics.OUTPUTS} - existing.keys())
    return f"lacks {missing} topic(s), which a worker will create" if missing else "has every topic"


def _check_archive(settings: Settings) -> str:
    if settings.archive_location is None:
        return "turned off"
    with closing(Database(settings.archive_location)) as database:
        database.check()
        return str(database)
