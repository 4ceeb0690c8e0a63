"""What the ramps processor asks of a group, whose changes are sums over members and not differences of its total."""

from typing import Protocol

import numpy as np


class MemberSum(Protocol):
    def is_covered(self, time_s: int) -> bool:
        """Whether enough members have a believed reading. This takes the place of a site's quality checks."""

    def change_mw(self, start_s: int, end_s: int) -> float | None:
        """The change of level between two steps, for ramps, RIF and the reserve. None if it is unknown."""

    def move_mw(self, start_s: int, end_s: int) -> float | None:
        """The change of power between two steps, for `ramp` alerts. None if it is unknown."""

    def beyond_sun(self, change: float, start_s: int, end_s: int) -> float:
        """The part of a change that is not the sun's, in shares of capacity."""

    def continuous_mw(self, time_s: int) -> float:
        """A level that does not jump when a member comes or goes, for a chosen detector."""

    def past_ramps(self, interval_s: int) -> tuple[np.ndarray, np.ndarray]:
        """The start and signed size of each stored ramp, in time order, from which RIF is rebuilt."""
