"""Workers that die. Each test ends with the statistics and the alerts of an undisturbed run."""

import random
import signal
import time

import psutil

from tests.support.fleet_run import (
    MESSAGES,
    SITES,
    assert_ends_undisturbed,
    assert_statistics_are_true,
    faulty,
    ramps_worker,
)
from tests.support.kafka import Topics
from tests.support.monitor import Worker
from tests.support.servers import wait_for


def test_killed_again_and_again_in_mid_stream(tmp_path, broker, redis_server):
    chance = random.Random(0)
    worker = ramps_worker(tmp_path, broker, redis_server)
    with Topics(broker) as kafka:
        for first in range(0, 900, 300):
            with worker:
                kafka.send(MESSAGES[first : first + 300])
                time.sleep(chance.uniform(0, 0.15))
        kafka.send(MESSAGES[900:])
        with worker:
            assert_ends_undisturbed(worker, kafka)


def test_a_crash_before_each_stage_of_the_commit_order(tmp_path, broker, redis_server):
    with Topics(broker) as kafka:
        for number, stage in enumerate(["commit", "acknowledge", "publish", "clear"]):
            kafka.send(MESSAGES[number * 200 : number * 200 + 200])
            crashing = ramps_worker(tmp_path, broker, redis_server, command=faulty(f"die:{stage}")).start(wait=False)
            try:
                assert crashing.process.wait(90) == -signal.SIGKILL, crashing.log
            finally:
                crashing.kill()
        kafka.send(MESSAGES[800:])
        with ramps_worker(tmp_path, broker, redis_server) as worker:
            assert_ends_undisturbed(worker, kafka)
    journal = [fields[b"data"] for _, fields in redis_server.client().xrange(f"{broker.name}:{{journal}}:events")]
    assert len(journal) == len(set(journal)) > 0


def test_embedded_mode_loses_nothing_that_it_accepted(tmp_path):
    worker = Worker(tmp_path / "a folder with spaces", SITES, agents=["ramps"])
    for number, victims in enumerate(["the worker", "the worker and its Redis", "the worker and the Redis's keeper"]):
        with worker:
            [keeper] = psutil.Process(worker.process.pid).children()
            [server] = [child for child in keeper.children(recursive=True) if "server" in child.name()]
            for message in MESSAGES[number * 360 : number * 360 + 360]:
                worker.post(message)
            for process in {1: [server], 2: [keeper]}.get(number, []):
                process.kill()
        if "keeper" not in victims:
            wait_for(lambda server=server: not is_alive(server), "the embedded Redis to follow the worker")
    with worker:
        assert not is_alive(server)
        assert_statistics_are_true(worker)
        children = psutil.Process(worker.process.pid).children(recursive=True)
        assert worker.stop() == 0
        assert not any(map(is_alive, children))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
