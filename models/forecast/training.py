"""Fitting a model to the replay buffer, and keeping it fit. Both are pure: the same rows and seed, the same model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.forecast import network
from rampwatch.models.forecast.calibration import fit_widening
from rampwatch.models.forecast.distribution import LAPLACE, PROBABILITIES, bounds
from rampwatch.models.forecast.features import PAST_STEPS, Features, features
from rampwatch.models.forecast.history import BEYOND_STEPS, LEVEL, NOW
from rampwatch.models.forecast.inputs import AHEAD, CURVE, MEASURED, select_inputs, storm_wind
from rampwatch.models.forecast.model import Model, ModelSpec
from rampwatch.models.forecast.physics import learn_cut_out
from rampwatch.models.ramps.quality import HIGHEST_SHARE

MIN_EXAMPLES = 50
# A batch is counted in cell steps for each member, so that a long horizon takes no longer to learn than a short one.
BATCH_CELL_STEPS = 1200
MAX_CELL_STEPS_IN_MEMORY = 400_000
# A fit takes this many updates for each square root of its examples. More would only learn them by heart.
FIT_EFFORT = 11
REFRESH_UPDATES = 16
# A short history is learnt by heart sooner still, and then gives bands that are far too narrow.
FULL_EFFORT_EXAMPLES = 8000
MIN_UPDATES = 25
FIT_RATE = 0.02
REFRESH_RATE = 0.001
WEIGHT_DECAY = 0.3
# Deviations of the noise on the features. Without it the network learns single days by heart.
# With no reading to go by, single days are told apart by their weather alone, so that is blurred more.
CONTEXT_NOISE = 0.7
STEP_NOISE = 0.3
WEATHER_ONLY_STEP_NOISE = 0.6
# This share of the examples, in so many stretches, is kept back at first to measure how wide the bands must be.
HELD_OUT = 0.06
HELD_OUT_STRETCHES = 6
# This share of the examples loses its weather, so that the network can do without.
WEATHER_DROPOUT = 0.04
# Recency fades over this many examples, or over this share of a short history.
RECENT_EXAMPLES = 400
RECENT_SHARE = 0.2
# In the loss an error is divided by these powers of its lead, and of its forecast's spread over the usual one.
LEAD_POWER = 0.75
SPREAD_POWER = 0.7


def fit(spec: ModelSpec, rows: np.ndarray, names: list[str], random: np.random.Generator) -> tuple[Model, np.ndarray]:
    """A new model from a `ReplayBuffer.table`, and the widening that its bands needed on readings it had not seen."""
    level = rows[:, LEVEL]
    wind_ms = storm_wind(rows, names, spec.kind)
    if len(_issue_rows(level, spec.horizon)) < MIN_EXAMPLES:
        raise UnusableDataError(f"learning needs {MIN_EXAMPLES} readings that are followed by another")
    cut_out = learn_cut_out(level, wind_ms)
    running = np.column_stack([cut_out.as_if_running(level, wind_ms), rows[:, LEVEL + 1 :]])
    model = Model(spec, select_inputs(running, names, spec.kind), cut_out, _usual_change(level, spec), {})
    examples = _Examples.of(model, rows, names)
    is_held = np.linspace(0, HELD_OUT_STRETCHES, len(examples.issues), endpoint=False) % 1 < HELD_OUT
    training_issues = examples.issues[~is_held]
    held = examples.issues[is_held]
    model = replace(model, weights=network.initial_weights(spec.cell, examples.features(held[:1], random)[0], random))

    effort = FIT_EFFORT * min(1, len(training_issues) / FULL_EFFORT_EXAMPLES) ** 0.75
    updates = max(MIN_UPDATES, round(effort * len(training_issues) ** 0.5))
    model = _optimise(model, examples, training_issues, updates, FIT_RATE, random)
    quantiles = np.array(network.predict([model] * len(held), list(examples.windows(held))))
    widening = fit_widening(quantiles, examples.outcomes(held), bounds(spec.kind))
    # Weather alone is for forecasts far ahead, where the last season is no better a guide than the others.
    issues = _favour_recent(examples.issues, random) if spec.sees_power else examples.issues
    return _optimise(model, examples, issues, updates // 8, REFRESH_RATE, random), widening


def refresh(model: Model, rows: np.ndarray, names: list[str], random: np.random.Generator) -> Model:
    """The model after a few small updates, drawn more often from recent readings."""
    examples = _Examples.of(model, rows, names)
    if len(examples.issues) < MIN_EXAMPLES:
        return model
    return _optimise(model, examples, _favour_recent(examples.issues, random), REFRESH_UPDATES, REFRESH_RATE, random)


@dataclass(frozen=True)
class _Examples:
    """The replay buffer in the network's columns. An example is named by the row at which it is issued."""

    model: Model
    columns: np.ndarray
    issues: np.ndarray

    @classmethod
    def of(cls, model: Model, rows: np.ndarray, names: list[str]) -> "_Examples":
        columns = model.inputs.read(rows, names)
        columns[:, LEVEL] = model.cut_out.as_if_running(rows[:, LEVEL], storm_wind(rows, names, model.spec.kind))
        return cls(model, columns, _issue_rows(rows[:, LEVEL], model.spec.horizon))

    def windows(self, issues: np.ndarray) -> np.ndarray:
        windows = self.columns[issues[:, None] + np.arange(-NOW, self.model.spec.horizon + BEYOND_STEPS + 1)]
        if not self.model.spec.sees_power:
            windows[:, :, LEVEL] = np.nan
        return windows

    def outcomes(self, issues: np.ndarray) -> np.ndarray:
        return self.columns[issues[:, None] + np.arange(1, self.model.spec.horizon + 1), LEVEL]

    def features(self, issues: np.ndarray, random: np.random.Generator) -> tuple[Features, np.ndarray]:
        windows = self.windows(issues)
        spec = self.model.spec
        if spec.sees_power:
            for place in np.flatnonzero(random.random(len(issues)) < WEATHER_DROPOUT):
                # A feed that stops leaves its last forecasts behind, so some examples lose only their later rows.
                first_lost = random.choice([0, int(random.integers(NOW - 12, windows.shape[1]))])
                windows[place, first_lost:, CURVE : AHEAD.stop] = windows[place, first_lost:, MEASURED] = np.nan
        usual_change = np.broadcast_to(self.model.usual_change, (len(issues), spec.horizon))
        return features(windows, usual_change, spec.kind), self.outcomes(issues)


