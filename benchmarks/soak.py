"""A year of a fleet through one real worker, with kills, reloads and an archive outage, and then against a replay.

The worker has an embedded Redis, and archives to PostgreSQL. It runs the ramps, groups and incidents agents. Kills come
in the first third of the run, so that the rest shows the memory of one process.
Usage: python -m benchmarks.soak [--days N] [--sites N] [--forecast]
"""

import argparse
import os
import signal
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import redis
from msgspec import json
from scipy.signal import lfilter

from rampwatch.offline.fleet import load_fleet
from rampwatch.offline.recording import Recording
from rampwatch.streams.archive import reader
from rampwatch.streams.archive.database import PASSWORD_VARIABLE, Database
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from tests.support.monitor import Worker
from tests.support.postgres import PASSWORD, PostgresServer
from tests.support.servers import wait_for

STEPS_PER_DAY = 96
STEPS_PER_POST = 24
KILLS = 6
RELOADS = 12
# For the last incidents to come out, and the metrics to show it.
SETTLE_S = 10
# The part of the run in which PostgreSQL is down.
OUTAGE = (0.45, 0.55)
SPARE_SITE = "[sites.spare]\ncapacity_mw = 10\n"


def wind_fleet(sites: int, days: int) -> pd.DataFrame:
    """Farms of 100 MW under one weather, with a missing reading now and then."""
    random = np.random.default_rng(0)
    times = pd.date_range(end="2025-12-31T23:45Z", periods=days * STEPS_PER_DAY, freq="15min")

    def wandering(persistence: float, spread: float) -> np.ndarray:
        return lfilter([1], [1, -persistence], random.laplace(0, spread, len(times)))

    weather = wandering(0.995, 0.06)
    powers_mw = {f"farm_{n:02}": 100 / (1 + np.exp(-weather - wandering(0.97, 0.04))) for n in range(sites)}
    wide = pd.DataFrame(powers_mw, index=times.rename("time")).round(3).rename_axis(columns="site")
    readings = wide.stack().rename("power_mw").reset_index()
    is_missing = (random.random(len(readings)) < 0.0005) & readings["time"].between(times[8], times[-8])
    return readings[~is_missing]


def fleet_tables(sites: int) -> str:
    farms = "".join(f"[sites.farm_{number:02}]\ncapacity_mw = 100\n" for number in range(sites))
    return f'[groups.fleet]\nmembers = ["farm_*"]\n{farms}'


