"""Incidents: how a group's signs of trouble, step by step, become a few things to deal with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rampwatch.models.durations import HOUR_S, MINUTE_S
from rampwatch.models.ramps.episodes import DATA, RAMP

# How long an incident outlives its last sign, so that one storm or one failing link is one incident.
QUIET_S = {RAMP: 30 * MINUTE_S, DATA: HOUR_S}
# A site is named if its part is at least this share of the largest part.
MIN_PART_SHARE = 0.05


class OpenIncident(NamedTuple):
    """A sign at one step, or the run of such signs so far."""

    kind: str
    # None for `data`.
    direction: str | None
    # The step that first showed it; with kind and direction, its identity.
    opened_s: int
    start_s: int
    last_sign_s: int
    critical: bool
    # The furthest change of power or the capacity that is hidden, and each site's part in it.
    size_mw: float
    parts_mw: dict[str, float]
    # False while only single members have moved, and the group as a whole has not.
    is_whole_group: bool = True


def carry_on(
    incidents: Sequence[OpenIncident], signs: Sequence[OpenIncident], time_s: int, step_s: int
) -> tuple[OpenIncident, ...]:
    """The incidents that are open after the step at `time_s`, given those before it and the signs that it shows."""
    fresh = {sign[:2]: sign for sign in signs}
    still_open = []
    for incident in incidents:
        quiet_s = time_s - incident.last_sign_s
        if incident[:2] in fresh and (incident.kind == DATA or quiet_s <= QUIET_S[incident.kind] + step_s):
            still_open.append(_joined(incident, fresh.pop(incident[:2])))
        elif quiet_s < QUIET_S[incident.kind]:
            still_open.append(incident)
    return (*still_open, *fresh.values())


def largest_parts_mw(
    names: Sequence[str], parts_mw: np.ndarray, sign: int, at_most: int, min_share: float = MIN_PART_SHARE
) -> dict[str, float]:
    """The sites whose part goes the way of `sign` and is worth naming, largest first."""
    sizes_mw = sign * parts_mw
    order = np.argsort(-sizes_mw, kind="stable")[:at_most].tolist()
    least_mw = max(min_share * sizes_mw[order[0]], 1e-9)
    return {names[site]: round(float(parts_mw[site]), 3) for site in order if sizes_mw[site] >= least_mw}


def _joined(incident: OpenIncident, sign: OpenIncident) -> OpenIncident:
    if sign.kind == DATA:
        # It may last for weeks, so it says what is hidden now, and can turn critical more than once.
        return sign._replace(opened_s=incident.opened_s, start_s=incident.start_s)
    strongest = max(incident, sign, key=lambda one: (one.is_whole_group, abs(one.size_mw)))
    return strongest._replace(
        opened_s=incident.opened_s,
        start_s=incident.start_s,
        last_sign_s=sign.last_sign_s,
        critical=incident.critical or sign.critical,
    )
