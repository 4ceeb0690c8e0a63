"""The simulator's error on stations left out of its fit, and its time and memory for 53 farms."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.vector_ar.util import varsim

from benchmarks.data_sets import DATA
from rampwatch.models.fleet.climate import DEFAULT_CLIMATE, ORDER
from rampwatch.models.fleet.geography import distances_km
from rampwatch.models.fleet.holdout import hold_out, mean_miss
from rampwatch.models.fleet.measure import measure
from rampwatch.models.fleet.var import full_var

IRELAND = DATA / "ireland"
SPEEDS = IRELAND / "wind_speed_ms.csv"
STATIONS = IRELAND / "stations.csv"
FARMS = 53
SHUFFLES = 20


def accuracy() -> None:
    speeds_ms = pd.read_csv(SPEEDS, index_col="time", parse_dates=True)
    places = pd.read_csv(STATIONS, index_col="site").loc[speeds_ms.columns].to_numpy()
    measurements = measure(speeds_ms)
    random = np.random.default_rng(0)
    orders = [np.arange(len(places)), *(random.permutation(len(places)) for _ in range(SHUFFLES))]
    splits = [hold_out(speeds_ms.iloc[:, order], places[order], measurements.of(order)) for order in orders]
    for model in ("full", "simplified"):
        in_order, *shuffled = (mean_miss(folds, model) for folds in splits)
        print(
            f"{model} model, miss of the hourly sigma: {in_order:.1%} with every fourth station left out; "
            f"{np.mean(shuffled):.1%} over {SHUFFLES} random splits (worst {max(shuffled):.1%})"
        )


def planned_fleet() -> pd.DataFrame:
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "site": [f"farm{number}" for number in range(FARMS)],
            "latitude": random.uniform(51.6, 55.2, FARMS),
            "longitude": random.uniform(-10, -6, FARMS),
            "capacity_mw": random.integers(10, 150, FARMS),
            "weibull_scale_ms": random.uniform(7.5, 9.5, FARMS),
            "weibull_shape": random.uniform(2, 2.5, FARMS),
        }
    )


def whole_command(fleet: pd.DataFrame, runs: int) -> float:
    """Fit, simulation and report in a process of their own. Gives its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        fleet.to_csv(path := Path(folder) / "fleet.csv", index=False)
        command = [Path(sys.executable).with_name("rampwatch"), "simulate", path, "--runs", str(runs), "--out", folder]
        started = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([*command, "--fit", SPEEDS, "--stations", STATIONS], **quiet)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("rampwatch simulate failed")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{FARMS} farms, {runs} runs: {time.perf_counter() - started:.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU), {peak_mb:.0f} MB"
    )
    return peak_mb


def recursion_against_statsmodels(fleet: pd.DataFrame) -> None:
    var = full_var(DEFAULT_CLIMATE.correlations(distances_km(fleet[["latitude", "longitude"]].to_numpy())))
    started = time.process_time()
    var.run(np.random.default_rng(0).multivariate_normal(np.zeros(FARMS), var.innovation_covariance, 87_600))
    between = time.process_time()
    varsim(np.array(np.hsplit(var.coefficients, ORDER))[::-1], None, var.innovation_covariance, steps=87_600)
    print(f"the VAR alone: {(time.process_time() - between) / (between - started):.1f} times as fast as statsmodels")


if __name__ == "__main__":
    few_mb, many_mb = (whole_command(planned_fleet(), runs) for runs in (10, 100))
    print(f"memory at 100 runs over that at 10: {many_mb / few_mb:.2f}")
    recursion_against_statsmodels(planned_fleet())
    accuracy()
