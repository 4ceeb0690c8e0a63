"""The files that a simulation leaves, apart from its report and its fit."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE
from rampwatch.models.fleet.holdout import mean_by_lag, mean_miss
from rampwatch.models.fleet.layout import HOURS_A_YEAR, Layout
from rampwatch.offline.simulation.study import Outcome, Study
from rampwatch.streams.files.write import write_csv

DECIMALS = 3


def write_summary(study: Study, path: Path) -> None:
    climate = msgspec.to_builtins(study.fit.climate if study.fit else DEFAULT_CLIMATE)
    folds = study.fit.folds if study.fit else []
    summary = {
        "model": study.model,
        "runs": study.runs,
        "seed": study.seed,
        "year": study.year,
        "hours": HOURS_A_YEAR,
        "curves": {"source": "fit" if study.fit else "default"} | {k: v for k, v in climate.items() if k != "pattern"},
        "holdout_miss": {model: mean_miss(folds, model) for model in ("full", "simplified")} if folds else None,
        "holdout_autocorrelation": mean_by_lag(folds, "autocorrelation").round(4).reset_index().to_dict("records"),
        "holdout_cross_correlation": mean_by_lag(folds, "cross_correlation").round(4).reset_index().to_dict("records"),
        "layouts": [_layout_summary(name, outcome) for name, outcome in study.outcomes.items()],
        "notes": study.notes,
    }
    path.write_bytes(msgspec.json.format(msgspec.json.encode(summary)) + b"\n")


def write_series(layout: Layout, runs: int, folder: Path, advance: Callable[[], None]) -> None:
    """One run at a time, so that memory does not grow with the runs."""
    with (
        (folder / "wind_speed_ms.csv").open("w", encoding="utf-8", newline="") as speeds_file,
        (folder / "power_mw.csv").open("w", encoding="utf-8", newline="") as power_file,
    ):
        for run in range(1, runs + 1):
            for values, file in zip(layout.run(run), (speeds_file, power_file), strict=True):
                series = pd.DataFrame(values.round(DECIMALS), columns=layout.names)
                write_csv(pd.DataFrame({"run": run, "time": layout.times}).join(series), text := io.StringIO())
                file.write(text.getvalue() if run == 1 else text.getvalue().partition("\n")[2])
            advance()


def write_drill(layout: Layout, folder: Path) -> None:
    """The first run as readings, and the settings of a monitor that takes them."""
    write_csv(readings(layout, 1), folder / "readings.csv")
    lines = ["# A monitor for readings.csv, with a store of its own.", 'data_dir = "drill-data"', ""]
    lines += ["[defaults]", 'step = "1h"']
    for site in layout.sites:
        # A JSON string is a TOML string too.
        lines += ["", f"[sites.{json.dumps(site.name, ensure_ascii=False)}]", f"capacity_mw = {site.farm.capacity_mw}"]
    (folder / "monitor.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


def readings(layout: Layout, run: int) -> pd.DataFrame:
    """One run in the plain CSV's columns, in order of time, with the wind at hub height."""
    speeds_ms, power_mw = layout.run(run)
    hub_ms = speeds_ms * [site.farm.shear_factor for site in layout.sites]
    table = pd.DataFrame(
        {
            "site": np.tile(layout.names, HOURS_A_YEAR),
            "time": layout.times.repeat(len(layout.sites)),
            "power_mw": power_mw.ravel().round(DECIMALS),
            "capacity_mw": np.tile([site.farm.capacity_mw for site in layout.sites], HOURS_A_YEAR),
            "wind_speed_ms": hub_ms.ravel().round(DECIMALS),
        }
    )
    return table[layout.is_running.ravel()]


def _layout_summary(name: str, outcome: Outcome) -> dict[str, Any]:
    layout = outcome.layout
    return {
        "name": name,
        "farms": len(layout.sites),
        "capacity_mw": layout.capacity_mw,
        "mean_distance_km": round(outcome.mean_distance_km, 1),
        "spectral_radius": round(layout.wind.spectral_radius, 6),
        "repaired_by": round(layout.wind.repaired_by, 6),
        "figures": outcome.spread().round(6).to_dict("index"),
        "autocorrelation": outcome.autocorrelation().round(4).tolist(),
    }
