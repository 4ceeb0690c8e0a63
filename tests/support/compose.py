"""docker-compose.yml without Docker: its commands, settings and health checks as local processes on loopback.

The broker is the tests' own Apache Kafka, and Grafana is left out.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path

import yaml

from tests.support.servers import free_port, program, wait_for

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]

_PORTS = {"redis": 6379, "worker-1": 8470, "worker-2": 8470, "prometheus": 9090, "alertmanager": 9093, "pager": 5001}
_ENTRY_POINTS = {"prometheus": "prometheus", "alertmanager": "prometheus-alertmanager"}
_VARIABLE = re.compile(r"\$\{(\w+):\?[^}]*\}")
# Only the waits are shortened.
_QUICKER = {"_interval: 10s": "_interval: 1s", "group_wait: 2s": "group_wait: 0s", "interval: 1m": "interval: 1s"}


class Stack:
    def __init__(self, folder, kafka_address):
        self.folder = folder
        self.processes = {}
        self.ports = {name: free_port() for name in _PORTS}
        self.secrets = {name: secrets.token_hex(24) for name in _VARIABLE.findall(json.dumps(COMPOSE))}
        self._addresses = {f"{name}:{port}": f"127.0.0.1:{self.ports[name]}" for name, port in _PORTS.items()}
        self._addresses["kafka:19092"] = kafka_address

    def start(self, name, *arguments, more_settings=""):
        service = SERVICES[name]
        self._mount(name, more_settings)
        command = [self._local(name, word) for word in service["command"]]
        if name in _ENTRY_POINTS:
            command.insert(0, program(_ENTRY_POINTS[name]))
        if name == "redis":
            command = [program(command[0]), *command[1:], "--bind", "127.0.0.1", "--port", str(self.ports[name])]
        assert "0.0.0.0" not in " ".join(command)
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                [*command, *arguments], stdout=log, stderr=log, env=self._environment(name), cwd=self.folder
            )
        return self.processes[name]

    def wait_until_healthy(self, name):
        form, *words = (self._local(name, word) for word in SERVICES[name]["healthcheck"]["test"])
        if name == "redis":
            words[1:1] = ["-h", "127.0.0.1", "-p", str(self.ports[name])]
        command = ["sh", "-c", *words] if form == "CMD-SHELL" else words
        if command[0] != "python":
            program(command[0])

        def is_healthy():
            assert self.processes[name].poll() is None, self.log(name)
            if subprocess.run(command, env=self._environment(name), capture_output=True).returncode == 0:
                return True
            time.sleep(1)  # Each check is a process.
            return False

        wait_for(is_healthy, f"{name} to be healthy", 120)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def get(self, name, path, **query):
        url = f"http://127.0.0.1:{self.ports[name]}{path}?{urllib.parse.urlencode(query)}"
        request = urllib.request.Request(
            url, headers={"Authorization": f"Bearer {self.secrets['RAMPWATCH_READ_TOKEN']}"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as reply:
            return reply.read().decode()

    def prometheus(self, route, **query):
        return json.loads(self.get("prometheus", f"/api/v1/{route}", **query))["data"]

    def _mounts(self, name):
        """For each path in the container, its source and its stand-in. Named volumes are shared."""
        mounts = {}
        for source, target, *_ in (volume.split(":") for volume in SERVICES[name].get("volumes", [])):
            mounts[target] = source, self.folder / (name + target if source.startswith(".") else f"volumes/{source}")
        return mounts

    def _mount(self, name, more_settings):
        for source, local in self._mounts(name).values():
            local.parent.mkdir(parents=True, exist_ok=True)
            if not source.startswith("."):
                local.mkdir(exist_ok=True)
                continue
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, local)
            for file in [local] if local.is_file() else local.rglob("*.*"):
                text = self._local(name, file.read_text())
                assert "0.0.0.0" not in text
                file.write_text(text + more_settings if file.name == "monitor.toml" else text)
        for secret in SERVICES[name].get("secrets", []):
            variable = COMPOSE["secrets"][secret["source"]]["environment"]
            (self.folder / (name + secret["target"])).write_text(self.secrets[variable])

    def _local(self, name, text):
        """The text with this run's secrets, addresses and folders."""
        own = f"127.0.0.1:{self.ports.get(name) or free_port()}"
        changes = (
            self._addresses | _QUICKER | {f"{host}:{_PORTS.get(name, 8470)}": own for host in ("0.0.0.0", "127.0.0.1")}
        )
        text = re.sub("|".join(map(re.escape, changes)), lambda found: changes[found[0]], text)
        for target, (_, local) in self._mounts(name).items():
            text = re.sub(rf"""(^|[ ="]){re.escape(target)}(?=$|[/"])""", rf"\g<1>{local}", text)
        return _VARIABLE.sub(lambda found: self.secrets[found[1]], text)

    def _environment(self, name):
        own = {key: self._local(name, value) for key, value in SERVICES[name].get("environment", {}).items()}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return {"PATH": path} | own

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.kill()
            process.wait()
