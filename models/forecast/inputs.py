"""Feature selection by correlation, and the learnt power curve: from a site's own columns to the network's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rampwatch.models.forecast import neighbours, physics
from rampwatch.models.forecast.history import CLOCK, DAY_BEFORE, FORECAST_PREFIX, LEVEL, USUAL

WIND = "forecast_wind_speed_ms"
MEASURED_WIND = "wind_speed_ms"
TEMPERATURE = "forecast_temperature_c"
PRESSURE = "forecast_pressure_hpa"
LOAD = "forecast_load_mw"
# Prices are for the controller. They follow the wind more than they foretell it.
PRICE = "forecast_price"

# The network's columns are the same for every site, so that sites can share a batch: LEVEL, CLOCK, and these.
SHAPE = 2
CURVE = 3
AHEAD = slice(4, 12)
MEASURED = slice(12, 14)
COLUMNS = MEASURED.stop
# Only a site with neighbours has these.
NEIGHBOURS = slice(COLUMNS, COLUMNS + len(neighbours.COLUMNS))

MIN_ROWS = 100
# The least rank correlation for a column to be used at all, and for it to carry the power curve.
MIN_INPUT_CORRELATION = 0.03
MIN_DRIVER_CORRELATION = 0.3
CURVE_KNOTS = 40
# A term of the curve's correction must be borne out by about this many readings to count for half.
CORRECTION_RIDGE = 100


@dataclass(frozen=True)
class Term:
    """One input: a column, or the sine or cosine of a direction, and how it is standardised."""

    name: str
    function: str
    mean: float
    deviation: float


@dataclass(frozen=True)
class Inputs:
    """The columns that a model was trained on."""

    # The forecast that says most about power, and the power expected at each of some values of it.
    driver: str | None
    curve_at: list[float]
    curve_level: list[float]
    ahead: list[Term]
    measured: list[Term]
    # A quadratic form in the other forecasts and the time of day, which corrects the curve for wakes, shear and such.
    correction: list[list[float]] | None = None
    has_neighbours: bool = False
    # The mean absolute error of the power curve, as a share of capacity.
    curve_error: float = 0.12

    def read(self, rows: np.ndarray, names: list[str]) -> np.ndarray:
        """The network's columns for rows of a history."""
        columns = np.full((len(rows), NEIGHBOURS.stop if self.has_neighbours else COLUMNS), np.nan, np.float32)
        columns[:, : CLOCK + 1] = rows[:, : CLOCK + 1]
        if USUAL in names:
            columns[:, SHAPE] = rows[:, names.index(USUAL)]
        if self.has_neighbours:
            # They are always added to a history together.
            first = names.index(neighbours.COLUMNS[0])
            columns[:, NEIGHBOURS] = rows[:, first : first + len(neighbours.COLUMNS)]
        if self.driver:
            columns[:, CURVE] = self.curve(driver_values(self.driver, rows, names))
        for place, term in (*enumerate(self.ahead, AHEAD.start), *enumerate(self.measured, MEASURED.start)):
            columns[:, place] = (_apply(term.function, rows[:, names.index(term.name)]) - term.mean) / term.deviation
        if self.correction:
            terms, steepness = _correction_terms(columns)
            columns[:, CURVE] += steepness * (terms @ self._correction * terms).sum(axis=1)
        return columns

    def curve(self, values: np.ndarray) -> np.ndarray:
        """The power expected at these values of the driver, before any correction."""
        return np.interp(values, *self._curve)

    @cached_property
    def wind_statistics(self) -> tuple[float, float]:
        """The mean and the deviation of the forecast wind speed that was learnt from, in m/s."""
        return next(((term.mean, term.deviation) for term in self.ahead if term.name == WIND), (7.0, 3.5))

    @cached_property
    def _correction(self) -> np.ndarray:
        return np.array(self.correction)

    @cached_property
    def _curve(self) -> np.ndarray:
        return np.array([self.curve_at, self.curve_level])


def usable_columns(rows: np.ndarray, names: list[str]) -> list[str]:
    """The columns that vary, and that were known at enough readings to learn from."""
    known = rows[~np.isnan(rows[:, LEVEL])]
    return [
        name
        for name, values in zip(names, known.T, strict=True)
        if name not in (*names[: CLOCK + 1], USUAL, PRICE)
        and np.isfinite(values).sum() >= MIN_ROWS
        and np.nanmax(values) > np.nanmin(values)
    ]


