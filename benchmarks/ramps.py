"""The ramps processor's speed and memory, and its flatline episodes on Taiwan's farms: `python -m benchmarks.ramps`.

With the path of another checkout as its argument, it measures that one too, turn by turn.
"""

import gc
import json
import os
import subprocess
import sys
import time
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

try:
    from rampwatch.agents.ramps.processor import RampsProcessor
    from rampwatch.agents.site import Site
    from rampwatch.streams.messages.decode import decode
    from rampwatch.streams.messages.readings import Inbound, Reading
except ImportError:
    # The layout of version 1.
    from agents.ramps.step import RampsStep as RampsProcessor

    from agents.site import Site
    from streams.messages.decode import decode
    from streams.messages.readings import Inbound, Reading

TAIWAN = Path(os.environ.get("RAMPWATCH_DATA", "../shared")).resolve() / "data" / "taiwan"
MONTHS = slice("2025-10", "2025-12")
START_S = 1_704_067_200
YEAR = 365 * 288
TIMED = 20_000
ROUNDS = 3


def gusty_mw(count: int) -> list[float]:
    return (50 + 48 * np.sin(np.random.default_rng(0).laplace(0, 0.02, count).cumsum())).round(2).tolist()


def after_a_year(site: Site) -> tuple[RampsProcessor, dict[str, bytes]]:
    processor = RampsProcessor(site, {})
    readings = [Reading(START_S + 300 * step, power_mw) for step, power_mw in enumerate(gusty_mw(YEAR))]
    for first in range(0, YEAR, 500):
        processor.take([Inbound("a", [], readings[first : first + 500], backfill=True)])
    return processor, {name: value for name, value in processor.changes().items() if value is not None}


def messages(per_message: int) -> list[bytes]:
    times = pd.to_datetime(START_S + 300 * np.arange(YEAR, YEAR + TIMED), unit="s").strftime("%Y-%m-%dT%H:%M:%SZ")
    powers_mw = gusty_mw(YEAR + TIMED)[YEAR:]
    records = [{"site": "a", "time": at, "power_mw": mw} for at, mw in zip(times, powers_mw, strict=True)]
    return [json.dumps(records[first : first + per_message]).encode() for first in range(0, TIMED, per_message)]


def feed(processor: RampsProcessor, raw_messages: list[bytes]) -> None:
    """As a worker that commits after every message."""
    sites = {"a": processor.site}
    for raw in raw_messages:
        processor.take(decode("rampwatch.generation", raw, sites, 2e9)[0])
        processor.changes()
        processor.view()


def flatline_episodes() -> int:
    wide = pd.read_csv(TAIWAN / "wind.csv.gz", index_col="time", parse_dates=True).loc[MONTHS]
    ids = set()
    for name, keys in tomllib.loads((TAIWAN / "wind.toml").read_text())["sites"].items():
        processor = RampsProcessor(Site(name=name, step="10min", capacity_mw=keys["capacity_mw"]), {})
        readings = [Reading(int(at.timestamp()), power_mw) for at, power_mw in wide[name].dropna().items()]
        outputs = processor.take([Inbound(name, [], readings)])
        ids |= {output.id for output in outputs if getattr(output, "reason", None) == "flatline"}
    return len(ids)


def measure(is_first_round: bool) -> dict[str, float]:
    site = Site(name="a", capacity_mw=100, step="5min", timezone="Europe/Brussels")
    _, stored = after_a_year(site)
    figures = {}
    for per_message in (1, 100):
        processor = RampsProcessor(site, stored)
        raw_messages = messages(per_message)
        started_s = time.process_time()
        feed(processor, raw_messages)
        figures[f"CPU µs a reading, {per_message} a message"] = (time.process_time() - started_s) / TIMED * 1e6
    if is_first_round:
        raw_messages = messages(1)[:3000]
        tracemalloc.start()
        processor = RampsProcessor(site, {name: bytes(bytearray(value)) for name, value in stored.items()})
        feed(processor, raw_messages)
        gc.collect()
        figures["kB in memory, with a year of 5-minute steps"] = tracemalloc.get_traced_memory()[0] / 1e3
        tracemalloc.stop()
        figures["flatline episodes on Taiwan's farms"] = flatline_episodes()
    return figures


def main() -> None:
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2] == "0")))
        return
    paths = {"this": os.environ.get("PYTHONPATH", "")}
    if sys.argv[1:]:
        paths["other"] = f"{sys.argv[1]}:{sys.argv[1]}/src"
    rounds = []
    for number in range(ROUNDS):
        for name, path in paths.items():
            command = [sys.executable, "-P", __file__, "--measure", str(number)]
            printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
            rounds.append({"checkout": name} | json.loads(printed))
    best = pd.DataFrame(rounds).groupby("checkout", sort=False).min().T
    print((best.assign(ratio=best["this"] / best["other"]) if "other" in best else best).round(2).to_string())


if __name__ == "__main__":
    main()
