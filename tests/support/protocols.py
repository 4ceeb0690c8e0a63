"""A plant's servers on loopback, and the worker's poller running against them with nothing behind it."""

import asyncio
import getpass
import json
import ssl
import subprocess
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import trustme
from paho.mqtt import publish
from pymodbus.server import ModbusTcpServer, ModbusTlsServer
from pymodbus.simulator import DataType, SimData, SimDevice

from rampwatch.agents.runtime.health import Health
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.settings.monitor import Settings
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.worker.feeds import Poller, stop_pollers
from rampwatch.worker.sources import SOURCE, sharing_a_feed
from tests.support.feeds import seconds
from tests.support.servers import free_port, is_listening, program, wait_for


async def eventually(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "it did not happen in time"
        await asyncio.sleep(0.02)


def settings_with(sources, **keys):
    sites = {name: {"name": name, "capacity_mw": 100, "source": source} for name, source in sources.items()}
    return Settings.model_validate({"sites": sites} | keys)


class Store:
    """Stands where the worker stores records and counts polls. While `is_open` is clear, storing waits."""

    def __init__(self):
        self.records = []
        self.is_up = {}
        self.is_open = asyncio.Event()
        self.is_open.set()
        self.attempts = 0
        metrics = SimpleNamespace(count_poll=lambda site, _, succeeded: self.is_up.update({site: succeeded}))
        self.context = SimpleNamespace(health=Health(), metrics=metrics)

    async def submit(self, _, body):
        self.attempts += 1
        await self.is_open.wait()
        decoded = json.loads(body)
        self.records += decoded if isinstance(decoded, list) else [decoded]

    def readings(self, site="north"):
        return [(seconds(record["time"]), record["power_mw"]) for record in self.records if record["site"] == site]

    def powers(self, site="north"):
        return [power_mw for _, power_mw in self.readings(site)]


@asynccontextmanager
async def polling(settings, session_name="test"):
    store = Store()
    context = FeedContext(None, in_thread, print, settings.cluster, session_name)
    pollers = [Poller(store, SOURCE, sites, {}, context) for sites in sharing_a_feed(settings.sites.values(), SOURCE)]
    tasks = [asyncio.create_task(poller.run()) for poller in pollers]
    try:
        yield store
    finally:
        await stop_pollers(tasks)


def certificates(folder):
    """The paths of a new authority's certificate, and of a server's and a client's with their keys."""
    authority = trustme.CA()
    paths = SimpleNamespace(**{name: str(folder / f"{name}.pem") for name in ("ca", "server", "client")})
    authority.cert_pem.write_to_path(paths.ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(paths.server)
    authority.issue_cert("monitor.test").private_key_and_cert_chain_pem.write_to_path(paths.client)
    return paths


class Mosquitto:
    """`url` is open to all. `tls_url` wants the user `monitor` with the password `s3cret`. A restart forgets all."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.tls_port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.tls_url = f"mqtts://127.0.0.1:{self.tls_port}"
        self.pem = certificates(folder)
        subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "passwords", "monitor", "s3cret"], check=True)
        lines = (
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            f"listener {self.tls_port} 127.0.0.1",
            f"certfile {self.pem.server}",
            f"keyfile {self.pem.server}",
            f"password_file {folder / 'passwords'}",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
        )
        (folder / "mosquitto.conf").write_text("\n".join(lines))

    def start(self):
        with (self.folder / "mosquitto.log").open("w") as log:
            self.process = subprocess.Popen([program("mosquitto"), "-c", "mosquitto.conf"], cwd=self.folder, stderr=log)
        wait_for(lambda: is_listening(self.port) and is_listening(self.tls_port), "Mosquitto")

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def publish(self, *messages, retain=False):
        """Each is a topic and a payload, which is sent as JSON unless it is bytes."""
        encoded = [
            (topic, body if isinstance(body, bytes) else json.dumps(body), 1, retain) for topic, body in messages
        ]
        publish.multiple(encoded, "127.0.0.1", self.port)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


@asynccontextmanager
async def modbus_server(port, devices, pem=None, **options):
    """`devices` gives the registers of each from address 0. With `pem` it wants TLS and a client's certificate."""
    context = [
        SimDevice(number, SimData(0, values=words, datatype=DataType.REGISTERS)) for number, words in devices.items()
    ]
    if pem:
        options["sslctx"] = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem.ca)
        options["sslctx"].load_cert_chain(pem.server)
        options["sslctx"].verify_mode = ssl.CERT_REQUIRED
    server = (ModbusTlsServer if pem else ModbusTcpServer)(context, address=("127.0.0.1", port), **options)
    await server.serve_forever(background=True)
    try:
        yield server
    finally:
        await server.shutdown()
