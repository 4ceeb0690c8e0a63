"""Connects to Redis, and checks that what it holds is in a format that this release reads."""

import asyncio
import os
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool

from rampwatch.streams.errors import InputError
from rampwatch.streams.redis.address import RedisAddress, parse_address
from rampwatch.streams.redis.keys import redis_key
from rampwatch.streams.topics import DEFAULT_NAMESPACE

FORMAT_VERSION = 2
PASSWORD_VARIABLE = "RAMPWATCH_REDIS_PASSWORD"
SENTINEL_PASSWORD_VARIABLE = "RAMPWATCH_SENTINEL_PASSWORD"

# What passes with time or with an administrator's help: a restart, a failover, a full disk or memory.
TRANSIENT_ERRORS = (exceptions.RedisError, exceptions.RedisClusterException, OSError)
TIMEOUT_S = 10
# Short, because the next Sentinel is asked only after it.
SENTINEL_TIMEOUT_S = 1
_POOL_LIMITS: dict[str, Any] = {"max_connections": 64, "timeout": TIMEOUT_S}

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
    namespace = DEFAULT_NAMESPACE

    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        try:
            return await cancellable(super().execute_command(*arguments, **options))
        except exceptions.ResponseError as error:
            if "read only replica" in str(error):
                # After a failover the address leads to the new master, but open connections stay with the old one.
                await self.connection_pool.disconnect()
            raise

    async def aclose(self, close_connection_pool: bool | None = None) -> None:
        await super().aclose(close_connection_pool)
        if isinstance(self.connection_pool, SentinelConnectionPool):
            for sentinel in self.connection_pool.sentinel_manager.sentinels:
                await sentinel.aclose()


class _RedisCluster(RedisCluster):
    namespace = DEFAULT_NAMESPACE

    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        return await cancellable(super().execute_command(*arguments, **options))


class _SentinelPool(SentinelConnectionPool, BlockingConnectionPool):  # type: ignore[misc]
    """Waits for a free connection, where Sentinel's own pool would fail."""


def connect(url: str, cluster: bool = False, ca_file: Path | None = None, namespace: str = DEFAULT_NAMESPACE) -> Redis:
    """A client of one server, of the master that Sentinels name, or of a cluster. It connects on first use."""
    address = parse_address(url)
    options: dict[str, Any] = {"socket_timeout": TIMEOUT_S, "socket_connect_timeout": TIMEOUT_S}
    if password := os.environ.get(PASSWORD_VARIABLE):
        options["password"] = password
    if ca_file:
        options["ssl_ca_certs"] = str(ca_file)
    redis: Any
    if cluster:
        seeds = [ClusterNode(host, port) for host, port in address.hosts[1:]]
        redis = _RedisCluster.from_url(address.plain_url, startup_nodes=seeds, **options)
    elif address.service:
        redis = _Redis.from_pool(_sentinel_pool(address, options))
    else:
        redis = _Redis.from_pool(BlockingConnectionPool.from_url(address.plain_url, **_POOL_LIMITS, **options))
    redis.namespace = namespace
    return redis


def _sentinel_pool(address: RedisAddress, options: dict[str, Any]) -> _SentinelPool:
    sentinel_options = options | {
        "password": os.environ.get(SENTINEL_PASSWORD_VARIABLE) or None,
        "ssl": address.uses_tls,
        "socket_timeout": SENTINEL_TIMEOUT_S,
        "socket_connect_timeout": SENTINEL_TIMEOUT_S,
    }
    from_url = parse_url(address.plain_url).items()
    options |= {name: value for name, value in from_url if name not in ("host", "port", "connection_class")}
    if address.uses_tls:
        options["ssl"] = True
    sentinels = Sentinel(address.hosts, sentinel_kwargs=sentinel_options)
    return _SentinelPool(address.service, sentinels, **_POOL_LIMITS, **options)


async def check_writable(redis: Redis) -> None:
    """A replica answers PING, but refuses this write, which changes nothing."""
    await redis.hdel(redis_key(redis, "format"), "probe")


def check_version(version: object, place: str) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{place} has no valid format version; it was not written by Rampwatch")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} is in format {version}, which is newer than this release's {FORMAT_VERSION}; upgrade Rampwatch"
        )


async def stored_partitions(redis: Redis) -> int | None:
    """Over how many partitions the stored sites are spread; None if nothing is stored."""
    version, partitions = await redis.hmget(redis_key(redis, "format"), ["version", "partitions"])
    if version is None:
        return None
    check_version(int(version) if version.isdigit() else None, "the state in Redis")
    return int(partitions) if partitions else None


async def mark_format(redis: Redis, partitions: int) -> None:
    """Raises an earlier version to this release's, since earlier releases cannot read what this one writes."""
    await stored_partitions(redis)
    await redis.hset(redis_key(redis, "format"), "version", str(FORMAT_VERSION))
    await redis.hsetnx(redis_key(redis, "format"), "partitions", str(partitions))
    if (stored := await stored_partitions(redis)) != partitions:
        raise InputError(
            f"the state in Redis is laid out for {stored} partitions, but the topics have {partitions}; "
            "export the sites, and import them into an empty Redis"
        )
