"""From stations to a region: curves against distance, and means of the rest (Ekström et al. 2018, section 4.2)."""

import numpy as np
from scipy.optimize import least_squares

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.fleet.climate import DEFAULT_CLIMATE, Climate, Curve
from rampwatch.models.fleet.geography import SAME_PLACE_KM, distances_km, pairs
from rampwatch.models.fleet.measure import MIN_SHARED_HOURS, Measurements
from rampwatch.models.fleet.patterns import fill_pattern

MIN_STATIONS = 4
MIN_PAIRS = MIN_STATIONS * (MIN_STATIONS - 1) // 2
# A faint pull towards the default curve, which settles what a few stations at like distances leave open.
PULL = 0.02


def estimate_climate(measurements: Measurements, places: np.ndarray) -> Climate:
    distance_km, correlations = usable_pairs(measurements, places)
    if len(distance_km) < MIN_PAIRS:
        raise UnusableDataError(
            f"only {len(distance_km)} station pairs stand apart and share {MIN_SHARED_HOURS // 24} days of "
            f"speeds, and a fit needs {MIN_PAIRS}; give {MIN_STATIONS} or more that measured at the same time"
        )
    defaults = [DEFAULT_CLIMATE.level_curve, *DEFAULT_CLIMATE.ramp_curves]
    level_curve, *ramp_curves = (
        _fit_curve(distance_km, measured, default) for measured, default in zip(correlations, defaults, strict=True)
    )
    pattern = fill_pattern(np.ma.masked_invalid(measurements.patterns).mean(axis=-1).filled(np.nan))
    # Each station counts as it does in a sum. A plain mean gives sheltered, jumpy stations too much say.
    autocorrelations = np.average(measurements.autocorrelations, axis=-1, weights=measurements.variances)
    try:
        return Climate(
            level_curve,
            ramp_curves,
            autocorrelations.tolist(),
            float(np.median(measurements.degrees_of_freedom)),
            pattern.round(4).tolist(),
        )
    except ValueError as error:
        raise UnusableDataError(f"these speeds do not vary as wind does ({error}); give measured speeds") from None


def usable_pairs(measurements: Measurements, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances and correlations of the pairs of stations that stand apart and measured at the same time."""
    distance_km = pairs(distances_km(places))
    correlations = pairs(measurements.correlations)
    usable = np.isfinite(correlations).all(axis=0) & (distance_km > SAME_PLACE_KM)
    return distance_km[usable], correlations[:, usable]


def _fit_curve(distance_km: np.ndarray, correlation: np.ndarray, default: Curve) -> Curve:
    def curve(figures: np.ndarray) -> Curve:
        return Curve(float(figures[0]), float(np.exp(figures[1])), float(figures[2]))

    start = np.array([default.height, np.log(default.range_km), default.power])
    best = least_squares(
        lambda figures: np.concatenate([curve(figures)(distance_km) - correlation, PULL * (figures - start)]),
        start,
        bounds=([0, np.log(1), 0.3], [1, np.log(20_000), 2]),
    )
    return curve(best.x)
