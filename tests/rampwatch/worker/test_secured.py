"""Kafka behind TLS, SASL, client certificates and ACLs; Redis behind TLS and a password; and Redis Cluster."""

import re
import subprocess
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from rampwatch.streams import topics
from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.kafka.admin import TopicAdmin
from rampwatch.streams.kafka.cluster import PASSWORD_VARIABLE, USERNAME_VARIABLE, Cluster
from tests.support.command import run
from tests.support.fleet_run import MESSAGES, SITES, assert_statistics_are_true
from tests.support.kafka import Topics
from tests.support.kafka_broker import PASSWORDS, Namespace, java
from tests.support.monitor import Worker, gusty_readings
from tests.support.servers import RedisServer, free_port, program, refusing_port, wait_for

SECRETS = {
    USERNAME_VARIABLE: "worker",
    PASSWORD_VARIABLE: PASSWORDS["worker"],
    "RAMPWATCH_REDIS_PASSWORD": "r3dis-secret",
}
MANUAL = Path(__file__).parents[3] / "docs" / "kafka.md"


def grants_in_the_manual(namespace):
    """As commands of Kafka's own tool, for User:worker."""
    for command in re.findall(
        r"^kafka-acls.sh --bootstrap-server \S+ (.*)", MANUAL.read_text().replace("\\\n", ""), re.M
    ):
        options = command.replace("User:rampwatch", "User:worker").replace("rampwatch", namespace.name).split()
        yield java("org.apache.kafka.tools.AclCommand", "--bootstrap-server", namespace.address, *options)


def test_a_worker_logs_in_and_needs_only_the_acls_in_the_manual(tmp_path, monkeypatch, shared_broker):
    program("redis-server")
    namespace = Namespace(shared_broker.address)
    pem = shared_broker.pem("server")
    tls_port = free_port()
    options = f"--tls-port {tls_port} --tls-auth-clients no --requirepass r3dis-secret".split()
    common = {"namespace": namespace.name, "partitions": 2, "kafka_ca_file": shared_broker.pem("ca")}
    common |= {"redis": f"rediss://127.0.0.1:{tls_port}/0", "redis_ca_file": shared_broker.pem("ca")}
    by_password = common | {"kafka": f"127.0.0.1:{shared_broker.ports['SASL']}", "kafka_sasl": "SCRAM-SHA-512"}
    by_certificate = common | {"kafka": f"127.0.0.1:{shared_broker.ports['CERTIFICATE']}"}
    by_certificate |= {"kafka_certificate_file": shared_broker.pem("client")}
    pd.DataFrame(gusty_readings(30)).to_csv(tmp_path / "north.csv", index=False)

    first = Worker(tmp_path, env=SECRETS, options=["--verbose"], agents=["ramps"], **by_password)
    second = Worker(tmp_path, env=SECRETS, options=["--verbose"], agents=["forecast"], **by_certificate)
    with RedisServer(tmp_path / "redis", *options, "--tls-cert-file", pem, "--tls-key-file", pem):
        try:
            first.start(wait=False)
            wait_for(lambda: "see to its ACLs" in first.request("/readyz")[1], "/readyz to name the ACLs")
            for_topics, for_groups = grants_in_the_manual(namespace)
            subprocess.run(for_topics, check=True, capture_output=True)
            wait_for(lambda: "GroupAuthorizationFailed" in first.request("/readyz")[1], "/readyz to name the group")
            subprocess.run(for_groups, check=True, capture_output=True)
            first.wait_until_ready()
            second.start()
            for name, value in SECRETS.items():
                monkeypatch.setenv(name, value)
            assert run("publish", tmp_path / "north.csv", "--config", first.config).returncode == 0
            with Topics(namespace) as kafka:
                kafka.wait_for(topics.FORECASTS, lambda seen: len(seen) >= 30)
        finally:
            first.kill()
            second.kill()
    assert "-secret" not in first.log + second.log


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_each_sasl_mechanism_takes_the_right_password_only(mechanism, monkeypatch, shared_broker):
    address = f"127.0.0.1:{shared_broker.ports['SASL']}"
    cluster = Cluster(address, True, shared_broker.pem("ca"), None, mechanism, "nothing-here")
    monkeypatch.setenv(USERNAME_VARIABLE, "admin")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORDS["admin"])
    with closing(TopicAdmin(cluster)) as admin:
        assert admin.describe() == {}
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong-secret")
    monkeypatch.setattr("rampwatch.streams.kafka.admin.CONNECT_WITHIN_S", 1)
    with closing(TopicAdmin(cluster)) as admin, pytest.raises(UnreachableError, match="the login") as refusal:
        admin.describe()
    assert "-secret" not in str(refusal.value)


def test_redis_cluster_holds_the_state(tmp_path):
    cluster = f"--cluster-enabled yes --cluster-port {free_port()} --cluster-announce-ip 127.0.0.1"
    with RedisServer(tmp_path / "redis", *cluster.split()) as node, refusing_port() as down:
        wait_for(node.client().ping, "the node")
        node.client().execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        # The first seed is down.
        seeds = f"redis://127.0.0.1:{down},127.0.0.1:{node.port}"
        with Worker(tmp_path, SITES, redis=seeds, redis_cluster=True, agents=["ramps"]) as worker:
            for first in range(0, len(MESSAGES), 60):
                worker.post([record for message in MESSAGES[first : first + 60] for record in message])
            assert_statistics_are_true(worker)
            assert worker.get("/api/alerts")
            assert run("export", "--config", worker.config, "--out", tmp_path / "backup.jsonl").returncode == 0
