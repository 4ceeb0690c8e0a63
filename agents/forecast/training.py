"""When a site's network is trained, and the job that trains several sites' away from the stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct, field, structs

from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.forecast.history import BEYOND_STEPS, CLOCK, LOOKBACK_STEPS, USUAL
from rampwatch.models.forecast.inputs import NEIGHBOURS, PRICE, usable_columns
from rampwatch.models.forecast.model import Model, ModelSpec
from rampwatch.models.forecast.replay_buffer import ReplayBuffer
from rampwatch.models.forecast.weather_check import misfit_rows, weather_columns

if TYPE_CHECKING:
    from rampwatch.models.forecast.examples import Examples

# Good readings before the first training: 20 hours at 5 minutes, 2.5 days at 15 minutes, 10 days at one hour.
MIN_READINGS = 240
# Readings between trainings. It is no multiple of a day, so that trainings fall at all hours.
INTERVAL_READINGS = 112
# Weights that a group has learnt gain less from it, so they wait for this share of the history, up to a limit.
SHARED_INTERVAL_SHARE = 1 / 16
MAX_INTERVAL_READINGS = 5 * INTERVAL_READINGS
# A model is fitted anew when the history has grown by this factor, or at the latest by this many readings.
REFIT_GROWTH = 2.5
REFIT_READINGS = 35_000
# At most this many sites are trained in one job, or lend their history to one.
MAX_SITES = 32
# A site starts from weights that have seen at least this share of the examples that it has itself.
MIN_START_SHARE = 0.75


class Schedule(Struct):
    """Counted in good readings."""

    trained_at: int = 0
    fitted_at: int = 0
    # The columns that there were to choose from at the last fit.
    columns: list[str] = field(default_factory=list)
    # The readings before the last fit that had no neighbours yet. Its growth is counted without them.
    before_neighbours: int = 0
    interval: int = INTERVAL_READINGS

    def is_due(self, readings: int) -> bool:
        return readings >= max(MIN_READINGS, self.trained_at + self.interval)

    def is_outgrown(self, readings: int) -> bool:
        learnt_from = self.fitted_at - self.before_neighbours
        return readings - self.before_neighbours >= min(learnt_from * REFIT_GROWTH, learnt_from + REFIT_READINGS)


@dataclass(frozen=True)
class Trained:
    schedule: Schedule
    model: Model | None
    # For a model that was fitted anew, the widening that its bands start from.
    widening: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that training needs of a site. It is a copy, so another thread may work on it."""

    site: Site
    spec: ModelSpec
    model: Model | None
    schedule: Schedule
    buffer: ReplayBuffer
    readings: int
    must_fit: bool

    @property
    def may_need_fit(self) -> bool:
        """A quick look, without the rows."""
        unused = set(self.buffer.names[CLOCK + 1 :]) - {*self.schedule.columns, USUAL, PRICE}
        return self.model is None or self.must_fit or bool(unused)

    @cached_property
    def rows(self) -> np.ndarray:
        return self.buffer.table(max(LOOKBACK_STEPS, self.spec.horizon + BEYOND_STEPS))

    @cached_property
    def columns(self) -> list[str]:
        return usable_columns(self.rows, self.buffer.names)

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng([self.site.seed, self.readings])

    def without_misfits(self, model: Model) -> np.ndarray:
        """The rows, less the weather that does not fit the model's power curve. They are `rows` itself if all fits."""
        is_misfit = misfit_rows(model, self.rows, self.buffer.names, self.site.step_s)
        if not is_misfit.any():
            return self.rows
        rows = self.rows.copy()
        rows[np.flatnonzero(is_misfit)[:, None], weather_columns(self.buffer.names)] = np.nan
        return rows

    @cached_property
    def new_examples(self) -> "Examples | None":
        """For a new model; None if there are too few."""
        from rampwatch.models.forecast.training import prepare

        try:
            examples = prepare(self.spec, self.rows, self.buffer.names)
        except UnusableDataError:
            return None
        rows = self.without_misfits(examples.model)
        return examples if rows is self.rows else prepare(self.spec, rows, self.buffer.names)


def train(due: Sequence[Snapshot], peers: Sequence[Snapshot] = ()) -> list[Trained]:
    """Refresh each site's model; or fit a new one, if there is none, or it has been outgrown, or a new column has come.

    `peers` are sites of the same group, which may include those that are due. A new model starts from their weights.
    """
    from rampwatch.models.forecast import training
    from rampwatch.models.forecast.examples import Examples

    trained = {}
    to_refresh = {}
    starts = [peer.model for peer in peers if peer.model]
    for one in due:
        as_before = Trained(structs.replace(one.schedule, trained_at=one.readings), one.model)
        trained[one] = as_before
        if one.model and not one.must_fit and set(one.columns) <= set(one.schedule.columns):
            to_refresh[one] = Examples.of(one.model, one.without_misfits(one.model), one.buffer.names)
        elif examples := one.new_examples:
            start = _start(one, examples, starts, peers)
            schedule = Schedule(one.readings, one.readings, one.columns, _before_neighbours(examples))
            if start:
                interval = SHARED_INTERVAL_SHARE * (one.readings - schedule.before_neighbours)
                schedule.interval = int(np.clip(interval, INTERVAL_READINGS, MAX_INTERVAL_READINGS))
            trained[one] = Trained(schedule, *training.fit(examples, one.random, start))
    refreshed = training.refresh(list(to_refresh.values()), [one.random for one in to_refresh])
    trained |= {one: replace(trained[one], model=model) for one, model in zip(to_refresh, refreshed, strict=True)}
    return list(trained.values())


def _before_neighbours(examples: "Examples") -> int:
    if not examples.model.inputs.has_neighbours:
        return 0
    return int(np.isfinite(examples.columns[examples.issues, NEIGHBOURS.start]).argmax())


def _start(one: Snapshot, examples: "Examples", starts: list[Model], peers: Sequence[Snapshot]) -> Model | None:
    """The group's weights to start from. If none has seen enough, the group learns new ones, which join `starts`."""
    from rampwatch.models.forecast.training import pretrain

    layout = examples.model.layout
    fitting = [model for model in starts if model.layout == layout]
    best = max(fitting, key=lambda model: model.examples_seen, default=None)
    others = [peer for peer in peers if peer.site.name != one.site.name]
    if others and best and best.examples_seen >= MIN_START_SHARE * len(examples.issues):
        return best
    alike = [peer.new_examples for peer in others if peer.new_examples and peer.new_examples.model.layout == layout]
    if not alike:
        return None
    starts.append(pretrain([examples, *alike], one.random))
    return starts[-1]
