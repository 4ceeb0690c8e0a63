"""Episodes: how signs of trouble, reading by reading, become a few alerts that do not chatter."""

from typing import NamedTuple

from rampwatch.models.durations import HOUR_S, MINUTE_S

RIF = "rif"
RAMP = "ramp"
DATA = "data"
UP = "up"
DOWN = "down"
GAP = "gap"
STALE = "stale"
FUTURE = "future"
CURTAILMENT = "curtailment"
OUTAGE = "outage"
UNVERIFIED = "unverified"

# A `ramp` episode stays open while the change is above this share of its threshold.
HYSTERESIS = 0.5
# How long an episode outlives its last sign. Any other kind ends with the first reading that shows none.
_QUIET_S = {
    (RIF, UP): HOUR_S,
    (RIF, DOWN): HOUR_S,
    (RAMP, UP): 30 * MINUTE_S,
    (RAMP, DOWN): 30 * MINUTE_S,
    (DATA, GAP): HOUR_S,
    (DATA, "out_of_range"): HOUR_S,
    (DATA, "dropout"): HOUR_S,
}


class Episode(NamedTuple):
    """A sign of trouble at one reading, or the run of such signs so far."""

    kind: str
    # A direction or, for a data fault, its reason.
    subject: str
    # The reading that first showed it; with kind and subject, its identity.
    opened_s: int
    start_s: int
    last_sign_s: int
    critical: bool = False
    # These describe its strongest sign.
    strength: float = 0.0
    change_mw: float | None = None
    interval_s: int = 0
    # A ramp's cause, or False for the weather. True, in state that was stored with one cause only, is curtailment.
    stored_cause: str | bool = False

    @property
    def cause(self) -> str | None:
        return CURTAILMENT if self.stored_cause is True else self.stored_cause or None

    @property
    def key(self) -> tuple[str, str, int]:
        return self[:3]


def advance_episodes(
    episodes: tuple[Episode, ...], signs: list[Episode], sustained: str | None, time_s: int, step_s: int
) -> tuple[Episode, ...]:
    """The episodes that are open after the reading at `time_s`, given those before it and the signs that it shows.

    `sustained` is the direction of a change too small to open a `ramp` episode but large enough to keep one open.
    """
    fresh = {sign[:2]: sign for sign in sorted(signs, key=lambda sign: sign.strength)}
    turned_from = DOWN if (RAMP, UP) in fresh else UP if (RAMP, DOWN) in fresh else None
    still_open = []
    for episode in episodes:
        trouble = episode[:2]
        quiet_s = time_s - episode.last_sign_s
        allowed_s = _QUIET_S.get(trouble, 0)
        if trouble in fresh and (quiet_s <= allowed_s + step_s or not allowed_s):
            still_open.append(_joined(episode, fresh.pop(trouble)))
        elif trouble == (RAMP, sustained):
            still_open.append(episode._replace(last_sign_s=time_s))
        elif quiet_s < allowed_s and trouble != (RAMP, turned_from):
            still_open.append(episode)
    return (*still_open, *fresh.values())


def with_confirmed(episodes: tuple[Episode, ...], sign: Episode) -> tuple[Episode, ...]:
    """The episodes after a ramp has been confirmed inside a step, which ends one in the other direction."""
    others = [episode for episode in episodes if episode.kind != RAMP]
    same = [_joined(episode, sign) for episode in episodes if episode[:2] == sign[:2]]
    return (*others, *(same or [sign]))


def _joined(episode: Episode, sign: Episode) -> Episode:
    # A trip outranks planned work, however large that was.
    is_stronger = (sign.stored_cause != OUTAGE, sign.strength) > (episode.stored_cause != OUTAGE, episode.strength)
    strongest = sign if is_stronger else episode
    return Episode(*episode[:4], sign.last_sign_s, episode.critical or sign.critical, *strongest[6:])
