import asyncio

import pytest
from redis.exceptions import ResponseError

from rampwatch.streams.redis.connection import check_writable, connect
from tests.support.kafka import Proxy
from tests.support.servers import RedisServer, free_port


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


@pytest.mark.parametrize("script", [None, "return redis.call('SET', KEYS[1], 1)"])
async def test_a_client_leaves_a_master_that_has_become_a_replica(tmp_path, redis_server, script):
    """The proxy stands for a name or an address that moves to the new master, as managed services have it."""
    proxy = Proxy(free_port(), redis_server.port)
    proxy.open()
    with RedisServer(tmp_path / "new") as new_master:
        async with connect(f"redis://127.0.0.1:{proxy.port}") as redis:
            await check_writable(redis)
            redis_server.client().replicaof("127.0.0.1", new_master.port)
            proxy.target_port = new_master.port
            with pytest.raises(ResponseError):
                await (redis.eval(script, 1, "key") if script else check_writable(redis))
            await redis.set("key", "written")
        assert new_master.client().get("key") == b"written"
    proxy.cut()
