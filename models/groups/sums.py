"""A group's series, step by step, from its members' checked readings.

A change is the sum of the changes of the members that are believed at both ends. It is never the difference of two
totals, so a meter that goes silent or comes back moves nothing.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from rampwatch.models.durations import DAY_S, HOUR_S
from rampwatch.models.groups.incidents import OpenIncident
from rampwatch.models.ramps import sun

# One member at one step. Power and level are NaN unless the reading is believed.
MEMBER = np.dtype(
    [
        ("power_mw", "<f8"),
        ("level_mw", "<f8"),
        ("capacity_mw", "<f8"),
        ("clear_share", "<f4"),
        # What planned work leaves available; infinite without any.
        ("limit_mw", "<f8"),
        ("reported", "?"),
        ("faulty", "?"),
        ("frozen", "?"),
        ("level_unknown", "?"),
        # The rest is filled in by `GroupSum.add`.
        ("asleep", "?"),
        # The power if it is believed, and otherwise what stands in for it in the total.
        ("estimate_mw", "<f8"),
        # The latest steps at which it reported or slept, reported, and was frozen.
        ("accounted_s", "<i8"),
        ("reported_s", "<i8"),
        ("frozen_s", "<i8"),
    ]
)

# A solar site that falls silent below this share of its capacity is taken to sleep, for at most a long night.
TWILIGHT_SHARE = 0.1
LONGEST_NIGHT_S = 18 * HOUR_S
# An earlier day's move is taken for the sun's up to this many times the clear sky's own.
CLEAR_SKY_MARGIN = 2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Members:
    """What the settings say of each member, in the order of `names`."""

    names: list[str]
    signs: np.ndarray
    kinds: np.ndarray
    capacities_mw: np.ndarray
    silence_limits_s: np.ndarray


@dataclass(slots=True)
class Total:
    """The group at one step."""

    time_s: int
    members: np.ndarray
    # False for history, which raises nothing.
    is_live: bool
    power_mw: float = 0.0
    level_mw: float = 0.0
    capacity_mw: float = 0.0
    coverage: float = 0.0
    # The one-step changes added up. Unlike the total it never jumps, but it drifts.
    continuous_mw: float = 0.0
    # The known changes of level that end here, by interval in seconds.
    changes_mw: dict[int, float] = field(default_factory=dict)
    incidents: tuple[OpenIncident, ...] = ()


def absent(count: int) -> np.ndarray:
    """So many members with no reading."""
    members = np.zeros(count, MEMBER)
    members[["power_mw", "level_mw", "capacity_mw", "clear_share", "limit_mw"]] = (*[np.nan] * 4, np.inf)
    return members


def weights_mw(members: np.ndarray) -> np.ndarray:
    """What each member counts for in the coverage: its capacity, less what is out by plan."""
    return np.minimum(members["capacity_mw"], members["limit_mw"])


def is_known(members: np.ndarray) -> np.ndarray:
    return ~np.isnan(members["power_mw"]) | members["asleep"]


def share_of(chosen: np.ndarray, weights: np.ndarray) -> float:
    whole = weights.sum()
    return float(weights[chosen].sum() / whole) if whole else 1.0


class GroupSum:
    """The recent steps of one group. `capacity_mw` fixes its capacity, which otherwise follows the members'."""

    def __init__(
        self,
        members: Members,
        step_s: int,
        intervals_s: tuple[int, ...],
        min_coverage: float,
        capacity_mw: float | None,
    ) -> None:
        self.members = members
        self.totals: dict[int, Total] = {}
        self._step_s = step_s
        self._intervals_s = intervals_s
        self._min_coverage = min_coverage
        self._capacity_mw = capacity_mw
        self._solar = members.kinds == "solar"
        self._has_solar = bool(self._solar.any())
        # A net load is watched as it is: its evening ramp is the sun's doing, and must be met all the same.
        self._excuses_sun = self._has_solar and not (members.signs < 0).any() and "load" not in "".join(members.kinds)

    def add(self, time_s: int, members: np.ndarray, before: Total | None, is_live: bool) -> Total:
        """Add up a step, in place of any earlier sum of it. `before` is the step that precedes it."""
        self._carry_over(time_s, members, before)
        signs = self.members.signs
        total = self.totals[time_s] = Total(time_s, members, is_live)
        total.power_mw = float(signs @ members["estimate_mw"])
        held_back_mw = members["level_mw"] - members["power_mw"]
        total.level_mw = total.power_mw + float(signs @ np.where(np.isnan(held_back_mw), 0, held_back_mw))
        total.capacity_mw = self._capacity_mw or float(members["capacity_mw"][signs > 0].sum())
        total.coverage = share_of(is_known(members), weights_mw(members))
        for interval_s in self._intervals_s:
            if (change_mw := self._sum_of_changes(time_s - interval_s, time_s, "level_mw")) is not None:
                total.changes_mw[interval_s] = change_mw
        total.continuous_mw = total.level_mw
        if before:
            change_mw = total.changes_mw.get(self._step_s)
            if change_mw is None:
                change_mw = float(self._changes_mw(before, total, "level_mw").sum())
            total.continuous_mw = before.continuous_mw + change_mw
        return total

    def is_enough(self, coverage: float) -> bool:
        return coverage >= self._min_coverage - _ROUNDING

    def is_covered(self, time_s: int) -> bool:
        return time_s not in self.totals or self.is_enough(self.totals[time_s].coverage)

    def change_mw(self, start_s: int, end_s: int) -> float | None:
        """The change of available power over one of the group's intervals."""
        return self.totals[end_s].changes_mw.get(end_s - start_s) if end_s in self.totals else None

    def move_mw(self, start_s: int, end_s: int) -> float | None:
        """The change of metered power, from the first step since `start_s` that has enough in common with the end."""
        if (move_mw := self._sum_of_changes(start_s, end_s, "power_mw")) is not None:
            return move_mw
        return self._sum_of_changes(self._comparable_start_s(start_s, end_s), end_s, "power_mw")

    def continuous_mw(self, time_s: int) -> float:
        return self.totals[time_s].continuous_mw

    def moves_mw(self, start_s: int, end_s: int) -> np.ndarray:
        """Each member's part in `move_mw`, however low the coverage."""
        if start_s not in self.totals:
            return np.zeros(len(self.members.names))
        return self._changes_mw(self.totals[self._comparable_start_s(start_s, end_s)], self.totals[end_s], "power_mw")

    def own_moves_mw(self, start_s: int, end_s: int, at_least_mw: float) -> np.ndarray:
        """Each member's move, if it reaches `at_least_mw` without the sun's part; otherwise zero.

        The sun's part counts only where it moves a net load that far too, as in the evening.
        A member that was not believed at `start_s` counts from its first believed reading since.
        """
        end = self.totals[end_s]
        moves_mw = np.zeros(len(end.members))
        unmeasured = ~np.isnan(end.members["power_mw"])
        for time_s in range(start_s, end_s, self._step_s):
            if start := self.totals.get(time_s):
                moves_mw += unmeasured * self._changes_mw(start, end, "power_mw")
                unmeasured &= np.isnan(start.members["power_mw"])
                if not unmeasured.any():
                    break
        least_mw = at_least_mw * (1 - _ROUNDING)
        whole_mw = moves_mw.sum()
        for member in np.flatnonzero(self._solar & (np.abs(moves_mw) >= least_mw)).tolist():
            moves_net_load = not self._excuses_sun and np.sign(moves_mw[member]) * whole_mw >= least_mw
            if not moves_net_load:
                moves_mw[member] = self._beyond_sun_mw([member], moves_mw[member], start_s, end_s)
        return np.where(np.abs(moves_mw) >= least_mw, moves_mw, 0.0)

    def beyond_sun(self, change: float, start_s: int, end_s: int) -> float:
        """The part of the group's change that is not the sun's own rise and fall, in shares of its capacity."""
        if not self._excuses_sun or start_s not in self.totals:
            return change
        moves_mw = self.moves_mw(start_s, end_s)
        parks = np.flatnonzero(self._solar).tolist()
        left_mw = moves_mw[~self._solar].sum() + self._beyond_sun_mw(parks, moves_mw[parks].sum(), start_s, end_s)
        return float(np.clip(left_mw / self.totals[end_s].capacity_mw, min(change, 0), max(change, 0)))

    def may_sleep(self, total: Total) -> np.ndarray:
        """The solar sites whose silence after this step would be taken for the night."""
        members = total.members
        return self._solar & is_known(members) & (members["estimate_mw"] <= TWILIGHT_SHARE * members["capacity_mw"])

    def hidden_mw(self, total: Total, at_once: bool) -> np.ndarray:
        """Each member's capacity if it has a fault or is silent: past its limit, unless silence counts `at_once`."""
        members = total.members
        silent_s = total.time_s - members["accounted_s"]
        is_silent = silent_s > 0 if at_once else silent_s >= self.members.silence_limits_s
        return weights_mw(members) * (members["faulty"] | is_silent)

    def _comparable_start_s(self, start_s: int, end_s: int) -> int:
        """Otherwise a group would be blind for a whole window after its members came back, or a large one joined."""
        if start_s not in self.totals or end_s not in self.totals or not self.is_covered(end_s):
            return start_s
        later_s = range(start_s, end_s, self._step_s)
        return next((time_s for time_s in later_s if self._have_enough_in_common(time_s, end_s)), start_s)

    def _have_enough_in_common(self, start_s: int, end_s: int) -> bool:
        start = self.totals.get(start_s)
        end = self.totals.get(end_s)
        if start is None or end is None:
            return False
        known = is_known(start.members) & is_known(end.members) & (end.members["frozen_s"] <= start_s)
        if known.all():
            return True
        return self.is_enough(share_of(known, np.minimum(weights_mw(end.members), start.members["limit_mw"])))

    def _sum_of_changes(self, start_s: int, end_s: int, column: str) -> float | None:
        if not self._have_enough_in_common(start_s, end_s):
            return None
        return float(self._changes_mw(self.totals[start_s], self.totals[end_s], column).sum())

    def _changes_mw(self, start: Total, end: Total, column: str) -> np.ndarray:
        """Signed, and zero where unknown. Clipping both ends to the planned limits leaves planned work out."""
        limits_mw = np.minimum(start.members["limit_mw"], end.members["limit_mw"])
        changes_mw = np.minimum(end.members[column], limits_mw) - np.minimum(start.members[column], limits_mw)
        # A flatline's first readings were believed, but the jump from them is the meter's.
        changes_mw[np.isnan(changes_mw) | (end.members["frozen_s"] > start.time_s)] = 0.0
        return self.members.signs * changes_mw

    def _beyond_sun_mw(self, parks: list[int], move_mw: float, start_s: int, end_s: int) -> float:
        """What the clouds did to these solar sites, but no more than their move exceeds the last two days' sun.

        A learnt clear sky lags the season, and that error does not average out over sites as their clouds do.
        """
        way = np.sign(move_mw)
        by_clouds_mw = sun.beyond_sun(move_mw, sum(self._by_clouds_mw(park, start_s, end_s) for park in parks))
        if not by_clouds_mw or start_s not in self.totals:
            return by_clouds_mw
        start = self.totals[start_s].members[parks]
        end = self.totals[end_s].members[parks]
        clear_mw = np.nansum(
            self.members.signs[parks] * end["capacity_mw"] * (end["clear_share"] - start["clear_share"])
        )
        earlier_s = [back_s for back_s in (DAY_S, 2 * DAY_S) if end_s - back_s in self.totals]
        earlier_mw = [way * self.moves_mw(start_s - back_s, end_s - back_s)[parks].sum() for back_s in earlier_s]
        usual_mw = max(0, min(max(earlier_mw, default=0), CLEAR_SKY_MARGIN * way * clear_mw))
        return way * min(abs(by_clouds_mw), max(0, abs(move_mw) - usual_mw))

    def _by_clouds_mw(self, member: int, start_s: int, end_s: int) -> float:
        shares = []
        for time_s in range(start_s, end_s + 1, self._step_s):
            if total := self.totals.get(time_s):
                power_mw, _, capacity_mw, clear_share = total.members[member].item()[:4]
                if not np.isnan(power_mw):
                    shares.append((time_s, power_mw / capacity_mw, None if np.isnan(clear_share) else clear_share))
        by_clouds = sum(
            sun.cloud_change(before, after, clear_before, clear_after, after_s - before_s)
            for (before_s, before, clear_before), (after_s, after, clear_after) in pairwise(shares)
        )
        return self.members.signs[member] * by_clouds * self.totals[end_s].members["capacity_mw"][member]

    def _carry_over(self, time_s: int, members: np.ndarray, before: Total | None) -> None:
        earlier = before.members if before else self._before_first(time_s)
        reported = members["reported"]
        members["frozen_s"] = np.where(members["frozen"], time_s, earlier["frozen_s"])
        members["reported_s"] = members["accounted_s"] = time_s
        members["estimate_mw"] = members["power_mw"]
        unbelieved = np.isnan(members["power_mw"])
        if not unbelieved.any():
            return
        members["capacity_mw"] = np.where(reported, members["capacity_mw"], earlier["capacity_mw"])
        members["reported_s"] = np.where(reported, time_s, earlier["reported_s"])
        if self._has_solar:
            members["asleep"] = ~reported & self._is_night(time_s, before, earlier)
        is_excused = reported | members["asleep"] | (members["limit_mw"] == 0)
        members["accounted_s"] = np.where(is_excused, time_s, earlier["accounted_s"])
        members["estimate_mw"][unbelieved] = self._estimates_mw(members, earlier)[unbelieved]

    def _before_first(self, time_s: int) -> np.ndarray:
        members = absent(len(self.members.names))
        members["capacity_mw"] = self.members.capacities_mw
        members["reported_s"] = members["accounted_s"] = time_s - self._step_s
        return members

    def _is_night(self, time_s: int, before: Total | None, earlier: np.ndarray) -> np.ndarray:
        is_night = (self.may_sleep(before) if before else self._solar) & (
            time_s - earlier["reported_s"] <= LONGEST_NIGHT_S
        )
        if yesterday := self.totals.get(time_s - DAY_S):
            is_night &= ~(yesterday.members["power_mw"] > TWILIGHT_SHARE * yesterday.members["capacity_mw"])
        return is_night

    def _estimates_mw(self, members: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """A missing member goes on from its last value, and moves as the others of its kind do."""
        capacities_mw = members["capacity_mw"]
        changes_mw = members["power_mw"] - earlier["power_mw"]
        measured = ~np.isnan(changes_mw)
        estimates_mw = earlier["estimate_mw"].copy()
        for kind in set(self.members.kinds[np.isnan(members["power_mw"])].tolist()):
            of_kind = self.members.kinds == kind
            if (peers := of_kind & measured).any():
                # A plant that has never reported, or is at rest, may not be running. A frozen one may be at a limit.
                follows = of_kind & (earlier["estimate_mw"] != 0) & ~members["frozen"]
                estimates_mw += follows * capacities_mw * changes_mw[peers].sum() / capacities_mw[peers].sum()
        lowest_mw = np.where(self.members.kinds == "net-load", -capacities_mw, np.minimum(earlier["estimate_mw"], 0))
        highest_mw = np.minimum(np.maximum(capacities_mw, earlier["estimate_mw"]), members["limit_mw"])
        return np.where(members["asleep"], 0.0, np.minimum(np.maximum(estimates_mw, lowest_mw), highest_mw))