def select_inputs(rows: np.ndarray, names: list[str], kind: str) -> Inputs:
    """Keep the columns that correlate most with power, or with what the power curve leaves unexplained."""
    rows = rows[~np.isnan(rows[:, LEVEL])]
    level = rows[:, LEVEL]
    usable = usable_columns(rows, names)
    driver = _choose_driver(rows, names, usable)
    curve_at = np.zeros(0)
    curve_level = np.zeros(0)
    unexplained = level
    if driver:
        values = driver_values(driver, rows, names)
        curve_at, curve_level = learn_power_curve(values, level, driver, kind)
        unexplained = level - np.interp(values, curve_at, curve_level)

    ranked: list[tuple[float, Term]] = []
    for name in (name for name in usable if name not in neighbours.COLUMNS):
        functions = ("sin", "cos") if name.endswith("_deg") else ("plain",)
        parts = [_apply(function, rows[:, names.index(name)]) for function in functions]
        strength = max(abs(rank_correlation(part, target)) for part in parts for target in (level, unexplained))
        for function, part in zip(functions, parts, strict=True):
            mean = float(np.nanmean(part, dtype=float))
            deviation = float(np.nanstd(part, dtype=float))
            ranked.append((strength, Term(name, function, mean, deviation or 1.0)))
    terms = [term for strength, term in sorted(ranked, key=lambda pair: -pair[0]) if strength >= MIN_INPUT_CORRELATION]
    ahead = [term for term in terms if term.name.startswith(FORECAST_PREFIX) or term.name == DAY_BEFORE]
    measured = [term for term in terms if term not in ahead]
    inputs = Inputs(
        driver,
        curve_at.tolist(),
        curve_level.tolist(),
        # In order of name, so that sites with the same weather read it in the same places.
        sorted(ahead[: AHEAD.stop - AHEAD.start], key=lambda term: term.name),
        sorted(measured[: MEASURED.stop - MEASURED.start], key=lambda term: term.name),
        has_neighbours=neighbours.COLUMNS[0] in usable,
    )
    if not driver:
        return inputs
    correction = _learn_correction(inputs.read(rows, names)).tolist()
    return replace(inputs, correction=correction, curve_error=float(np.nanmean(np.abs(unexplained))))


def learn_power_curve(values: np.ndarray, level: np.ndarray, name: str, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Power at knots of a forecast column: a kernel mean, which leans on physics where there are few readings."""
    known = ~np.isnan(values)
    values = values[known].astype(float)
    level = level[known].astype(float)
    knots = np.linspace(np.quantile(values, 0.001), np.quantile(values, 0.999), CURVE_KNOTS)
    if name == WIND and kind == "wind":
        knots = np.linspace(0, max(knots[-1], physics.CUT_OUT_MS - physics.HYSTERESIS_MS), CURVE_KNOTS)
        prior = physics.generic_power_curve
    else:
        if name.endswith("_mw"):
            knots = np.linspace(min(knots[0], 0), max(knots[-1], 1), CURVE_KNOTS)
        slope = np.cov(values, level)[0, 1] / values.var(ddof=1)
        prior = np.polynomial.Polynomial([level.mean() - slope * values.mean(), slope])  # type: ignore[assignment]
    weights = np.exp(-0.5 * ((knots[:, None] - values) / (0.2 * values.std())) ** 2)
    return knots, prior(knots) + weights @ (level - prior(values)) / (weights.sum(axis=1) + 5)


def _learn_correction(columns: np.ndarray) -> np.ndarray:
    """Ridge regression of what the curve leaves unexplained on the products of each two terms."""
    terms, steepness = _correction_terms(columns)
    first, second = np.triu_indices(terms.shape[1])
    basis = terms[:, first] * terms[:, second] * steepness[:, None]
    unexplained = np.nan_to_num(columns[:, LEVEL] - columns[:, CURVE])
    form = np.zeros((terms.shape[1],) * 2)
    form[first, second] = np.linalg.solve(
        basis.T @ basis + CORRECTION_RIDGE * np.eye(len(first)), basis.T @ unexplained
    )
    return form


def _correction_terms(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms (row, term), and the curve's steepness: a calm farm or a full one has nothing to correct."""
    angle = 2 * np.pi * columns[:, CLOCK]
    curve = np.fmax(columns[:, CURVE], 0).clip(0, 1)
    terms = np.column_stack([np.ones(len(columns)), columns[:, AHEAD].clip(-3, 3), np.sin(angle), np.cos(angle)])
    return np.where(np.isnan(terms), 0, terms), 4 * curve * (1 - curve)


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's coefficient over the rows where both are known; zero if either is constant there."""
    # Only training needs scipy.stats, which is slow to import.
    from scipy.stats import spearmanr

    known = ~np.isnan(first + second)
    if not known.any() or np.ptp(first[known]) == 0 or np.ptp(second[known]) == 0:
        return 0.0
    return float(spearmanr(first[known], second[known]).statistic)


def _choose_driver(rows: np.ndarray, names: list[str], usable: list[str]) -> str | None:
    strengths = {
        name: abs(rank_correlation(rows[:, names.index(name)], rows[:, LEVEL]))
        for name in usable
        if name.startswith(FORECAST_PREFIX) and not name.endswith("_deg")
    }
    if WIND in strengths:
        # Physics carries this one beyond the speeds seen so far, so it wins a near tie.
        strengths[WIND] += 0.05
    return max(
        (name for name in strengths if strengths[name] >= MIN_DRIVER_CORRELATION),
        key=strengths.__getitem__,
        default=None,
    )


def driver_values(driver: str, rows: np.ndarray, names: list[str]) -> np.ndarray:
    values = rows[:, names.index(driver)]
    if driver != WIND or not (TEMPERATURE in names or PRESSURE in names):
        return values
    air = [rows[:, names.index(name)] if name in names else np.array(np.nan) for name in (TEMPERATURE, PRESSURE)]
    return physics.equivalent_speed(values, physics.air_density(*air))


def _apply(function: str, values: np.ndarray) -> np.ndarray:
    return values if function == "plain" else getattr(np, function)(np.radians(values))


def storm_wind(rows: np.ndarray, names: list[str], kind: str) -> np.ndarray:
    """The wind that could stop a farm: as forecast, or else as measured."""
    wind_ms = np.full(len(rows), np.nan, np.float32)
    for name in (WIND, MEASURED_WIND):
        if kind == "wind" and name in names:
            wind_ms = np.where(np.isnan(wind_ms), rows[:, names.index(name)], wind_ms)
    return wind_ms
