"""The controller's cost on the GEFCom2014 farms in September and October 2013. Arguments choose zones: 1 6 9.

Its cost is also worked out independently, from the published set-points alone.
"""

import json
import sys
import time
import tomllib

import msgspec
import pandas as pd

import rampwatch
from benchmarks.data_sets import DATA, SHARED
from tests.support.plants import follow_setpoints

PLANT = SHARED / "plants" / "farm_battery.toml"
PERIOD = {"train_until": "2013-09-01T00:00Z", "until": "2013-10-31T23:00Z"}
RUNS = ("controller", "reactive", "no_control", "perfect_foresight")


def zone_figures(zone: int) -> dict[str, float]:
    started = time.process_time()
    data = rampwatch.read(DATA / "gefcom2014" / f"zone{zone:02}.csv")
    result = rampwatch.backtest(data, **PERIOD, horizon=6, capacity_mw=100, plant=PLANT)
    control = result.summary["control"]
    tables = tomllib.loads(PLANT.read_text())
    setpoints = json.loads(msgspec.json.encode(result.setpoints))
    followed = follow_setpoints(tables, setpoints, result.operation.set_index("time")["available_mw"])
    figures = {run: round(control[run]["cost"]) for run in RUNS} | {
        "independently": round(followed["cost"].sum()),
        "over_reactive": control["cost_over_reactive"],
        "violations": control["controller"]["violations"],
        "reactive_violations": control["reactive"]["violations"],
        "fallbacks": control["controller"]["fallbacks"],
        "cpu_s": round(time.process_time() - started),
    }
    print(f"zone {zone}: {figures['over_reactive']:.3f} of the limiter's cost", file=sys.stderr)
    return figures


if __name__ == "__main__":
    zones = [int(zone) for zone in sys.argv[1:]] or range(1, 11)
    table = pd.DataFrame([zone_figures(zone) for zone in zones], zones, dtype=float)
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())
