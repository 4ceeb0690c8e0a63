"""What one step of a group shows that opens an incident, or keeps one open."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rampwatch.models.groups.incidents import OpenIncident, largest_parts_mw
from rampwatch.models.groups.sums import GroupSum, Total, share_of, weights_mw
from rampwatch.models.ramps.episodes import DATA, DOWN, RAMP, UP, Episode

MAX_RAMP_SITES = 20
MAX_DATA_SITES = 200

_SIGNS = {UP: 1, DOWN: -1}


@dataclass(frozen=True)
class IncidentRules:
    step_s: int
    window_s: int
    # Shares of the group's capacity: what one member must move or faults hide, and the thresholds by direction.
    incident_share: float
    thresholds: dict[str, float]


def signs_at(
    total: Total, sums: GroupSum, episodes: Sequence[Episode], before: Sequence[OpenIncident], rules: IncidentRules
) -> list[OpenIncident]:
    """`episodes` are the group's own open alerts, and `before` the incidents that were open a step ago."""
    time_s = total.time_s
    least_mw = rules.incident_share * total.capacity_mw
    own_moves_mw = sums.own_moves_mw(time_s - rules.window_s, time_s, least_mw)
    signs = []
    for direction, sign in _SIGNS.items():
        episode = next((episode for episode in episodes if episode[:2] == (RAMP, direction)), None)
        if episode:
            signs.append(_group_ramp(time_s, sums, episode, _open_of(before, RAMP, direction)))
        elif (moved := sign * own_moves_mw > 0).any():
            signs.append(_member_ramp(total, sums, own_moves_mw * moved, direction, rules))
    hidden_mw = sums.hidden_mw(total, at_once=False)
    if hidden_mw.sum() >= least_mw:
        signs.append(_faults(total, sums, hidden_mw, rules.step_s))
    elif (faults := _open_of(before, DATA, None)) and sums.hidden_mw(total, at_once=True).sum() >= least_mw:
        # A link that keeps failing is still the same trouble.
        signs.append(faults._replace(last_sign_s=time_s))
    return signs


def _open_of(incidents: Sequence[OpenIncident], kind: str, direction: str | None) -> OpenIncident | None:
    return next((incident for incident in incidents if incident[:2] == (kind, direction)), None)


def _group_ramp(time_s: int, sums: GroupSum, episode: Episode, incident: OpenIncident | None) -> OpenIncident:
    """The move since the incident began, where that is known and further than the alert's own."""
    sign = _SIGNS[episode.subject]
    start_s = incident.start_s if incident else episode.start_s
    size_mw = sums.move_mw(start_s, time_s)
    measured_from_s = start_s
    if size_mw is None or sign * size_mw < sign * (episode.change_mw or 0):
        size_mw = episode.change_mw or 0.0
        measured_from_s = time_s - episode.interval_s
    parts_mw = largest_parts_mw(sums.members.names, sums.moves_mw(measured_from_s, time_s), sign, MAX_RAMP_SITES)
    # The alert has outlived its own last sign by some time already.
    last_sign_s = max(episode.last_sign_s, incident.last_sign_s if incident else 0)
    return OpenIncident(RAMP, episode.subject, time_s, start_s, last_sign_s, episode.critical, size_mw, parts_mw)


def _member_ramp(
    total: Total, sums: GroupSum, moves_mw: np.ndarray, direction: str, rules: IncidentRules
) -> OpenIncident:
    time_s = total.time_s
    critical = bool(np.abs(moves_mw).max() > 2 * rules.thresholds[direction] * total.capacity_mw)
    parts_mw = largest_parts_mw(sums.members.names, moves_mw, _SIGNS[direction], MAX_RAMP_SITES)
    size_mw = float(moves_mw.sum())
    start_s = time_s - rules.window_s
    return OpenIncident(RAMP, direction, time_s, start_s, time_s, critical, size_mw, parts_mw, is_whole_group=False)


def _faults(total: Total, sums: GroupSum, hidden_mw: np.ndarray, step_s: int) -> OpenIncident:
    """It is critical when so much is hidden that the group's own ramps are unknown."""
    time_s = total.time_s
    hidden = hidden_mw > 0
    start_s = min(time_s, int(total.members["accounted_s"][hidden].max()) + step_s)
    critical = not sums.is_enough(share_of(~hidden, weights_mw(total.members)))
    parts_mw = largest_parts_mw(sums.members.names, hidden_mw, 1, MAX_DATA_SITES, 0)
    return OpenIncident(DATA, None, time_s, start_s, time_s, critical, float(hidden_mw.sum()), parts_mw)
