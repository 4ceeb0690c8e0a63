"""The futures that a plan looks at, as a tree: each node is one step of one future, and all grow from the present."""

from typing import NamedTuple

import numpy as np

# Falls cost far more than rises, so scenarios lie closer together in the lower tail, and each counts for less there.
TAIL_POWER = 1.5
# Enough for the firm path to be planned well, and too little for it to sway the set-point.
FIRM_WEIGHT = 0.01


def scenario_chances(count: int) -> np.ndarray:
    """The probability of each scenario, from the one that starts lowest to the one that starts highest."""
    return np.diff(np.linspace(0, 1, count + 1) ** TAIL_POWER)


class ScenarioTree(NamedTuple):
    """The nodes are the steps of the firm path, and then those of each scenario."""

    steps: int
    scenarios: int = 0

    @property
    def size(self) -> int:
        return self.steps * (1 + self.scenarios)

    @property
    def depths(self) -> np.ndarray:
        """Each node's step."""
        return np.arange(self.size) % self.steps

    @property
    def first_nodes(self) -> np.ndarray:
        """The first node of the firm path, and then of each scenario."""
        return np.arange(0, self.size, self.steps)

    @property
    def weights(self) -> np.ndarray:
        """Each node's probability."""
        paths = np.append(FIRM_WEIGHT, scenario_chances(self.scenarios))
        return np.repeat(paths / paths.sum(), self.steps)
