"""Opens the Redis that the settings name, or the embedded one."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from redis.asyncio import Redis

from rampwatch.settings.monitor import Settings
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS, connect
from rampwatch.streams.redis.embedded import embedded_redis

CLOSE_WITHIN_S = 3


@asynccontextmanager
async def open_redis(settings: Settings) -> AsyncIterator[Redis]:
    async with AsyncExitStack() as stack:
        url = settings.redis or stack.enter_context(embedded_redis(settings.data_dir))
        redis = connect(url, settings.redis_cluster, settings.redis_ca_file, settings.namespace)
        stack.push_async_callback(close_with_timeout, redis.aclose)
        yield redis


async def close_with_timeout(close: Callable[[], Awaitable[None]]) -> None:
    """A server that is away must not hold up the exit."""
    with suppress(*TRANSIENT_ERRORS):
        await asyncio.wait_for(close(), CLOSE_WITHIN_S)
