"""Apache Kafka on loopback, from the jars that `.ci/fetch-kafka` fetches."""

import contextlib
import fcntl
import json
import os
import shutil
import signal
import subprocess
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from secrets import token_hex

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from rampwatch.streams.kafka.cluster import Cluster
from tests.support.servers import free_port, program, wait_for

JARS = Path(os.environ.get("RAMPWATCH_KAFKA_JARS", "~/.cache/rampwatch/kafka")).expanduser()
# The JVM's quick compiler and simplest collector take a third of the processor time to start.
JVM_OPTIONS = ("-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
CLUSTER_ID = "cmFtcHdhdGNoLXRlc3RzIQ"
# Who may log in to the shared broker with SASL. Only `admin` may do anything without ACLs.
PASSWORDS = {"admin": "adm1n-secret", "worker": "w0rker-secret"}
_FOLDER_VARIABLE = "RAMPWATCH_SHARED_BROKER"


def java(*arguments):
    """The command that runs one of Kafka's classes, or a source file that uses them."""
    if not any(JARS.glob("kafka_*.jar")):
        pytest.skip("needs Apache Kafka; fetch it with .ci/fetch-kafka")
    return [program("java"), *JVM_OPTIONS, "-cp", f"{JARS}/*", *map(str, arguments)]


@dataclass
class Namespace:
    """One deployment's part of a cluster."""

    address: str
    name: str = field(default_factory=lambda: f"test-{token_hex(4)}")

    @property
    def settings(self):
        return {"kafka": self.address, "namespace": self.name}

    @property
    def cluster(self):
        return Cluster(self.address, namespace=self.name)


class KafkaNode:
    """A broker that is also a controller: alone, or one of the `voters`, which map node ids to controller ports."""

    def __init__(self, folder, node_id=1, voters=None, **properties):
        self.folder = folder
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process = None
        voters = voters or {node_id: free_port()}
        self.properties = {
            "process.roles": "broker,controller",
            "node.id": node_id,
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{voters[node_id]}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{number}@127.0.0.1:{port}" for number, port in voters.items()),
            "log.dirs": "data",
            "log.index.size.max.bytes": 100_000,
            "log.cleaner.dedupe.buffer.size": 4_000_000,
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": len(voters),
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": len(voters),
            "transaction.state.log.min.isr": 1,
        } | properties

    def start(self, *format_options):
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = [f"{key}={value}\n" for key, value in self.properties.items()]
        (self.folder / "server.properties").write_text("".join(lines))
        formatting = java("kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", "server.properties")
        with (self.folder / "broker.log").open("w") as log:
            subprocess.run([*formatting, *format_options], cwd=self.folder, stdout=log, stderr=log, check=True)
            self.process = subprocess.Popen(
                java("kafka.Kafka", "server.properties"), cwd=self.folder, stdout=log, stderr=log
            )
        return self

    def wait_until_up(self):
        def is_up():
            log = (self.folder / "broker.log").read_text()
            assert self.process.poll() is None, log[-3000:]
            return "Kafka Server started" in log

        wait_for(is_up, "the broker", 180)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            self.start().wait_until_up()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()


@dataclass
class SharedBroker:
    """Its listeners: PLAINTEXT; SASL, over TLS; CERTIFICATE, which asks for one; PROXIED, which advertises `proxy`."""

    folder: str
    ports: dict[str, int]
    pid: int

    @property
    def address(self):
        return f"127.0.0.1:{self.ports['PLAINTEXT']}"

    def pem(self, name):
        """`ca`, or the key and certificate of the `client`, whose principal is User:worker."""
        return f"{self.folder}/{name}.pem"


def prepare_shared_broker():
    """Name the folder through which all of a run's processes find the broker. Returns what cleans up."""
    folder = Path(tempfile.mkdtemp(prefix="rampwatch-kafka-"))
    os.environ[_FOLDER_VARIABLE] = str(folder)

    def clean_up():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            os.kill(json.loads((folder / "broker.json").read_text())["pid"], signal.SIGKILL)
        shutil.rmtree(folder, ignore_errors=True)

    return clean_up


def shared_broker():
    """The first test that needs it starts it."""
    folder = Path(os.environ[_FOLDER_VARIABLE])
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "broker.json").exists():
            (folder / "broker.json").write_text(json.dumps(asdict(_start_shared_broker(folder))))
    return SharedBroker(**json.loads((folder / "broker.json").read_text()))


def _start_shared_broker(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    _write_pem(authority.issue_cert("127.0.0.1"), folder / "server.pem")
    _write_pem(authority.issue_cert("worker.test", common_name="worker"), folder / "client.pem")
    protocols = {"PLAINTEXT": "PLAINTEXT", "SASL": "SASL_SSL", "CERTIFICATE": "SSL", "PROXIED": "PLAINTEXT"}
    ports = {name: free_port() for name in (*protocols, "CONTROLLER", "proxy")}
    advertised = ports | {"PROXIED": ports["proxy"]}
    security = "org.apache.kafka.common.security"
    scram = f"{security}.scram.ScramLoginModule required;"
    users = " ".join(f'user_{user}="{password}"' for user, password in PASSWORDS.items())
    properties = {
        "listeners": ",".join(f"{name}://127.0.0.1:{ports[name]}" for name in (*protocols, "CONTROLLER")),
        "advertised.listeners": ",".join(f"{name}://127.0.0.1:{advertised[name]}" for name in protocols),
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT," + ",".join(map(":".join, protocols.items())),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": "ca.pem",
        "listener.name.certificate.ssl.client.auth": "required",
        "ssl.principal.mapping.rules": "RULE:.*CN=([a-z]+).*/$1/",
        "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl.plain.sasl.jaas.config": f"{security}.plain.PlainLoginModule required {users};",
        "listener.name.sasl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:admin",
    }
    credentials = [
        f"--add-scram=SCRAM-SHA-{bits}=[name={user},password={password}]"
        for bits in (256, 512)
        for user, password in PASSWORDS.items()
    ]
    node = KafkaNode(folder, voters={1: ports["CONTROLLER"]}, **properties)
    try:
        node.start(*credentials).wait_until_up()
    except BaseException:
        node.kill()
        raise
    return SharedBroker(str(folder), ports, node.process.pid)


def _write_pem(certificate, path):
    """Java reads a key only as PKCS #8."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(pkcs8 + certificate.cert_chain_pems[0].bytes())