class Soak:
    def __init__(self, worker: Worker, postgres: PostgresServer) -> None:
        self.worker = worker
        self.postgres = postgres
        self.faults: Counter[str] = Counter()
        self.largest_backlog_bytes = 0.0

    def feed(self, readings: pd.DataFrame) -> None:
        start = readings["time"].min()
        posts = [
            rows
            for _, rows in readings.groupby((readings["time"] - start) // pd.Timedelta(minutes=15 * STEPS_PER_POST))
        ]
        random = np.random.default_rng(1)
        kills = set(random.choice(len(posts) // 3, KILLS, replace=False).tolist())
        reloads = set(np.linspace(0, len(posts), RELOADS + 2).astype(int)[1:-1].tolist())
        victims = cycle([self.kill_worker, self.kill_redis])
        outage_from, outage_to = (int(part * len(posts)) for part in OUTAGE)
        print("day, the worker's MB, Redis's MB")
        for number, rows in enumerate(posts):
            self.worker.post(rows.to_json(orient="records", date_format="iso").encode())
            if number in kills:
                time.sleep(random.uniform(0, 0.05))
                next(victims)()
            if number in reloads:
                self.reload()
            if number == outage_from:
                self.postgres.stop()
                self.faults["outages of the archive"] += 1
            if number == outage_to:
                self.largest_backlog_bytes = self.metric("rampwatch_archive_backlog_bytes")
                self.postgres.start()
            self.wait_for_group(rows["time"].max() - pd.Timedelta(hours=12), start)
            if (number + 1) % (len(posts) // 12) == 0:
                print(f"{(rows['time'].max() - start).days + 1}, {self.memory()}", flush=True)

    def kill_worker(self) -> None:
        self.worker.kill()
        self.worker.start()
        self.faults["kills of the worker"] += 1

    def kill_redis(self) -> None:
        starts = self.worker.log.count("the embedded Redis runs")
        os.kill(self.redis_info()["process_id"], signal.SIGKILL)
        wait_for(lambda: self.worker.log.count("the embedded Redis runs") > starts, "Redis to be started again")
        self.worker.wait_until_ready()
        self.faults["kills of Redis"] += 1

    def reload(self) -> None:
        """A site comes or goes, and a farm's setting changes, so that it is opened again."""
        text = self.worker.config.read_text()
        changed = f'stale_after = "2h"\n{SPARE_SITE}'
        self.worker.config.write_text(text.removesuffix(changed) if text.endswith(changed) else text + changed)
        done = self.worker.log.count("reloaded the settings")
        self.worker.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.worker.log.count("reloaded the settings") > done, "the reload")
        self.faults["reloads"] += 1

    def wait_for_group(self, until: pd.Timestamp, start: pd.Timestamp) -> None:
        """So that no backlog builds up, whose memory would hide a leak."""
        name = 'rampwatch_last_reading_timestamp_seconds{site="fleet"}'
        wait_for(lambda: until < start or self.metric(name) >= until.timestamp(), "the group", 300)

    def metric(self, name: str) -> float:
        lines = self.worker.request("/metrics")[1].splitlines()
        return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(name)), 0.0)

    def redis_info(self) -> dict:
        socket_path = (self.worker.config.parent / "rampwatch-data" / "redis.socket-path").read_text()
        with redis.Redis(unix_socket_path=socket_path) as client:
            return client.info()

    def memory(self) -> str:
        worker_bytes = psutil.Process(self.worker.process.pid).memory_info().rss
        return f"{worker_bytes / 1e6:.1f}, {self.redis_info()['used_memory'] / 1e6:.1f}"


def compare(url: str, readings: pd.DataFrame, config: Path) -> bool:
    """Print how many records the archive and a replay have, and how many are in only one of them."""
    recording = replayed(readings, config)
    names = [*readings["site"].unique(), "fleet"]
    with closing(Database(url)) as database, database.transaction() as connection:
        archived = {name: reader.history(connection, name, 0, 2**40, None, False) for name in names}
    pairs = {
        "readings": (
            [(name, int(r.time.timestamp()), r.power_mw, r.fault) for name in names for r in archived[name].readings],
            [(name, r.time_s, r.power_mw, r.fault) for name in names for r in recording.readings(name)],
        ),
        "alerts": (
            [json.encode(alert) for past in archived.values() for alert in past.alerts if alert.kind != "forecast"],
            [json.encode(alert) for alert in recording.of(Alert)],
        ),
        "incidents": (
            [json.encode(incident) for incident in archived["fleet"].incidents if incident.kind != "forecast"],
            [json.encode(incident) for incident in recording.of(Incident)],
        ),
    }
    is_equal = True
    for name, (live, offline) in pairs.items():
        only_live = Counter(live) - Counter(offline)
        only_offline = Counter(offline) - Counter(live)
        print(f"{name}: {len(live):,} archived, {len(offline):,} replayed; ", end="")
        print(f"{only_live.total()} only in the archive, {only_offline.total()} only in the replay")
        for record in [*list(only_live)[:2], *list(only_offline)[:2]]:
            print(f"  {record!s:.900}")
        is_equal &= not (only_live or only_offline)
    return is_equal


def replayed(readings: pd.DataFrame, config: Path) -> Recording:
    data = load_fleet(readings, config)
    recording = Recording(data.fleet)
    for outputs in data.run(feeds_forecaster=False):
        recording.add(outputs)
    recording.add(data.incidents(recording))
    return recording


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--sites", type=int, default=22)
    parser.add_argument("--forecast", action="store_true", help="Run the forecast agent too, which takes far longer.")
    arguments = parser.parse_args()
    readings = wind_fleet(arguments.sites, arguments.days)
    os.environ[PASSWORD_VARIABLE] = PASSWORD
    with tempfile.TemporaryDirectory() as folder, PostgresServer() as postgres:
        url = postgres.new_database()
        agents = ["ramps", "forecast"] if arguments.forecast else ["ramps"]
        settings = {"archive": url, "agents": agents, "http_requests_per_s": 10_000}
        with Worker(Path(folder), fleet_tables(arguments.sites), **settings) as worker:
            soak = Soak(worker, postgres)
            soak.feed(readings)
            soak.wait_for_group(readings["time"].max(), readings["time"].min())
            time.sleep(SETTLE_S)
            wait_for(lambda: soak.metric("rampwatch_archive_backlog_bytes") == 0, "the archive to catch up", 600)
            worker.stop()
        print(", ".join(f"{count} {fault}" for fault, count in soak.faults.items()))
        print(f"{soak.largest_backlog_bytes / 1e6:.1f} MB waited in Redis at the end of the outage")
        raise SystemExit(0 if compare(url, readings, worker.config) else 1)


if __name__ == "__main__":
    main()
