"""Connects to Redis, and checks that what it holds is in a format that this release reads."""

import asyncio
import os
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster

from rampwatch.streams.errors import InputError

FORMAT_VERSION = 1
FORMAT_KEY = "rampwatch:format"
PASSWORD_VARIABLE = "RAMPWATCH_REDIS_PASSWORD"

# What passes with time or with an administrator's help: a restart, a failover, a full disk or memory.
TRANSIENT_ERRORS = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
PASSING_ERRORS = TRANSIENT_ERRORS
TIMEOUT_S = 10

T = TypeVar("T")


async def cancellable(reply: Awaitable[T]) -> T:
    """redis-py writes under `asyncio.wait_for`, which on Python 3.11 drops a cancellation that comes as the write ends.

    A job that has lost its lease would then run on.
    """
    task = asyncio.current_task()
    assert task
    asked_before = task.cancelling()
    try:
        return await reply
    finally:
        if task.cancelling() > asked_before:
            raise asyncio.CancelledError


class _Redis(Redis):
    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        return await cancellable(super().execute_command(*arguments, **options))


class _RedisCluster(RedisCluster):
    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        return await cancellable(super().execute_command(*arguments, **options))


def connect(url: str, cluster: bool = False, ca_file: Path | None = None) -> Redis:
    options: dict = {"socket_timeout": TIMEOUT_S, "socket_connect_timeout": TIMEOUT_S}
    if password := os.environ.get(PASSWORD_VARIABLE):
        options["password"] = password
    if ca_file:
        options["ssl_ca_certs"] = str(ca_file)
    if cluster:
        return _RedisCluster.from_url(url, **options)  # type: ignore[return-value]
    return _Redis.from_pool(BlockingConnectionPool.from_url(url, max_connections=64, timeout=TIMEOUT_S, **options))


def check_version(version: object, place: str) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{place} has no valid format version; it was not written by Rampwatch")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} is in format {version}, which is newer than this release's {FORMAT_VERSION}; upgrade Rampwatch"
        )


async def stored_partitions(redis: Redis) -> int | None:
    """Over how many partitions the stored sites are spread; None if nothing is stored."""
    version, partitions = await redis.hmget(FORMAT_KEY, ["version", "partitions"])
    if version is None:
        return None
    check_version(int(version) if version.isdigit() else None, "the state in Redis")
    return int(partitions) if partitions else None


async def mark_format(redis: Redis, partitions: int) -> None:
    await stored_partitions(redis)
    await redis.hsetnx(FORMAT_KEY, "version", str(FORMAT_VERSION))
    await redis.hsetnx(FORMAT_KEY, "partitions", str(partitions))
    if (stored := await stored_partitions(redis)) != partitions:
        raise InputError(
            f"the state in Redis is laid out for {stored} partitions, but the topics have {partitions}; "
            "export the sites, and import them into an empty Redis"
        )
