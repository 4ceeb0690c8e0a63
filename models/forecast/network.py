"""The network round the cell: embed each step, run the cell from the past into the future, and give quantiles.

Every weight has a first axis of members. The members of one site, or of many sites, run as one batch.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from rampwatch.models.forecast.cells import CELLS
from rampwatch.models.forecast.distribution import LAPLACE, MEDIAN, PROBABILITIES
from rampwatch.models.forecast.features import NEIGHBOURS_MOVE, PAST_STEPS, PERSISTENCE_MOVE, Features, features
from rampwatch.models.forecast.model import Model, ModelSpec

MEMBERS = 3
EMBEDDING = 48
WIDTH = 32
# Windows forecast at once: enough to spread torch's overhead, and few enough to stay in the processor's cache.
CHUNK = 128
# Gains below 1 slow a part's learning, so that what a straight line can explain is learnt by the line.
CELL_MIX_GAIN = 0.08
CONTEXT_WIDTH_GAIN = 0.2
# Before any learning the spread is this much of the usual change, as a logarithm.
FIRST_LOG_SPREAD = -0.45
# The neighbours' change is a forecast already, so it counts from the start.
FIRST_NEIGHBOURS_MIX = 0.6

# Each quantile's distance from the median is a sum of positive gaps, so quantiles cannot cross.
_gap = np.arange(len(PROBABILITIES) - 1)[:, None]
_quantile = np.arange(len(PROBABILITIES))
_GAPS_TO_QUANTILES = torch.tensor(np.diff(LAPLACE)[:, None] * ((_gap < _quantile) * 1.0 - (_gap < MEDIAN)))


def initial_weights(cell: str, example: Features, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Random weights that forecast persistence."""
    inner = CELLS[cell].matrices * WIDTH
    moves = example.moves.shape[-1]
    matrices = {
        "context": (example.context.shape[-1], EMBEDDING),
        "step": (example.steps.shape[-1], EMBEDDING),
        "cell_input": (EMBEDDING, inner),
        "cell_recurrent": (WIDTH, inner),
        "head_cell": (WIDTH, WIDTH),
        "head_step": (EMBEDDING, WIDTH),
    }
    zeros = {
        "step_bias": (1, EMBEDDING),
        "cell_bias": (CELLS[cell].biases, WIDTH),
        "head_bias": (1, WIDTH),
        "output": (WIDTH, moves + len(PROBABILITIES)),
        "output_bias": (1, moves + len(PROBABILITIES)),
        # Two paths round the cell. Each has a part for all leads and a part that fades with the lead.
        "mix_bias": (2, moves),
        "context_width": (example.context.shape[-1], 2),
    }
    weights = {name: random.normal(0, (2 * size[0]) ** -0.5, (MEMBERS, *size)) for name, size in matrices.items()}
    weights |= {name: np.zeros((MEMBERS, *size)) for name, size in zeros.items()}
    weights["mix_bias"][:, 0, PERSISTENCE_MOVE] = 1
    weights["mix_bias"][:, 0, NEIGHBOURS_MOVE:] = FIRST_NEIGHBOURS_MIX
    return {name: values.astype(np.float32) for name, values in weights.items()}


def forward(
    cell: str, weights: dict[str, Tensor], context: Tensor, steps: Tensor, moves: Tensor, noise: Tensor | float = 0.0
) -> Tensor:
    """Quantiles of the change (member, lead, window, quantile), from features laid out as (member, step, window, ...).

    Only the cell sees `noise` on the context: the linear path to the width has too few weights to learn by heart.
    """
    members, length, count, _ = steps.shape
    summary = torch.baddbmm(weights["step_bias"], context + noise, weights["context"])
    embedded = silu(torch.bmm(steps.flatten(1, 2), weights["step"]).view(members, length, count, -1) + summary[:, None])
    driven = torch.bmm(embedded.flatten(1, 2), weights["cell_input"]).view(members, length, count, -1)

    biases = weights["cell_bias"].split(1, dim=1)
    outputs = []
    state: tuple[Tensor, ...] = (steps.new_zeros(members, count, WIDTH),) * 2
    for step in driven.unbind(1):
        state = CELLS[cell].update(step, torch.bmm(state[0], weights["cell_recurrent"]), biases, state)
        outputs.append(state[0])

    head = torch.baddbmm(weights["head_bias"], torch.cat(outputs[PAST_STEPS:], dim=1), weights["head_cell"])
    head = silu(torch.baddbmm(head, embedded[:, PAST_STEPS:].flatten(1, 2), weights["head_step"]))
    output = torch.baddbmm(weights["output_bias"], head, weights["output"]).view(*moves.shape[:-1], -1)
    mix, width, gaps = output.split([moves.shape[-1], 1, len(PROBABILITIES) - 1], dim=-1)

    nearness = torch.arange(1, moves.shape[1] + 1, dtype=steps.dtype)[:, None, None] ** -1
    lasting, fading = weights["mix_bias"][:, None].split(1, dim=2)
    mix = CELL_MIX_GAIN * mix + (lasting + fading * nearness.sqrt())
    lasting, fading = torch.bmm(context, weights["context_width"])[:, None].split(1, dim=-1)
    width = width + CONTEXT_WIDTH_GAIN * (lasting + fading * nearness) + FIRST_LOG_SPREAD
    spread = (gaps + width).clamp(-8, 4).exp() @ _GAPS_TO_QUANTILES.to(steps.dtype)
    return torch.addcmul((mix * moves).sum(-1, keepdim=True), moves[..., :1], spread)


def predict(models: Sequence[Model], windows: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Quantiles (lead, quantile) of the share of capacity, for each window of `Inputs.read` by its own model."""
    groups: dict[tuple[ModelSpec, bool], list[int]] = {}
    for place, model in enumerate(models):
        groups.setdefault((model.spec, model.inputs.has_neighbours), []).append(place)
    quantiles: dict[int, np.ndarray] = {}
    with one_thread(), torch.inference_mode():
        for places in groups.values():
            for start in range(0, len(places), CHUNK):
                chunk = places[start : start + CHUNK]
                given = _predict_alike(
                    [models[place] for place in chunk], np.stack([windows[place] for place in chunk])
                )
                quantiles.update(zip(chunk, given, strict=True))
    return [quantiles[place] for place in range(len(models))]


def _predict_alike(models: list[Model], windows: np.ndarray) -> np.ndarray:
    """Sums run in double precision and are then rounded, so that a forecast does not depend on its batch."""
    spec = models[0].spec
    seen = features(windows, np.stack([model.usual_change for model in models]), spec.kind)
    owners = models[:1] if all(model is models[0] for model in models) else models
    weights = {
        name: torch.from_numpy(np.concatenate([owner.weights[name] for owner in owners], dtype=float))
        for name in models[0].weights
    }

    def for_members(values: np.ndarray) -> Tensor:
        by_owner = torch.from_numpy(values).unflatten(0, (len(owners), -1)).movedim(1, -2)
        return by_owner.double().repeat_interleave(MEMBERS, dim=0)

    changes = forward(spec.cell, weights, *map(for_members, seen[:3])).unflatten(0, (len(owners), MEMBERS)).mean(1)
    return changes.movedim(-2, 1).flatten(0, 1).float().numpy() + seen.now[:, None, None]


@contextmanager
def one_thread() -> Iterator[None]:
    """These matrices are too small to share out, and one thread gives the same sums on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
