"""Kafka behind TLS and SASL, Redis behind TLS and a password, and Redis Cluster."""

import ssl

import pandas as pd
import trustme

from tests.support.command import run
from tests.support.fleet_run import MESSAGES, SITES, assert_statistics_are_true
from tests.support.kafka import SaslProxy
from tests.support.monitor import Worker, gusty_readings
from tests.support.servers import Broker, RedisServer, free_port, program, wait_for

SECRETS = {
    "RAMPWATCH_KAFKA_USERNAME": "dispatch",
    "RAMPWATCH_KAFKA_PASSWORD": "k4fka-secret",
    "RAMPWATCH_REDIS_PASSWORD": "r3dis-secret",
}


def test_secrets_come_from_the_environment_and_reach_no_log(tmp_path, monkeypatch):
    program("redis-server")
    authority = trustme.CA()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls_port = free_port()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    options = f"--tls-port {tls_port} --tls-auth-clients no --requirepass r3dis-secret".split()
    proxy = SaslProxy(tls, "dispatch", "k4fka-secret")
    pd.DataFrame(gusty_readings(30)).to_csv(tmp_path / "north.csv", index=False)

    with (
        Broker(tmp_path / "broker.log", advertised_port=proxy.port) as broker,
        RedisServer(tmp_path / "redis", *options, "--tls-cert-file", pem, "--tls-key-file", pem),
    ):
        proxy.target_port = broker.port
        proxy.open()
        settings = {"kafka": broker.address, "kafka_sasl": "PLAIN", "kafka_ca_file": "ca.pem", "agents": ["ramps"]}
        settings |= {"redis": f"rediss://127.0.0.1:{tls_port}/0", "redis_ca_file": "ca.pem"}

        refused = Worker(tmp_path, env=SECRETS | {"RAMPWATCH_KAFKA_PASSWORD": "wrong-secret"}, **settings)
        try:
            refused.start(wait=False)
            wait_for(lambda: "Kafka" in refused.request("/readyz")[1], "/readyz to name Kafka")
        finally:
            refused.kill()

        with Worker(tmp_path, env=SECRETS, options=["--verbose"], **settings) as worker:
            for name, value in SECRETS.items():
                monkeypatch.setenv(name, value)
            assert run("publish", tmp_path / "north.csv", "--config", worker.config).returncode == 0
            worker.wait_for_readings(30)
        proxy.cut()
    assert "-secret" not in refused.log + worker.log


def test_redis_cluster_holds_the_state(tmp_path):
    cluster = f"--cluster-enabled yes --cluster-port {free_port()} --cluster-announce-ip 127.0.0.1"
    with RedisServer(tmp_path / "redis", *cluster.split()) as node:
        wait_for(node.client().ping, "the node")
        node.client().execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        with Worker(tmp_path, SITES, redis=node.url, redis_cluster=True, agents=["ramps"]) as worker:
            for first in range(0, len(MESSAGES), 60):
                worker.post([record for message in MESSAGES[first : first + 60] for record in message])
            assert_statistics_are_true(worker)
            assert worker.get("/api/alerts")
            assert run("export", "--config", worker.config, "--out", tmp_path / "backup.jsonl").returncode == 0
