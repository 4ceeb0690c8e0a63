from contextlib import closing

from kafka import KafkaAdminClient

from tests.support.kafka import Topics
from tests.support.kafka_broker import Namespace
from tests.support.monitor import Worker, gusty_readings
from tests.support.servers import wait_for


def test_two_deployments_with_the_same_site_share_kafka_and_redis(tmp_path, broker, redis_server):
    other = Namespace(broker.address, f"{broker.name}.west")
    east, west = (
        Worker(tmp_path / namespace.name, **namespace.settings, redis=redis_server.url, agents=["ramps"])
        for namespace in (broker, other)
    )
    with Topics(broker, 2) as to_east, Topics(other, 3) as to_west, east, west:
        to_east.send([gusty_readings(300)])
        to_west.send([gusty_readings(2)])
        east.wait_for_readings(300)
        west.wait_for_readings(2)
        wait_for(lambda: east.get("/api/alerts") != west.get("/api/alerts"), "alerts in the east alone")
        assert (east.stats()["readings"], west.stats()["readings"]) == (300, 2)
        assert "lost partitions" not in east.log + west.log
        with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
            groups = {group["group_id"] for group in admin.list_groups()}
    assert groups >= {f"{broker.name}-ramps", f"{other.name}-ramps"}
    assert {key.decode().partition(":")[0] for key in redis_server.client().scan_iter()} == {broker.name, other.name}
