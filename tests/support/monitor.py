"""A real worker process, and a site's worth of readings to feed it."""

import json
import os
import signal
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.command import RAMPWATCH
from tests.support.servers import free_port, wait_for

ONE_SITE = '[sites.north]\ncapacity_mw = 100\nstep = "1h"\n'
PLANT = Path(__file__).parents[2] / "config" / "plants" / "battery_farm.toml"
WITH_PLANT = f"plant = {json.dumps(str(PLANT))}\n"


class Worker:
    """`rampwatch run` on a free port. `settings` are top-level keys, and `sites` is the rest of the file."""

    def __init__(self, folder, sites=ONE_SITE, env=None, command=(RAMPWATCH,), options=(), **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        settings = {"http": f"127.0.0.1:{self.port}", "session_timeout": "6s"} | settings
        self.url = f"http://127.0.0.1:{self.port}"
        self.env = env or {}
        self.command = command
        self.config = folder / f"monitor-{self.port}.toml"
        self.log_path = folder / f"monitor-{self.port}.log"
        self.config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()) + sites)
        self.options = options
        self.process = None

    def start(self, wait=True):
        with self.log_path.open("a") as log:
            arguments = [*self.command, "run", str(self.config), *self.options]
            self.process = subprocess.Popen(arguments, stdout=log, stderr=log, env=os.environ | self.env)
        if wait:
            self.wait_until_ready()
        return self

    def wait_until_ready(self):
        def is_ready():
            assert self.process.poll() is None, self.log
            return self.request("/readyz")[0] == 200

        wait_for(is_ready, "/readyz", 120)

    @property
    def log(self):
        return self.log_path.read_text()

    def request(self, path, body=None, headers=None):
        """The status and text of a GET or, with a body, a POST of JSON."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"} | (headers or {})
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(urllib.request.Request(self.url + path, data, headers), timeout=30) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def get(self, path):
        status, text = self.request(path)
        if status == 503:
            raise ConnectionError(text)
        assert status == 200, text
        return json.loads(text)

    def post(self, records, path="/api/readings"):
        status, text = self.request(path, records)
        assert status == 202, text

    def stats(self, site="north"):
        return self.get(f"/api/sites/{urllib.parse.quote(site, safe='')}/stats")

    def wait_for_readings(self, count, site="north"):
        wait_for(lambda: self.stats(site)["readings"] >= count, f"{count} readings of {site}", 120)

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, error, *_):
        self.kill()
        if error:
            print(self.log)


def gusty_readings(count, site="north", step="1h", start="2025-01-01T00:00Z", seed=0):
    """Records of a 100 MW farm that wanders enough to raise alerts."""
    walk = np.random.default_rng(seed).laplace(0, 0.12, count).cumsum()
    times = pd.date_range(start, periods=count, freq=step).strftime("%Y-%m-%dT%H:%M:%SZ")
    powers = (50 + 48 * np.sin(walk)).round(3).tolist()
    return [{"site": site, "time": time, "power_mw": power} for time, power in zip(times, powers, strict=True)]
