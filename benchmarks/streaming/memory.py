"""What a site takes in Redis, and a worker in memory, as the years go by."""

import psutil

from benchmarks.streaming.rig import Rig, fresh_rig, metric_sum
from benchmarks.streaming.throughput import stored_readings, wind_readings
from tests.support.monitor import Worker
from tests.support.servers import wait_for

YEAR = 365 * 96


def site_bytes(rig: Rig, agent: str) -> int:
    client = rig.redis.client()
    return sum(client.memory_usage(key, samples=0) for key in client.keys(f"*:{agent}:site:*"))


def measure() -> None:
    with fresh_rig() as rig, rig.worker(1, "") as worker:
        records = [record | {"backfill": True} for record in wind_readings(0, 3 * YEAR)]
        for record in records:
            record["forecast_wind_speed_ms"] = round(3 + record["power_mw"] / 10, 2)
        for year in (1, 2, 3):
            send_years(rig, [records], year)
            wait_for(lambda: has_trained(worker), "the forecaster", 600)
            ramps = site_bytes(rig, "ramps")
            forecast = site_bytes(rig, "forecast")
            print(
                f"a site after year {year}: {(ramps + forecast) / 1e6:.2f} MB in Redis, {ramps / 1e6:.2f} of it ramps"
            )

    with fresh_rig() as rig, rig.worker(10, "", agents=["ramps"]) as worker:
        by_site = [wind_readings(site, 5 * YEAR) for site in range(10)]
        for year in range(1, 6):
            send_years(rig, by_site, year)
            print(f"a worker with 10 sites after year {year}: {resident_mb(worker):.0f} MB", flush=True)


def send_years(rig: Rig, by_site: list[list[dict]], year: int) -> None:
    rig.kafka.send([records[at : at + 96] for at in range((year - 1) * YEAR, year * YEAR, 96) for records in by_site])
    wait_for(lambda: stored_readings(rig) == len(by_site) * year * YEAR, "the year's last reading", 600)


def has_trained(worker: Worker) -> bool:
    """It has caught up, and has used next to no processor time for two seconds."""
    is_idle = psutil.Process(worker.process.pid).cpu_percent(2) < 15
    return is_idle and metric_sum(worker, "rampwatch_lag_messages") == 0


def resident_mb(worker: Worker) -> float:
    return psutil.Process(worker.process.pid).memory_info().rss / 1e6
