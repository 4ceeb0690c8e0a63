"""The futures that a plan looks at, as a tree: each node is one step of one future, and node 0 is shared by all."""

from typing import NamedTuple

import numpy as np

# Falls cost far more than rises, so scenarios lie closer together in the lower tail, and each counts for less there.
TAIL_POWER = 1.6
# Enough for the firm path to be planned well, and too little for it to sway the shared step.
FIRM_WEIGHT = 0.01


def scenario_chances(count: int) -> np.ndarray:
    """The probability of each scenario, from the one that starts lowest to the one that starts highest."""
    return np.diff(np.linspace(0, 1, count + 1) ** TAIL_POWER)


class ScenarioTree(NamedTuple):
    """Node 0 is followed by the rest of the firm path, and then by the rest of each scenario."""

    steps: int
    scenarios: int = 0

    @property
    def size(self) -> int:
        return 1 + (self.steps - 1) * (1 + self.scenarios)

    @property
    def depths(self) -> np.ndarray:
        """Each node's step."""
        return np.concatenate([[0], np.tile(np.arange(1, self.steps), 1 + self.scenarios)])

    @property
    def parents(self) -> np.ndarray:
        """The node before each node but the first."""
        return np.where(self.depths[1:] == 1, 0, np.arange(self.size - 1))

    @property
    def weights(self) -> np.ndarray:
        """Each node's probability."""
        paths = np.append(FIRM_WEIGHT, scenario_chances(self.scenarios))
        return np.append(1, np.repeat(paths / paths.sum(), self.steps - 1))
