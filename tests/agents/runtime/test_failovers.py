"""A Kafka leader or a Redis master dies in mid-stream. Each test ends as an undisturbed run does."""

from contextlib import ExitStack, closing

from kafka import KafkaAdminClient

from rampwatch.streams import topics
from tests.support.fleet_run import MESSAGES, SITES, assert_ends_undisturbed, ramps_worker
from tests.support.kafka import Topics
from tests.support.kafka_broker import KafkaNode, Namespace
from tests.support.monitor import Worker
from tests.support.servers import RedisServer, Sentinel, free_port, refusing_port, wait_for


def test_one_of_three_brokers_dies_while_it_leads(tmp_path, redis_server):
    voters = {number: free_port() for number in (1, 2, 3)}
    properties = {"default.replication.factor": 3, "min.insync.replicas": 2, "broker.session.timeout.ms": 6000}
    properties |= {"broker.heartbeat.interval.ms": 1000}
    nodes = {number: KafkaNode(tmp_path / f"kafka-{number}", number, voters, **properties) for number in voters}
    cluster = Namespace(",".join(node.address for node in nodes.values()))
    with ExitStack() as stack:
        for node in nodes.values():
            stack.callback(node.kill)
            node.start()
        for node in nodes.values():
            node.wait_until_up()
        worker = stack.enter_context(ramps_worker(tmp_path, cluster, redis_server, partitions=3))
        with closing(KafkaAdminClient(bootstrap_servers=cluster.cluster.servers)) as admin:
            [generation] = admin.describe_topics([cluster.cluster.topic_name(topics.GENERATION)])
        assert {len(partition["replica_nodes"]) for partition in generation["partitions"]} == {3}

        with Topics(cluster, acks="all") as kafka:
            kafka.send(MESSAGES[:600])
            leaders = {partition["partition_index"]: partition["leader_id"] for partition in generation["partitions"]}
            nodes[leaders[topics.home_partition("north", 3)]].kill()
            kafka.send(MESSAGES[600:])
            assert_ends_undisturbed(worker, kafka)
        worker.wait_until_ready()
        assert "are lost" not in worker.log


def test_sentinels_promote_a_replica_that_is_behind(tmp_path, broker):
    with ExitStack() as stack:
        master = stack.enter_context(RedisServer(tmp_path / "master", "--repl-diskless-sync-delay", "0"))
        replica = stack.enter_context(RedisServer(tmp_path / "replica", "--replicaof", "127.0.0.1", str(master.port)))
        wait_for(lambda: replica.client().info()["master_link_status"] == "up", "the replica")
        sentinels = [stack.enter_context(Sentinel(tmp_path / f"sentinel-{n}", master)) for n in range(3)]
        for sentinel in sentinels:
            sentinel.wait_until_it_knows(replicas=1, other_sentinels=2)
        # The first address is that of a Sentinel which is down.
        down = stack.enter_context(refusing_port())
        hosts = ",".join(f"127.0.0.1:{port}" for port in (down, *(sentinel.port for sentinel in sentinels)))
        url = f"redis+sentinel://{hosts}/{Sentinel.SERVICE}"
        kafka = stack.enter_context(Topics(broker))
        worker = stack.enter_context(Worker(tmp_path, SITES, **broker.settings, redis=url, agents=["ramps"]))

        kafka.send(MESSAGES[:300])
        worker.wait_for_readings(500)
        # The replica may no longer follow, so what comes next dies with the master.
        master.client().execute_command("ACL SETUSER default -psync -sync")
        master.client().client_kill_filter(_type="replica")
        kafka.send(MESSAGES[300:])
        worker.wait_for_readings(1800)
        master.kill()

        wait_for(lambda: replica.client().info()["role"] == "master", "the promotion", 120)
        assert_ends_undisturbed(worker, kafka)
        worker.wait_until_ready()
        assert "letting it go" in worker.log
