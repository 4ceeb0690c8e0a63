"""Checks the model on stations that its fit never saw (Ekström et al. 2018, section 5)."""

from typing import Annotated, get_args

import numpy as np
import pandas as pd
from msgspec import Meta, Struct

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.fleet.estimate import estimate_climate
from rampwatch.models.fleet.measure import MIN_SHARED_HOURS, Measurements, weibull_figures
from rampwatch.models.fleet.wind import Model, WindSimulator

FOLDS = 4
SIMULATED_HOURS = 3 * 8760
RAMP_HOURS = range(1, 13)

Sigmas = Annotated[list[Annotated[float, Meta(gt=0)]], Meta(min_length=len(RAMP_HOURS), max_length=len(RAMP_HOURS))]


class Fold(Struct, frozen=True):
    """Sigma of the ramps of the left-out stations' summed speeds, over 1 to 12 hours: measured, and by each model."""

    stations: list[str]
    measured_ms: Sigmas
    full_ms: Sigmas
    simplified_ms: Sigmas

    def error(self, model: Model) -> float:
        """The model's hourly sigma over the measured one, less 1."""
        return (self.full_ms if model == "full" else self.simplified_ms)[0] / self.measured_ms[0] - 1


def hold_out(speeds_ms: pd.DataFrame, places: np.ndarray, measurements: Measurements) -> list[Fold]:
    """Leave every fourth station out, in turn. A turn is skipped if too little is left to fit or to compare."""
    folds = []
    for fold in range(FOLDS):
        left_out = np.arange(len(places)) % FOLDS == fold
        unseen_ms = speeds_ms.loc[:, left_out]
        total_ms = unseen_ms.sum(axis=1, skipna=False)
        if total_ms.diff().count() < MIN_SHARED_HOURS:
            continue
        # As for a new farm, the model is told each place and its Weibull figures, and nothing else.
        scale_ms, shape = np.transpose([weibull_figures(series) for _, series in unseen_ms.items()])
        times = pd.DatetimeIndex(speeds_ms.index)
        try:
            climate = estimate_climate(measurements.of(~left_out), places[~left_out])
            winds = [WindSimulator(climate, places[left_out], scale_ms, shape, times, m) for m in get_args(Model)]
        except UnusableDataError:
            continue
        simulated = [_simulated_sigmas_ms(wind, total_ms) for wind in winds]
        folds.append(Fold(list(unseen_ms.columns), _sigmas_ms(total_ms), *simulated))
    return folds


def mean_miss(folds: list[Fold], model: Model) -> float:
    return float(np.mean([abs(fold.error(model)) for fold in folds]))


def _simulated_sigmas_ms(wind: WindSimulator, measured_ms: pd.Series) -> list[float]:
    random = np.random.default_rng(0)
    runs = (wind.speeds_ms(random).sum(axis=1) for _ in range(max(1, SIMULATED_HOURS // len(measured_ms))))
    return np.mean([_sigmas_ms(pd.Series(run)) for run in runs], axis=0).tolist()


def _sigmas_ms(total_ms: pd.Series) -> list[float]:
    return [float(total_ms.diff(hours).std()) for hours in RAMP_HOURS]
