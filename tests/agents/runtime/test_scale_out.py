"""Several workers in one consumer group."""

import re
import signal

import psutil

from rampwatch.streams import topics
from tests.support.fleet_run import MESSAGES, NAMES, assert_ends_undisturbed, faulty, ramps_worker
from tests.support.kafka import Topics
from tests.support.servers import wait_for


def owned_sites(worker):
    return set(re.findall(r'rampwatch_readings_total\{site="(\w+)"', worker.request("/metrics")[1]))


def test_a_worker_joins_and_one_leaves_in_mid_stream(tmp_path, broker, redis_server):
    messages = iter(MESSAGES)

    def streaming_until(condition):
        kafka.send([message for message in [next(messages, None)] if message])
        return condition()

    first, second = (ramps_worker(tmp_path, broker, redis_server) for _ in range(2))
    with Topics(broker) as kafka, first:
        try:
            second.start(wait=False)
            wait_for(lambda: streaming_until(lambda: owned_sites(second)), "the second worker to take sites", 90)
            wait_for(lambda: owned_sites(first) == set(NAMES) - owned_sites(second) != set(), "the sites to be shared")
            kafka.send([message for _, message in zip(range(200), messages, strict=False)])
            assert first.stop() == 0
            kafka.send(messages)
            assert_ends_undisturbed(second, kafka)
            wait_for(lambda: owned_sites(second) == set(NAMES), "the sites to move")
        finally:
            second.kill()


def test_a_paused_worker_that_has_lost_its_partitions_writes_nothing(tmp_path, broker, redis_server):
    def stored():
        client = redis_server.client()
        return {key: client.hgetall(key) for key in client.keys("*:ramps:[sv]i*")}

    sleeper = ramps_worker(tmp_path, broker, redis_server, command=faulty("pause:commit"))
    with Topics(broker) as kafka, sleeper:
        kafka.send(MESSAGES[:300])
        wait_for(lambda: psutil.Process(sleeper.process.pid).status() == psutil.STATUS_STOPPED, "the pause")
        with ramps_worker(tmp_path, broker, redis_server) as successor:
            kafka.send(MESSAGES[300:])
            assert_ends_undisturbed(successor, kafka)
            state = stored()
            alerts = len(kafka.seen(topics.ALERTS))

            sleeper.process.send_signal(signal.SIGCONT)
            wait_for(lambda: "letting it go" in sleeper.log, "the refused commit")
            wait_for(lambda: owned_sites(sleeper), "the woken worker to join again", 90)
            assert stored() == state
            assert len(kafka.seen(topics.ALERTS)) == alerts


def test_records_on_the_wrong_partition_reach_their_site(tmp_path, broker, redis_server):
    with Topics(broker) as kafka, ramps_worker(tmp_path, broker, redis_server) as worker:
        kafka.send(MESSAGES, partition=1)
        assert_ends_undisturbed(worker, kafka)
