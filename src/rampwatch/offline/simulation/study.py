"""A finished simulation, as the summary and the report see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rampwatch.models.fleet.fit import Fit
from rampwatch.models.fleet.geography import distances_km, pairs
from rampwatch.models.fleet.lags import AUTOCORRELATION_LAGS_H
from rampwatch.models.fleet.layout import Layout
from rampwatch.models.fleet.statistics import YearStatistics


@dataclass(frozen=True)
class Outcome:
    """One layout, and what is kept of each of its runs."""

    layout: Layout
    years: list[YearStatistics]

    @property
    def mean_distance_km(self) -> float:
        apart_km = pairs(distances_km(self.layout.places))
        return float(np.mean(apart_km)) if len(apart_km) else 0.0

    def by_run(self) -> pd.DataFrame:
        runs = pd.RangeIndex(1, len(self.years) + 1, name="run")
        return pd.DataFrame([year.figures for year in self.years], runs)

    def autocorrelation(self) -> pd.Series:
        """Of the summed power, as the mean of the runs."""
        means = np.mean([year.autocorrelation for year in self.years], axis=0)
        return pd.Series(means, pd.Index(AUTOCORRELATION_LAGS_H, name="lag_h"))

    def spread(self) -> pd.DataFrame:
        """A row for each figure: its mean over the runs, deviation, and 5 % and 95 % points."""
        runs = self.by_run()
        spread = {"mean": runs.mean(), "std": runs.std(), "p05": runs.quantile(0.05), "p95": runs.quantile(0.95)}
        return pd.DataFrame(spread).rename_axis("figure")


@dataclass(frozen=True)
class Study:
    """Without a `fit`, the default curves were used."""

    outcomes: dict[str, Outcome]
    fit: Fit | None
    model: str
    runs: int
    seed: int
    year: int
    notes: list[str]
