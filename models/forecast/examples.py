"""A replay buffer as examples to learn from, and noisy batches of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rampwatch.models.forecast import network
from rampwatch.models.forecast.features import PAST_STEPS, Features, features
from rampwatch.models.forecast.history import BEYOND_STEPS, LEVEL, NOW
from rampwatch.models.forecast.inputs import AHEAD, CURVE, MEASURED, NEIGHBOURS, storm_wind
from rampwatch.models.forecast.model import Model

# A batch is counted in cell steps for each member, so that a long horizon takes no longer to learn than a short one.
BATCH_CELL_STEPS = 1200
MAX_CELL_STEPS_IN_MEMORY = 400_000
# Deviations of the noise on the features. Without it the network learns single days by heart.
CONTEXT_NOISE = 0.7
STEP_NOISE = 0.3
# With no reading to go by, single days are told apart by their weather alone, so that is blurred more.
WEATHER_ONLY_STEP_NOISE = 0.6
# These shares of the examples lose their weather, or their neighbours, so that the network can do without.
WEATHER_DROPOUT = 0.04
NEIGHBOUR_DROPOUT = 0.1
# Recency fades over this many examples, or over this share of a short history.
RECENT_EXAMPLES = 400
RECENT_SHARE = 0.2


class Batch(NamedTuple):
    """Laid out for `network.forward`, with the members on the first axis."""

    context: Tensor
    steps: Tensor
    moves: Tensor
    context_noise: Tensor
    now: Tensor
    # Both (member, lead, window).
    outcomes: Tensor
    usual_change: Tensor


@dataclass(frozen=True)
class Examples:
    """The replay buffer in the network's columns. An example is named by the row at which it is issued."""

    model: Model
    columns: np.ndarray
    issues: np.ndarray

    @classmethod
    def of(cls, model: Model, rows: np.ndarray, names: list[str]) -> "Examples":
        columns = model.inputs.read(rows, names)
        columns[:, LEVEL] = model.cut_out.as_if_running(rows[:, LEVEL], storm_wind(rows, names, model.spec.kind))
        return cls(model, columns, issue_rows(rows[:, LEVEL], model.spec.horizon))

    def subset(self, issues: np.ndarray) -> "Examples":
        return Examples(self.model, self.columns, issues)

    def favouring_recent(self, random: np.random.Generator) -> "Examples":
        """A sample in which a third is recent, and the rest keeps the network from forgetting."""
        count = len(self.issues)
        recency = np.exp(-np.arange(count)[::-1] / min(RECENT_EXAMPLES, RECENT_SHARE * count))
        return self.subset(random.choice(self.issues, 20_000, p=recency / recency.sum() / 3 + 2 / 3 / count))

    def windows(self) -> np.ndarray:
        windows = self.columns[self.issues[:, None] + np.arange(-NOW, self.model.spec.horizon + BEYOND_STEPS + 1)]
        if not self.model.spec.sees_power:
            windows[:, :, LEVEL] = np.nan
        return windows

    def outcomes(self) -> np.ndarray:
        return self.columns[self.issues[:, None] + np.arange(1, self.model.spec.horizon + 1), LEVEL]

    def usual_change(self) -> np.ndarray:
        return np.broadcast_to(self.model.usual_change, (len(self.issues), self.model.spec.horizon))

    def features(self, random: np.random.Generator) -> Features:
        windows = self.windows()
        if self.model.spec.sees_power:
            for place in np.flatnonzero(random.random(len(windows)) < WEATHER_DROPOUT):
                # A feed that stops leaves its last forecasts behind, so some examples lose only their later rows.
                first_lost = random.choice([0, int(random.integers(NOW - 12, windows.shape[1]))])
                windows[place, first_lost:, CURVE : AHEAD.stop] = windows[place, first_lost:, MEASURED] = np.nan
        if self.model.inputs.has_neighbours:
            # Neighbours are a step late, or silent.
            chance = random.random(len(windows))
            windows[chance < NEIGHBOUR_DROPOUT, NOW:, NEIGHBOURS] = np.nan
            windows[chance < NEIGHBOUR_DROPOUT / 2, :, NEIGHBOURS] = np.nan
        return features(windows, self.usual_change(), self.model.spec.kind)


def issue_rows(level: np.ndarray, horizon: int) -> np.ndarray:
    """The rows with a good reading, and another within the horizon."""
    known = np.flatnonzero(~np.isnan(level))
    return known[:-1][np.diff(known) <= horizon]


def batches(sites: Sequence[Examples], count: int, random: np.random.Generator) -> Iterator[Batch]:
    """Batches drawn from the examples of one site, or of several together. Each member draws its own."""
    spec = sites[0].model.spec
    size = max(8, BATCH_CELL_STEPS // (spec.horizon + PAST_STEPS))
    max_examples = MAX_CELL_STEPS_IN_MEMORY // (spec.horizon + PAST_STEPS)
    # Several sites have far more examples than fit in memory, so they are drawn afresh now and then.
    batches_a_draw = count if len(sites) == 1 else max_examples // size
    for first in range(0, count, batches_a_draw):
        due = min(batches_a_draw, count - first)
        pool = _draw(sites, min(due * size, max_examples), random)
        noise = torch.Generator().manual_seed(int(random.integers(2**32)))
        for _ in range(due):
            drawn = torch.from_numpy(random.integers(len(pool[0]), size=network.MEMBERS * size))
            context, steps, moves, now, *by_lead = (
                part.index_select(0, drawn).unflatten(0, (-1, size)) for part in pool
            )
            blur = CONTEXT_NOISE * torch.randn(context.shape, generator=noise)
            # The same noise at every step, or the cell would average it away.
            step_noise = torch.randn(steps[:, :, :1].shape, generator=noise)
            steps.add_(step_noise, alpha=STEP_NOISE if spec.sees_power else WEATHER_ONLY_STEP_NOISE)
            outcomes, usual_change = (part.transpose(1, 2) for part in by_lead)
            yield Batch(context, steps.transpose(1, 2), moves.transpose(1, 2), blur, now, outcomes, usual_change)


def _draw(sites: Sequence[Examples], count: int, random: np.random.Generator) -> list[Tensor]:
    """The features, outcomes and usual changes of up to `count` examples, shared equally between the sites."""
    parts = []
    for examples in sites:
        issues = random.permutation(examples.issues)[: max(1, count // len(sites))]
        for chunk in map(examples.subset, np.array_split(issues, len(issues) // 1000 + 1)):
            parts.append((*chunk.features(random), chunk.outcomes(), chunk.usual_change()))
    return [torch.from_numpy(np.concatenate(column)) for column in zip(*parts, strict=True)]
