"""Alert episodes a day on the real sets, with the default settings: `python -m benchmarks.alert_rates`."""

import pandas as pd

import rampwatch
from benchmarks.data_sets import DATA

SETS = {
    "elia_wind_2019.csv": {"timezone": "Europe/Brussels"},
    "elia_solar_2019.csv": {"timezone": "Europe/Brussels", "kind": "solar"},
    "eirgrid_2017.csv": {"timezone": "Europe/Dublin", "capacity_mw": 3300},
    "gefcom2014/zone01.csv": {"capacity_mw": 100},
    "klim.csv": {"timezone": "Europe/Copenhagen", "capacity_mw": 21},
    "hornsdale2.csv": {"timezone": "Australia/Adelaide", "capacity_mw": 102.4},
}
KLIM_STORM = slice("1999-12-03", "1999-12-03")


def main() -> None:
    rows = {}
    for name, settings in SETS.items():
        frame = rampwatch.read(DATA / name)
        days = frame["power_mw"].count() * frame["time"].diff().median() / pd.Timedelta(days=1)
        firsts = rampwatch.replay(frame, agents=["ramps"], **settings).alerts.drop_duplicates("id").set_index("time")
        kinds = firsts["kind"]
        rows[name] = {kind: (kinds == kind).sum() / days for kind in ("rif", "ramp", "data")}
        rows[name]["worst hour"] = kinds.resample("1h").count().max()
        print(name, firsts["reason"].value_counts().to_dict())
        if name == "klim.csv":
            print("Klim's storm of 3 December 1999:", kinds.loc[KLIM_STORM].value_counts().to_dict())
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
