"""Fitting models to replay buffers, and keeping them fit. Both are pure: the same rows and seed, the same models."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.forecast import network
from rampwatch.models.forecast.calibration import fit_widening
from rampwatch.models.forecast.distribution import LAPLACE, PROBABILITIES, bounds, highest_level
from rampwatch.models.forecast.examples import Batch, Examples, batches, issue_rows
from rampwatch.models.forecast.history import LEVEL
from rampwatch.models.forecast.inputs import select_inputs, storm_wind
from rampwatch.models.forecast.model import Model, ModelSpec
from rampwatch.models.forecast.physics import learn_cut_out
from rampwatch.models.ramps.quality import HIGHEST_SHARE

MIN_EXAMPLES = 50
# A fit takes this many updates for each square root of its examples. More would only learn them by heart.
FIT_EFFORT = 11
# A short history is learnt by heart sooner still, and then gives bands that are far too narrow.
FULL_EFFORT_EXAMPLES = 8000
MIN_UPDATES = 25
FIT_RATE = 0.02
WEIGHT_DECAY = 0.3
REFRESH_UPDATES = 16
REFRESH_RATE = 0.001
# Sites that learn together take at most this many updates. Each then takes this share of a fit's, at this rate.
MAX_SHARED_UPDATES = 2000
TUNING_SHARE = 0.08
TUNING_RATE = 0.003
# Networks that are updated in one batch. More would no longer stay in the processor's cache.
SITES_A_BATCH = 3
# This share of the examples, in so many stretches, is kept back at first to measure how wide the bands must be.
HELD_OUT = 0.06
HELD_OUT_STRETCHES = 6
# In the loss an error is divided by these powers of its lead, and of its forecast's spread over the usual one.
LEAD_POWER = 0.75
SPREAD_POWER = 0.7


class Fitted(NamedTuple):
    model: Model
    # The widening that its bands needed on readings that it had not seen.
    widening: np.ndarray


def prepare(spec: ModelSpec, rows: np.ndarray, names: list[str]) -> Examples:
    """Choose a new model's inputs from a `ReplayBuffer.table`. The model of these examples has no weights yet."""
    level = rows[:, LEVEL]
    if len(issue_rows(level, spec.horizon)) < MIN_EXAMPLES:
        raise UnusableDataError(f"learning needs {MIN_EXAMPLES} readings that are followed by another")
    wind_ms = storm_wind(rows, names, spec.kind)
    cut_out = learn_cut_out(level, wind_ms)
    running = np.column_stack([cut_out.as_if_running(level, wind_ms), rows[:, LEVEL + 1 :]])
    model = Model(spec, select_inputs(running, names, spec.kind), cut_out, _usual_change(level, spec), {})
    return Examples.of(model, rows, names)


def pretrain(sites: Sequence[Examples], random: np.random.Generator) -> Model:
    """New weights, learnt from one site or from several of one `layout`. They come in the first site's model."""
    taught = [_split(examples)[0] for examples in sites]
    count = sum(len(examples.issues) for examples in taught)
    updates = _fit_updates(count) if len(sites) == 1 else min(_fit_updates(count), MAX_SHARED_UPDATES)
    sample = _split(sites[0])[1]
    weights = network.initial_weights(sample.model.spec.cell, sample.subset(sample.issues[:1]).features(random), random)
    model = replace(sample.model, weights=weights, examples_seen=count)
    return _optimise([model], [batches(taught, updates, random)], updates, FIT_RATE)[0]


