"""A fit: the climate, with the evidence for it. This is also the layout of a saved fit."""

from typing import Annotated

import numpy as np
import pandas as pd
from msgspec import Meta, Struct

from rampwatch.models.fleet.climate import ORDER, Climate
from rampwatch.models.fleet.estimate import MIN_PAIRS, MIN_STATIONS, estimate_climate, usable_pairs
from rampwatch.models.fleet.holdout import Fold, hold_out
from rampwatch.models.fleet.measure import measure, weibull_figures


class Station(Struct, frozen=True):
    site: str
    latitude: float
    longitude: float
    hours: int
    weibull_scale_ms: float
    weibull_shape: float


class Pair(Struct, frozen=True):
    """Two stations: the correlation of their speeds, then those of their changes over 1 to 4 hours."""

    distance_km: float
    correlations: Annotated[list[float], Meta(min_length=ORDER + 1, max_length=ORDER + 1)]


class Fit(Struct, frozen=True):
    climate: Climate
    stations: Annotated[list[Station], Meta(min_length=MIN_STATIONS)]
    pairs: Annotated[list[Pair], Meta(min_length=MIN_PAIRS)]
    folds: list[Fold]

    @property
    def places(self) -> np.ndarray:
        return np.array([(station.latitude, station.longitude) for station in self.stations])

    @property
    def span_km(self) -> tuple[float, float]:
        """The shortest and the longest distance that the curves were fitted on."""
        distances_km = [pair.distance_km for pair in self.pairs]
        return min(distances_km), max(distances_km)


def fit_stations(speeds_ms: pd.DataFrame, places: np.ndarray) -> Fit:
    """From a row for every hour, and a column and a place for every station."""
    measurements = measure(speeds_ms)
    climate = estimate_climate(measurements, places)
    stations = [
        Station(str(name), latitude, longitude, int(series.count()), *weibull_figures(series))
        for (name, series), (latitude, longitude) in zip(speeds_ms.items(), places.tolist(), strict=True)
    ]
    distance_km, correlations = usable_pairs(measurements, places)
    pairs = list(map(Pair, distance_km.round(2).tolist(), correlations.T.round(4).tolist()))
    return Fit(climate, stations, pairs, hold_out(speeds_ms, places, measurements))
