"""The planning commands: their accuracy on the real data sets, and their time and memory on one year and on ten."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rampwatch
from benchmarks.data_sets import DATA
from rampwatch.models.ramps.detect.transform import WAVELETS
from rampwatch.streams.files.write import write_csv

HORNSDALE_MW = 102.4
STEPS_A_YEAR = 365 * 288
# What 2020 really needed at its mean capacity of 4,057.3 MW (Eltohamy et al., 2023, Table 7).
NEEDED_2020_MW = (236.23, 332.65, 442.23)


def reserves() -> None:
    years = [pd.read_csv(DATA / f"elia_wind_{year}.csv") for year in (2019, 2020)]
    analysis = rampwatch.analyze(years[0], timezone="Europe/Brussels", future_capacity_mw=4057.3)
    for (confidence, predicted_mw), needed_mw in zip(
        analysis.reserve["future_mw"].items(), NEEDED_2020_MW, strict=True
    ):
        print(f"static reserve of 2020 at {confidence}: {predicted_mw:.1f} MW, {predicted_mw / needed_mw - 1:+.1%}")

    both = pd.concat(years)
    table = rampwatch.reserve(both, train_until="2020-01-01T00:00Z")
    print(*table.attrs["notes"])
    power_mw = both.set_index(pd.to_datetime(both["time"], utc=True))["power_mw"]
    table = table.join(-power_mw.diff(-1).rename("ramp_mw"), on="time").dropna()
    fifths = pd.qcut(table["up_mw"] + table["down_mw"], 5, labels=False)
    fixed_mw = analysis.reserve.loc[0.99, "future_mw"]
    for name, (low_mw, high_mw) in {
        "following": (-table["down_mw"], table["up_mw"]),
        "fixed": (-fixed_mw, fixed_mw),
    }.items():
        covered = table["ramp_mw"].between(low_mw, high_mw).groupby(fifths).mean()
        print(f"{name} reserve, from the calmest fifth to the most volatile:", *covered.map("{:.1%}".format))


def wavelets() -> None:
    data = pd.read_csv(DATA / "hornsdale2.csv")
    for wavelet in WAVELETS:
        events = rampwatch.detect(data, method="wavelet", wavelet=wavelet, capacity_mw=HORNSDALE_MW)
        print(f"{wavelet}:", *events.attrs["notes"][-2:])


def write_years(path: Path, years: int) -> None:
    """Hornsdale's 75 days, over and over."""
    power_mw = np.resize(pd.read_csv(DATA / "hornsdale2.csv")["available_mw"], years * STEPS_A_YEAR)
    times = pd.date_range("2010-01-01", periods=len(power_mw), freq="5min", tz="UTC")
    write_csv(pd.DataFrame({"time": times, "power_mw": power_mw}), path)


def measure(*arguments: object) -> tuple[float, float, float]:
    """A whole command's seconds of CPU and of wall time, and its peak memory in MB."""
    started = time.perf_counter()
    command = [str(Path(sys.executable).with_name("rampwatch")), *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss / 1024


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = {years: Path(folder) / f"{years}.csv" for years in (1, 10)}
        for years, path in files.items():
            write_years(path, years)
        for command, *options in (("analyze", "--out", folder), ("detect", "--method", "wavelet")):
            one, ten = (measure(command, path, "--capacity", HORNSDALE_MW, *options) for path in files.values())
            for span, (cpu_s, wall_s, peak_mb) in (("one year", one), ("ten years", ten)):
                print(f"{command}, {span} of 5-minute data: {cpu_s:.1f} s CPU, {wall_s:.1f} s wall, {peak_mb:.0f} MB")
            print(
                f"{command}, ten years over one: {ten[0] / one[0]:.1f} times the CPU, {ten[2] / one[2]:.1f} the memory"
            )


if __name__ == "__main__":
    # A child's peak memory counts its parent's, so speed goes first, while this process is small.
    speed()
    reserves()
    wavelets()
