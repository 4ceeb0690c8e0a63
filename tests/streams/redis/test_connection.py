import asyncio

from rampwatch.streams.redis.connection import connect


async def test_a_task_ends_when_it_is_cancelled_at_any_moment_of_a_command(redis_server):
    async with connect(redis_server.url) as redis:

        async def ping_a_while():
            for _ in range(200):
                await redis.ping()

        for turns in range(40):
            pinging = asyncio.create_task(ping_a_while())
            for _ in range(turns):
                await asyncio.sleep(0)
            pinging.cancel()
            await asyncio.wait([pinging])
            assert pinging.cancelled()
        assert await redis.echo("still in step") == b"still in step"
