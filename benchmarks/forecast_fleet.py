"""Taiwan's fleet, through `rampwatch.backtest` with its settings files.

    python -m benchmarks.forecast_fleet wind [--against FOLDER]
    python -m benchmarks.forecast_fleet system

`wind` scores 22 farms and their total with the independent scorer that is kept with the data. With `--against`, a
checkout of another commit, some of the farms are also backtested one by one with that code, to compare the CPU time.
`system` scores the island's solar, load and net load against the persistence that suits each.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import rampwatch
from benchmarks.data_sets import DATA, SHARED

TAIWAN = DATA / "taiwan"
HORIZON = 12
COMPARED_FARMS = ("guanwei", "luwei", "off_yunhu")
ONE_BY_ONE = """
import json, sys, time, pandas, rampwatch, torch._dynamo
file, start, horizon, capacities_mw = json.loads(sys.argv[1])
data = pandas.read_csv(file, index_col="time", parse_dates=True)
started_s = time.process_time()
for name, capacity_mw in capacities_mw.items():
    rampwatch.backtest(data[name], train_until=start, horizon=horizon, capacity_mw=capacity_mw)
print((time.process_time() - started_s) / len(capacities_mw))
"""


def wind(against: Path | None) -> None:
    file = TAIWAN / "wind_scored.csv.gz"
    data = pd.read_csv(file, index_col="time", parse_dates=True)
    start = data.index[int(len(data) * 0.75)]
    started_s = time.process_time()
    result = rampwatch.backtest(data, config=TAIWAN / "wind.toml", train_until=start, horizon=HORIZON)
    cpu_s = time.process_time() - started_s

    sys.path.insert(0, str(SHARED))
    with tempfile.TemporaryDirectory() as folder:
        result.forecasts.query("lead in (1, 6, 12)").to_csv(written := Path(folder) / "forecasts.csv")
        reference = json.loads((SHARED / "reference_fleet.json").read_text())
        scores = runpy.run_path(str(SHARED / "score_fleet.py"))["compare"](written, reference)
    print(scores.pivot(index="site", columns="lead").round(3).to_string())
    ratios = np.exp(np.log(scores["ratio"]).groupby(scores["site"] == "fleet").mean())
    print(f"pinball loss over LightGBM's: farms {ratios[False]:.3f}, their total {ratios[True]:.3f}")
    print(*result.findings, f"CPU time: {cpu_s:.0f} s", sep="\n")

    if against:
        sites = tomllib.loads((TAIWAN / "wind.toml").read_text())["sites"]
        given = [str(file), start.isoformat(), HORIZON, {name: sites[name]["capacity_mw"] for name in COMPARED_FARMS}]
        command = [sys.executable, "-c", ONE_BY_ONE, json.dumps(given)]
        a_farm_s = float(subprocess.check_output(command, cwd=against, env=os.environ | {"PYTHONPATH": str(against)}))
        print(f"{against}: {a_farm_s:.0f} s a farm; all here take {cpu_s / (a_farm_s * len(sites)):.2f} of its farms")


def system() -> None:
    data = pd.read_csv(TAIWAN / "system.csv.gz", index_col="time", parse_dates=True)["2025-08-01":"2025-10-31"]
    result = rampwatch.backtest(
        data, config=TAIWAN / "system.toml", train_until="2025-10-01", horizon=HORIZON, country="TW"
    )
    for name, summary in result.summary["sites"].items():
        scores = pd.DataFrame(summary["by_lead"]).set_index("lead").loc[[1, 6, HORIZON]]
        columns = ["mae", "persistence_mae", "flat_persistence_mae", "coverage_90", "brier_skill"]
        print(name, summary["origins"], scores[columns].round(4).to_string(), summary["events"], sep="\n", end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["wind", "system"])
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if arguments.part == "wind":
        wind(arguments.against)
    else:
        system()
