"""How fast files are read, beside pandas, and how time and memory grow with their length."""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from rampwatch.api.read import read
from rampwatch.streams.files.write import write_csv

ROWS = 1_000_000
TEN_YEARS = 5_260_000


def readings(rows: int) -> pd.DataFrame:
    times = pd.date_range("2015-01-01", periods=rows, freq="min", tz="UTC")
    return pd.DataFrame({"time": times, "power_mw": np.random.default_rng(0).uniform(0, 3000, rows).round(2)})


def write_plain(path: Path, rows: int) -> None:
    write_csv(readings(rows), path)


def write_export(path: Path, rows: int) -> None:
    """Local time with both clock changes, the day first, decimal commas, a title and a footer."""
    frame = readings(rows)
    local = frame["time"].dt.tz_convert("Europe/Berlin").dt.tz_localize(None).astype(str).str
    stamps = local[8:10] + "." + local[5:7] + "." + local[:4] + local[10:16]
    lines = stamps + ";" + frame["power_mw"].astype(str).str.replace(".", ",")
    path.write_text("\n".join(["Einspeisung", "Zeit;Wind [MW]", *lines.tolist(), "Ende der Datei"]))


def with_pandas(path: Path) -> None:
    pd.to_datetime(pd.read_csv(path)["time"], utc=True, format="ISO8601")


def with_rampwatch(path: Path) -> None:
    read(path, timezone="Europe/Berlin")


def measure(reader: Callable[[Path], None], path: Path) -> tuple[float, float]:
    """The least CPU seconds of three reads, and the most memory in MB that reading added."""
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = []
    for attempt in range(3):
        start = time.process_time()
        reader(path)
        seconds.append(time.process_time() - start)
        if attempt == 0:
            added_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb
    return min(seconds), added_kb / 1000


def main() -> None:
    # Each job gets a fresh process, since a process remembers only its highest use of memory.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "farm.csv")
        baseline_s = None
        print(f"{'':32}{'rows':>10}{'CPU s':>8}{'MB':>7}{'a row, over pandas':>20}")
        for label, write, reader, rows in (
            ("pandas, plain CSV", write_plain, with_pandas, ROWS),
            ("rampwatch, plain CSV", write_plain, with_rampwatch, ROWS),
            ("rampwatch, plain CSV", write_plain, with_rampwatch, TEN_YEARS),
            ("rampwatch, German export", write_export, with_rampwatch, ROWS),
        ):
            pool.submit(write, path, rows).result()
            seconds, memory_mb = pool.submit(measure, reader, path).result()
            baseline_s = baseline_s or seconds
            print(f"{label:32}{rows:10,}{seconds:8.2f}{memory_mb:7.0f}{seconds / rows * ROWS / baseline_s:20.2f}")


if __name__ == "__main__":
    main()