def fit(examples: Examples, random: np.random.Generator, start: Model | None = None) -> Fitted:
    """The site's model: from nothing, or with far less work from the weights of `start`, which has its `layout`."""
    taught, held = _split(examples)
    updates = _fit_updates(len(taught.issues))
    if start is None:
        model = pretrain([examples], random)
    else:
        updates = max(REFRESH_UPDATES, round(TUNING_SHARE * updates))
        model = replace(examples.model, weights=start.weights, examples_seen=start.examples_seen)
        (model,) = _optimise([model], [batches([taught], updates, random)], updates, TUNING_RATE)
    quantiles = np.array(network.predict([model] * len(held.issues), list(held.windows())))
    limits = bounds(model.spec.kind, highest_level(examples.columns[:, LEVEL]))
    widening = fit_widening(quantiles, held.outcomes(), limits)
    # Weather alone is for forecasts far ahead, where the last season is no better a guide than the others.
    last = examples.favouring_recent(random) if model.spec.sees_power else examples
    (model,) = _optimise([model], [batches([last], updates // 8, random)], updates // 8, REFRESH_RATE)
    return Fitted(model, widening)


def refresh(sites: Sequence[Examples], randoms: Sequence[np.random.Generator]) -> list[Model]:
    """Each site's model after a few small updates, drawn more often from its recent readings."""
    models = [examples.model for examples in sites]
    alike = defaultdict(list)
    for place, examples in enumerate(sites):
        if len(examples.issues) >= MIN_EXAMPLES:
            alike[examples.model.layout].append(place)
    for places in alike.values():
        for first in range(0, len(places), SITES_A_BATCH):
            batch = places[first : first + SITES_A_BATCH]
            draws = [batches([sites[at].favouring_recent(randoms[at])], REFRESH_UPDATES, randoms[at]) for at in batch]
            refreshed = _optimise([models[at] for at in batch], draws, REFRESH_UPDATES, REFRESH_RATE)
            for at, model in zip(batch, refreshed, strict=True):
                models[at] = model
    return models


def _split(examples: Examples) -> tuple[Examples, Examples]:
    """Those to learn from, and those that are held out."""
    is_held = np.linspace(0, HELD_OUT_STRETCHES, len(examples.issues), endpoint=False) % 1 < HELD_OUT
    return examples.subset(examples.issues[~is_held]), examples.subset(examples.issues[is_held])


def _fit_updates(examples: int) -> int:
    effort = FIT_EFFORT * min(1, examples / FULL_EFFORT_EXAMPLES) ** 0.75
    return max(MIN_UPDATES, round(effort * examples**0.5))


def _optimise(models: Sequence[Model], draws: Sequence[Iterator[Batch]], updates: int, rate: float) -> list[Model]:
    """AdamW on the pinball loss, at a rate that rises briefly and then falls to nothing.

    The models' members are stacked into one network. No weight is shared, so each model learns as it would alone.
    """
    spec = models[0].spec
    weights = {
        name: torch.from_numpy(np.concatenate([model.weights[name] for model in models])).requires_grad_()
        for name in models[0].weights
    }
    groups: list[dict[str, Any]] = [
        {"params": [values for name, values in weights.items() if name.endswith("_bias")], "weight_decay": 0.0},
        {"params": [values for name, values in weights.items() if not name.endswith("_bias")]},
    ]
    optimiser = torch.optim.AdamW(groups, rate, betas=(0.9, 0.98), weight_decay=WEIGHT_DECAY, fused=True)
    with network.one_thread():
        for update, by_model in enumerate(zip(*draws, strict=True)):
            batch = Batch(*map(torch.cat, zip(*by_model, strict=True)))
            for group in optimiser.param_groups:
                group["lr"] = rate * min((update + 1) / (0.1 * updates), 1 - update / updates)
            optimiser.zero_grad()
            changes = network.forward(spec.cell, weights, batch.context, batch.steps, batch.moves, batch.context_noise)
            changes.backward(_pinball_slope(spec, changes.detach() + batch.now[:, None, :, None], batch))
            optimiser.step()
    return [_with_weights(model, weights, place) for place, model in enumerate(models)]


def _with_weights(model: Model, stacked: dict[str, Tensor], place: int) -> Model:
    """The model with its own members' new weights, unless the updates have diverged."""
    members = slice(place * network.MEMBERS, (place + 1) * network.MEMBERS)
    learnt = {name: values.detach().numpy()[members].copy() for name, values in stacked.items()}
    return replace(model, weights=learnt) if all(np.isfinite(values).all() for values in learnt.values()) else model


def _pinball_slope(spec: ModelSpec, quantiles: Tensor, batch: Batch) -> Tensor:
    """The loss's gradient by each quantile. A quantile beyond a bound is right when power is at that bound."""
    lowest, highest = bounds(spec.kind, HIGHEST_SHARE)
    side = (quantiles.clamp(lowest, highest) - batch.outcomes.clamp(lowest, highest)[..., None]).nan_to_num_(0).sign_()
    slope = 0.5 * side + side.abs() * torch.from_numpy(0.5 - PROBABILITIES).float()
    # Each lead is measured against its usual change, and the near ones, which control acts on, count for more.
    usual = batch.usual_change[..., None]
    lead = torch.arange(1, spec.horizon + 1)[:, None, None]
    # Calm hours count for more too, or a few wild ones, which teach little, would drown them.
    spread = (quantiles[..., -4, None] - quantiles[..., 3, None]) / float(LAPLACE[-4] - LAPLACE[3]) / usual
    return slope / (usual * lead**LEAD_POWER * (spread + 0.2) ** SPREAD_POWER * quantiles[0].numel())


def _usual_change(level: np.ndarray, spec: ModelSpec) -> np.ndarray:
    if not spec.sees_power:
        return np.full(spec.horizon, np.nanstd(level) / 3 + 1e-3, np.float32)
    sizes = [np.abs(level[lead:] - level[:-lead]) for lead in range(1, spec.horizon + 1)]
    means = [np.nansum(size) / max(np.isfinite(size).sum(), 1) for size in sizes]
    return np.maximum.accumulate(np.maximum(means, 1e-3)).astype(np.float32)
