"""Checks the model on stations that its fit never saw (Ekström et al. 2018, section 5)."""

from collections.abc import Callable
from typing import Annotated, get_args

import numpy as np
import pandas as pd
from msgspec import Meta, Struct
from msgspec.structs import astuple

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.fleet.estimate import estimate_climate
from rampwatch.models.fleet.geography import distances_km
from rampwatch.models.fleet.lags import AUTOCORRELATION_LAGS_H, CROSS_CORRELATION_LAGS_H, correlation_by_lag
from rampwatch.models.fleet.measure import MIN_SHARED_HOURS, Measurements, weibull_figures
from rampwatch.models.fleet.wind import Model, WindSimulator

FOLDS = 4
SIMULATED_HOURS = 3 * 8760
RAMP_HOURS = range(1, 13)

Sigmas = Annotated[list[Annotated[float, Meta(gt=0)]], Meta(min_length=len(RAMP_HOURS), max_length=len(RAMP_HOURS))]


class ByLag(Struct, frozen=True):
    """Correlations at each lag: measured, and by each model."""

    measured: list[float]
    full: list[float]
    simplified: list[float]


class Fold(Struct, frozen=True):
    """Sigma of the ramps of the left-out stations' summed speeds, over 1 to 12 hours: measured, and by each model."""

    stations: list[str]
    measured_ms: Sigmas
    full_ms: Sigmas
    simplified_ms: Sigmas
    # Of the summed speeds, and between the two closest stations. A fit that an earlier release saved has neither.
    autocorrelation: ByLag | None = None
    cross_correlation: ByLag | None = None

    def __post_init__(self) -> None:
        for by_lag, lags_h in (
            (self.autocorrelation, AUTOCORRELATION_LAGS_H),
            (self.cross_correlation, CROSS_CORRELATION_LAGS_H),
        ):
            if by_lag and {len(values) for values in astuple(by_lag)} != {len(lags_h)}:
                raise ValueError(f"correlations by lag need {len(lags_h)} values each")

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
        years = max(1, SIMULATED_HOURS // len(total_ms))
        runs_ms = [[unseen_ms.to_numpy()], *(_runs_ms(wind, years) for wind in winds)]
        folds.append(_fold(list(unseen_ms.columns), places[left_out], runs_ms))
    return folds


def mean_miss(folds: list[Fold], model: Model) -> float:
    return float(np.mean([abs(fold.error(model)) for fold in folds]))


def mean_by_lag(folds: list[Fold], name: str) -> pd.DataFrame:
    """The folds' mean `autocorrelation` or `cross_correlation`, with a row for each lag. Empty if none has it."""
    lags_h = AUTOCORRELATION_LAGS_H if name == "autocorrelation" else CROSS_CORRELATION_LAGS_H
    known = [astuple(by_lag) for fold in folds if (by_lag := getattr(fold, name))]
    if not known:
        return pd.DataFrame(index=pd.Index([], name="lag_h"), columns=ByLag.__struct_fields__)
    return pd.DataFrame(np.mean(known, axis=0).T, pd.Index(lags_h, name="lag_h"), ByLag.__struct_fields__)


def _runs_ms(wind: WindSimulator, count: int) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    return [wind.speeds_ms(random) for _ in range(count)]


def _fold(stations: list[str], places: np.ndarray, runs_ms: list[list[np.ndarray]]) -> Fold:
    """`runs_ms` has the runs, as hours by stations, of the measurements, the full model and the simplified one."""

    def means(figures_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.array([np.mean([figures_of(run_ms) for run_ms in runs], axis=0) for runs in runs_ms])

    sigmas_ms = means(_sigmas_ms).tolist()
    autocorrelation = _by_lag(means(_autocorrelation))
    cross_correlation = None
    if len(stations) > 1:
        apart_km = distances_km(places) + np.diag(np.full(len(places), np.inf))
        one, other = np.unravel_index(apart_km.argmin(), apart_km.shape)
        of_pair = means(lambda run_ms: correlation_by_lag(run_ms[:, one], run_ms[:, other], CROSS_CORRELATION_LAGS_H))
        cross_correlation = _by_lag(of_pair)
    return Fold(stations, sigmas_ms[0], sigmas_ms[1], sigmas_ms[2], autocorrelation, cross_correlation)


def _by_lag(correlations: np.ndarray) -> ByLag | None:
    return ByLag(*correlations.round(4).tolist()) if np.isfinite(correlations).all() else None


def _autocorrelation(speeds_ms: np.ndarray) -> np.ndarray:
    total_ms = speeds_ms.sum(axis=1)
    return correlation_by_lag(total_ms, total_ms, AUTOCORRELATION_LAGS_H)


def _sigmas_ms(speeds_ms: np.ndarray) -> np.ndarray:
    total_ms = pd.Series(speeds_ms.sum(axis=1))
    return np.array([total_ms.diff(hours).std() for hours in RAMP_HOURS])
