"""`rampwatch forecast --levels 99` on GEFCom2014's ten wind farms: trained on 2012, and scored on 2013."""

import numpy as np
import pandas as pd
import scoringrules

import rampwatch
from benchmarks.data_sets import DATA

PROBABILITIES = np.arange(1, 100) / 100
CAPACITY_MW = 100


def pinball(zone: int) -> float:
    data = pd.read_csv(DATA / "gefcom2014" / f"zone{zone:02}.csv", index_col="time", parse_dates=True)
    in_2012 = data.index <= "2013-01-01T00:00Z"
    given = rampwatch.forecast(data.assign(power_mw=data["power_mw"][in_2012]), levels=99, capacity_mw=CAPACITY_MW)
    outcomes_mw = data["power_mw"][~in_2012].dropna()
    quantiles_mw = given.set_index("time").filter(regex=r"p\d\d_mw").loc[outcomes_mw.index].to_numpy()
    return (
        scoringrules.quantile_score(outcomes_mw.to_numpy()[:, None], quantiles_mw, PROBABILITIES).mean() / CAPACITY_MW
    )


if __name__ == "__main__":
    losses = []
    for zone in range(1, 11):
        losses.append(pinball(zone))
        print(f"zone {zone}: {losses[-1]:.5f}", flush=True)
    print(f"mean pinball loss: {np.mean(losses):.5f} of capacity")
