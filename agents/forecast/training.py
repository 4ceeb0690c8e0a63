"""When a site's network is trained, and the job that trains it away from the stream."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.forecast.inputs import usable_columns
from rampwatch.models.forecast.model import Model, ModelSpec

# Good readings before the first training: 20 hours at 5 minutes, 2.5 days at 15 minutes, 10 days at one hour.
MIN_READINGS = 240
# Readings between trainings. It is no multiple of a day, so that trainings fall at all hours.
INTERVAL_READINGS = 112
# A model is fitted anew when the history has grown by this factor, or at the latest by this many readings.
REFIT_GROWTH = 2.5
REFIT_READINGS = 35_000


class Schedule(Struct):
    """Counted in good readings."""

    trained_at: int = 0
    fitted_at: int = 0
    # The columns that there were to choose from at the last fit.
    columns: list[str] = field(default_factory=list)

    def is_due(self, readings: int) -> bool:
        return readings >= max(MIN_READINGS, self.trained_at + INTERVAL_READINGS)


@dataclass(frozen=True)
class Trained:
    schedule: Schedule
    model: Model | None
    # For a model that was fitted anew, the widening that its bands start from.
    widening: np.ndarray | None = None


def train(
    spec: ModelSpec,
    model: Model | None,
    schedule: Schedule,
    rows: np.ndarray,
    names: list[str],
    readings: int,
    seed: int,
) -> Trained:
    """Refresh the model; or fit a new one, if there is none, or it has been outgrown, or a new column has come."""
    from rampwatch.models.forecast import training

    random = np.random.default_rng([seed, readings])
    columns = usable_columns(rows, names)
    is_outgrown = readings >= min(schedule.fitted_at * REFIT_GROWTH, schedule.fitted_at + REFIT_READINGS)
    as_before = Schedule(readings, schedule.fitted_at, schedule.columns)
    if model and not is_outgrown and set(columns) <= set(schedule.columns):
        return Trained(as_before, training.refresh(model, rows, names, random))
    try:
        return Trained(Schedule(readings, readings, columns), *training.fit(spec, rows, names, random))
    except UnusableDataError:
        return Trained(as_before, model)
