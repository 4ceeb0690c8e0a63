"""Lets one worker of many do a job."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from secrets import token_hex
from typing import Any

from redis.asyncio import Redis

from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.streams.redis.keys import redis_key

LEASE_S = 6.0

_HOLD = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('PSETEX', KEYS[1], ARGV[2], ARGV[1])
return 1
"""


async def while_leading(redis: Redis, name: str, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run `job` whenever this worker holds the lease, and cancel it when the lease is lost. Ends when the job does."""
    hold = redis.register_script(_HOLD)
    key = redis_key(redis, f"lease:{name}")
    holder = token_hex(8)

    async def is_held(for_s: float = LEASE_S) -> bool:
        with suppress(*TRANSIENT_ERRORS):
            async with asyncio.timeout(LEASE_S / 3):
                return bool(await hold([key], [holder, max(1, int(for_s * 1000))]))
        return False

    while True:
        if not await is_held():
            await asyncio.sleep(LEASE_S / 6)
            continue
        running = asyncio.create_task(job())
        try:
            while not (await asyncio.wait([running], timeout=LEASE_S / 3))[0] and await is_held():
                pass
            if running.done():
                return running.result()
        finally:
            running.cancel()
            await is_held(for_s=0)