def _optimise(
    model: Model, examples: _Examples, issues: np.ndarray, updates: int, rate: float, random: np.random.Generator
) -> Model:
    """AdamW on the pinball loss, at a rate that rises briefly and then falls to nothing."""
    weights = {name: torch.tensor(values, requires_grad=True) for name, values in model.weights.items()}
    groups: list[dict[str, Any]] = [
        {"params": [values for name, values in weights.items() if name.endswith("_bias")], "weight_decay": 0.0},
        {"params": [values for name, values in weights.items() if not name.endswith("_bias")]},
    ]
    optimiser = torch.optim.AdamW(groups, rate, betas=(0.9, 0.98), weight_decay=WEIGHT_DECAY, fused=True)
    with network.one_thread():
        for update, (*seen, now, outcomes) in enumerate(_batches(examples, issues, updates, random)):
            for group in optimiser.param_groups:
                group["lr"] = rate * min((update + 1) / (0.1 * updates), 1 - update / updates)
            optimiser.zero_grad()
            changes = network.forward(model.spec.cell, weights, *seen)
            changes.backward(_pinball_slope(model, changes.detach() + now[:, None, :, None], outcomes))
            optimiser.step()
    learnt = {name: values.detach().numpy() for name, values in weights.items()}
    return replace(model, weights=learnt) if all(np.isfinite(values).all() for values in learnt.values()) else model


