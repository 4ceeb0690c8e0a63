"""Redis or the broker goes away. The worker waits, says why, and carries on."""

import shutil
import time

from tests.support.fleet_run import MESSAGES, assert_ends_undisturbed, ramps_worker
from tests.support.kafka import Proxy, Topics
from tests.support.kafka_broker import Namespace
from tests.support.servers import wait_for


def wait_for_complaint(worker, about):
    def complains():
        status, text = worker.request("/readyz")
        return status == 503 and about in text

    wait_for(complains, f"/readyz to name {about}")


def test_redis_is_late_then_restarts_then_comes_back_with_older_data(tmp_path, broker, redis_server):
    worker = ramps_worker(tmp_path, broker, redis_server)
    redis_server.kill()
    try:
        with Topics(broker) as kafka:
            wait_for_complaint(worker.start(wait=False), "Redis")
            redis_server.start()
            worker.wait_until_ready()

            kafka.send(MESSAGES[:300])
            redis_server.kill()
            shutil.copytree(redis_server.folder, tmp_path / "older")
            kafka.send(MESSAGES[300:600])
            wait_for_complaint(worker, "Redis")
            redis_server.start()
            worker.wait_for_readings(1000)

            redis_server.kill()
            redis_server.folder = tmp_path / "older"
            redis_server.start()
            kafka.send(MESSAGES[600:])
            assert_ends_undisturbed(worker, kafka)
            worker.wait_until_ready()
    finally:
        worker.kill()


def test_the_broker_is_unreachable_for_longer_than_a_session(tmp_path, shared_broker, redis_server):
    proxy = Proxy(shared_broker.ports["proxy"], shared_broker.ports["PROXIED"])
    direct = Namespace(shared_broker.address)
    proxied = Namespace(f"127.0.0.1:{proxy.port}", direct.name)
    proxy.open()
    with Topics(direct) as kafka, ramps_worker(tmp_path, proxied, redis_server) as worker:
        kafka.send(MESSAGES[:600])
        proxy.cut()
        wait_for_complaint(worker, "Kafka")
        time.sleep(8)
        proxy.open()
        kafka.send(MESSAGES[600:])
        assert_ends_undisturbed(worker, kafka)
        worker.wait_until_ready()
        assert "recovered from: Kafka at" in worker.log
    proxy.cut()
