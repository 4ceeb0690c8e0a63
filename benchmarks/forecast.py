"""The forecaster against gradient boosting on six real data sets, and what each of its parts adds.

    python -m benchmarks.forecast [--ablation] [--refit] [SET ...]

Scores come from the independent scorer that is kept with the data, over the last quarter of each set.
"""

import argparse
import json
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.data_sets import DATA, SHARED
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.offline.backtest_run import records_until, run_forecasters
from rampwatch.offline.inputs import prepare
from rampwatch.streams.files.write import write_csv

# Each set's file, and its capacity in MW where the file has none.
SETS = {
    "elia_wind_2025": ("elia_wind_2025.csv", None),
    "hornsdale2": ("hornsdale2.csv", 102.4),
    "klim": ("klim.csv", 21),
    "zone01": ("gefcom2014/zone01.csv", 100),
    "zone06": ("gefcom2014/zone06.csv", 100),
    "zone09": ("gefcom2014/zone09.csv", 100),
}
ABLATION = ("mgmn", "gru", "lstm", "feedforward", "no weather", "no online learning", "persistence")


class FrozenProcessor(ForecastProcessor):
    """Keeps its first weights. It still recalibrates."""

    @property
    def is_training_due(self) -> bool:
        return self.model is None


def forecasts(path: Path, capacity_mw: float | None, variant: str) -> pd.DataFrame:
    data = pd.read_csv(path)
    start = pd.Timestamp(data["time"][int(len(data) * 0.75)]).tz_convert("UTC")
    if variant == "no weather":
        data = data.drop(columns=data.filter(like="forecast_").columns)
    site, frame = prepare(data, capacity_mw=capacity_mw)
    processor_class = FrozenProcessor if variant == "no online learning" else ForecastProcessor
    processor = processor_class(site, {}, "mgmn" if variant.startswith("no ") else variant)
    end = frame.index[-1]
    (run,) = run_forecasters({processor: records_until(site, frame, end)}, start, end)
    return run.forecasts


def compare(name: str, variants: tuple[str, ...], refit: bool) -> list[dict]:
    scorer = runpy.run_path(str(SHARED / "score.py"))
    path = DATA / SETS[name][0]
    boosted = scorer["reference"](path) if refit else json.loads((SHARED / "reference.json").read_text())[name]
    boosted = {int(lead): scores for lead, scores in boosted.items()}
    rows = []
    for variant in variants:
        started_s = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            write_csv(forecasts(path, SETS[name][1], variant), written := Path(folder) / "forecasts.csv")
            cpu_s = time.process_time() - started_s
            rows += [
                {
                    "variant": variant,
                    "set": name,
                    "lead": lead,
                    "pinball_ratio": ours["pinball"] / boosted[lead]["pinball"],
                    "coverage": ours["cover90"],
                    "brier_skill": ours["ramp_bss"],
                    "lightgbm_skill": boosted[lead]["ramp_bss"],
                    "cpu_s": cpu_s,
                }
                for lead, ours in scorer["score"](path, written).items()
            ]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"any of {', '.join(SETS)}; by default all")
    parser.add_argument("--ablation", action="store_true", help="also run other cells, and leave parts out")
    parser.add_argument("--refit", action="store_true", help="fit LightGBM again instead of using its stored scores")
    given = parser.parse_args()
    variants = ABLATION if given.ablation else ABLATION[:1]
    table = pd.DataFrame([row for name in given.sets or SETS for row in compare(name, variants, given.refit)])
    print(table[table["variant"] == "mgmn"].drop(columns="variant").round(3).to_string(index=False), end="\n\n")
    overall = table.groupby("variant", sort=False).agg(
        pinball_ratio=("pinball_ratio", lambda ratios: np.exp(np.log(ratios).mean())),
        least_coverage=("coverage", "min"),
        most_coverage=("coverage", "max"),
        brier_skill=("brier_skill", "mean"),
        lightgbm_skill=("lightgbm_skill", "mean"),
        cpu_s=("cpu_s", "mean"),
    )
    print(overall.round(3).to_string())


if __name__ == "__main__":
    main()
