"""A group's recent movement, boiled down to a few inputs for each member's forecaster. The groups agent runs it."""

from collections.abc import Mapping, Sequence
from math import cos, radians

import numpy as np
from msgspec import Struct, msgpack

from rampwatch.agents.site import Site
from rampwatch.models.forecast.neighbours import Regression, usual_change
from rampwatch.streams.messages.readings import Neighbours

# A regression's cost grows with the square of its sites, so a larger group is cut into blocks.
MAX_BLOCK_SITES = 32
_LEVELS_PREFIX = "neighbours:"
_SUMS_PREFIX = "neighbours-sums:"


class _Levels(Struct, array_like=True):
    newest_step: int
    levels: bytes


class _Sums(Struct, array_like=True):
    step_s: int
    sites: list[str]
    steps_learnt: float
    learnt_until_step: int
    inputs_by_inputs: bytes
    inputs_by_targets: bytes


class Neighbourhood:
    """The sites of an outermost group. Those of one kind are each other's neighbours.

    `groups` gives the signs of the sites in that group and in each below it. A group whose sites all have neighbours
    gets the mean of their inputs, by capacity. Each block is stored as `neighbours:N` and `neighbours-sums:N`.
    """

    def __init__(
        self, members: Sequence[Site], groups: Mapping[str, Mapping[str, float]], stored: Mapping[str, bytes]
    ) -> None:
        self._step_s = members[0].step_s if members else 0
        kinds = sorted({site.kind for site in members})
        blocks = [block for kind in kinds for block in _blocks([site for site in members if site.kind == kind])]
        self._blocks = [[site.name for site in block] for block in blocks]
        self._regressions = [
            Regression.empty(len(block), usual_change(block[0].kind, self._step_s)) for block in blocks
        ]
        self._restore(stored)
        self._unused_fields = [name for name in stored if name.startswith((_LEVELS_PREFIX, _SUMS_PREFIX))]
        self._saved_until_step: dict[int, int] = {}
        self._is_saved = True

        sites = {site.name: site for block in blocks for site in block}
        summed = {
            name: signs
            for name, signs in groups.items()
            if all(sign > 0 and site in sites for site, sign in signs.items())
        }
        self._names = [*sites, *summed]
        weights = [[site.capacity_mw * (name in signs) for name, site in sites.items()] for signs in summed.values()]
        self._group_weights = np.array([np.divide(row, sum(row)) for row in weights]).reshape(len(summed), len(sites))

    def add(self, time_s: int, shares: Mapping[str, float]) -> dict[str, Neighbours]:
        """Take a step's believed shares of capacity, and give the inputs by site or group. An old step gives none."""
        if not self._blocks or (step := time_s // self._step_s) <= max(one.newest_step for one in self._regressions):
            return {}
        self._is_saved = False
        by_site = np.concatenate(
            [
                regression.add(step, np.array([shares.get(name, np.nan) for name in names]))
                for names, regression in zip(self._blocks, self._regressions, strict=True)
            ]
        )
        rows = np.concatenate([by_site, self._group_weights @ np.nan_to_num(by_site)]).tolist()
        return {name: Neighbours(time_s, row) for name, row in zip(self._names, rows, strict=True)}

    def changes(self) -> dict[str, bytes | None]:
        if self._is_saved:
            return {}
        changed: dict[str, bytes | None] = dict.fromkeys(self._unused_fields)
        for number, (names, regression) in enumerate(zip(self._blocks, self._regressions, strict=True)):
            levels = _Levels(regression.newest_step, _to_bytes(regression.levels))
            changed[f"{_LEVELS_PREFIX}{number}"] = msgpack.encode(levels)
            if self._saved_until_step.get(number) != regression.learnt_until_step:
                self._saved_until_step[number] = regression.learnt_until_step
                sums = _Sums(
                    self._step_s,
                    names,
                    regression.steps_learnt,
                    regression.learnt_until_step,
                    _to_bytes(regression.inputs_by_inputs),
                    _to_bytes(regression.inputs_by_targets),
                )
                changed[f"{_SUMS_PREFIX}{number}"] = msgpack.encode(sums)
        self._unused_fields = []
        self._is_saved = True
        return changed

    def _restore(self, stored: Mapping[str, bytes]) -> None:
        """Members may have joined or left, so each block goes on from the stored one that has most of its sites."""
        candidates = [
            (msgpack.decode(value, type=_Sums), stored[_LEVELS_PREFIX + name.removeprefix(_SUMS_PREFIX)])
            for name, value in sorted(stored.items())
            if name.startswith(_SUMS_PREFIX)
        ]
        candidates = [(sums, levels) for sums, levels in candidates if sums.step_s == self._step_s]
        for names, regression in zip(self._blocks, self._regressions, strict=True):
            shared = [[name for name in names if name in sums.sites] for sums, _ in candidates]
            if any(shared):
                kept = max(shared, key=len)
                sums, levels = candidates[shared.index(kept)]
                before = _decode(sums, msgpack.decode(levels, type=_Levels), regression.unit)
                regression.take_over(before, list(map(names.index, kept)), list(map(sums.sites.index, kept)))


def _blocks(sites: list[Site]) -> list[list[Site]]:
    """Halve the sites until each part is small enough: across their longer extent, or else in their given order."""
    if len(sites) <= MAX_BLOCK_SITES:
        return [sites] if len(sites) > 1 else []
    places = [(site.latitude, site.longitude) for site in sites]
    located = [(north, east * cos(radians(north))) for north, east in places if north is not None and east is not None]
    if len(located) == len(sites):
        along = np.array(located)[:, np.ptp(located, axis=0).argmax()]
        sites = [sites[place] for place in along.argsort(kind="stable")]
    middle = len(sites) // 2
    return _blocks(sites[:middle]) + _blocks(sites[middle:])


def _to_bytes(values: np.ndarray) -> bytes:
    return values.astype("<f4").tobytes()


def _decode(sums: _Sums, levels: _Levels, unit: float) -> Regression:
    regression = Regression.empty(len(sums.sites), unit)
    regression.levels.flat[:] = np.frombuffer(levels.levels, "<f4")
    regression.inputs_by_inputs.flat[:] = np.frombuffer(sums.inputs_by_inputs, "<f4")
    regression.inputs_by_targets.flat[:] = np.frombuffer(sums.inputs_by_targets, "<f4")
    regression.steps_learnt = sums.steps_learnt
    regression.newest_step = levels.newest_step
    regression.learnt_until_step = sums.learnt_until_step
    return regression
