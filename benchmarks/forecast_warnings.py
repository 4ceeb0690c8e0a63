"""Warnings against the ramps that came, over the last quarter of four real sets, at two costs of a miss."""

import pandas as pd

import rampwatch
from benchmarks.data_sets import DATA

# Each file's capacity in MW, where it has none of its own.
SETS = {"gefcom2014/zone01.csv": 100, "gefcom2014/zone02.csv": 100, "elia_wind_2025.csv": None, "hornsdale2.csv": 102.4}


def figures(file: str, miss_cost: float) -> dict[str, float]:
    data = rampwatch.read(DATA / file)
    times = data.dropna(subset="power_mw")["time"]
    start = times.iloc[int(len(times) * 0.75)]
    result = rampwatch.backtest(data, train_until=start, capacity_mw=SETS[file], miss_cost=miss_cost)
    events = result.summary["events"]
    warnings = result.alerts.query("kind == 'forecast'")["id"].nunique()
    counts = {key: events[key] for key in ("csi", "hits", "misses", "false_alarms")}
    return counts | {"critical": events["critical"] / warnings}


if __name__ == "__main__":
    rows = {(file, miss_cost): figures(file, miss_cost) for file in SETS for miss_cost in (1, 3)}
    print(pd.DataFrame(rows).T.round(2).to_string())