def _batches(
    examples: _Examples, issues: np.ndarray, count: int, random: np.random.Generator
) -> Iterator[tuple[Tensor, ...]]:
    """Noisy features and their outcomes, laid out for `network.forward`. Each member draws its own."""
    spec = examples.model.spec
    size = _batch_size(examples.model.spec)
    issues = random.permutation(issues)[: min(count * size, MAX_CELL_STEPS_IN_MEMORY // (spec.horizon + PAST_STEPS))]
    parts = (examples.features(part, random) for part in np.array_split(issues, len(issues) // 1000 + 1))
    columns = zip(*((*seen, outcomes) for seen, outcomes in parts), strict=True)
    pool = [torch.from_numpy(np.concatenate(column)) for column in columns]
    noise = torch.Generator().manual_seed(int(random.integers(2**32)))
    step_noise = STEP_NOISE if spec.sees_power else WEATHER_ONLY_STEP_NOISE
    for _ in range(count):
        drawn = torch.from_numpy(random.integers(len(issues), size=network.MEMBERS * size))
        context, steps, moves, now, outcomes = (part.index_select(0, drawn).unflatten(0, (-1, size)) for part in pool)
        blur = CONTEXT_NOISE * torch.randn(context.shape, generator=noise)
        # The same noise at every step, or the cell would average it away.
        steps.add_(torch.randn(steps[:, :, :1].shape, generator=noise), alpha=step_noise)
        yield context, steps.transpose(1, 2), moves.transpose(1, 2), blur, now, outcomes.transpose(1, 2)


def _pinball_slope(model: Model, quantiles: Tensor, outcomes: Tensor) -> Tensor:
    """The loss's gradient by each quantile. A quantile beyond a bound is right when power is at that bound."""
    lowest, highest = bounds(model.spec.kind, HIGHEST_SHARE)
    side = (quantiles.clamp(lowest, highest) - outcomes.clamp(lowest, highest)[..., None]).nan_to_num_(0).sign_()
    slope = 0.5 * side + side.abs() * torch.from_numpy(0.5 - PROBABILITIES).float()
    # Each lead is measured against its usual change, and the near ones, which control acts on, count for more.
    usual = torch.from_numpy(model.usual_change)[:, None, None]
    lead = torch.arange(1, model.spec.horizon + 1)[:, None, None]
    # Calm hours count for more too, or a few wild ones, which teach little, would drown them.
    spread = (quantiles[..., -4, None] - quantiles[..., 3, None]) / float(LAPLACE[-4] - LAPLACE[3]) / usual
    return slope / (usual * lead**LEAD_POWER * (spread + 0.2) ** SPREAD_POWER * quantiles[0].numel())


def _favour_recent(issues: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A sample of the issues in which a third is recent, and the rest keeps the network from forgetting."""
    recency = np.exp(-np.arange(len(issues))[::-1] / min(RECENT_EXAMPLES, RECENT_SHARE * len(issues)))
    return random.choice(issues, 20_000, p=recency / recency.sum() / 3 + 2 / 3 / len(issues))


def _issue_rows(level: np.ndarray, horizon: int) -> np.ndarray:
    """The rows with a good reading, and another within the horizon."""
    known = np.flatnonzero(~np.isnan(level))
    return known[:-1][np.diff(known) <= horizon]


def _usual_change(level: np.ndarray, spec: ModelSpec) -> np.ndarray:
    if not spec.sees_power:
        return np.full(spec.horizon, np.nanstd(level) / 3 + 1e-3, np.float32)
    sizes = [np.abs(level[lead:] - level[:-lead]) for lead in range(1, spec.horizon + 1)]
    means = [np.nansum(size) / max(np.isfinite(size).sum(), 1) for size in sizes]
    return np.maximum.accumulate(np.maximum(means, 1e-3)).astype(np.float32)


def _batch_size(spec: ModelSpec) -> int:
    return max(8, BATCH_CELL_STEPS // (spec.horizon + PAST_STEPS))
