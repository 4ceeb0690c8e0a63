"""Operators' and authors' definitions of a ramp event (Eltohamy et al., Table 1)."""

from difflib import get_close_matches
from typing import Literal, NamedTuple

from rampwatch.models.durations import HOUR_S, MINUTE_S
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.ramps.detect.events import Threshold

# Stands in where an author sets no limit on the duration.
ANY_DURATION_S = 24 * HOUR_S
NEVER = Threshold(mw=float("inf"))


class Preset(NamedTuple):
    up: Threshold
    down: Threshold
    window_s: int
    # `range` where the change may take any time up to the window.
    method: Literal["endpoint", "range"] = "endpoint"


def _shares(up: float, down: float, window_s: int, method: Literal["endpoint", "range"] = "endpoint") -> Preset:
    return Preset(Threshold(up), Threshold(down), window_s, method)


def _megawatts(mw: float, window_s: int) -> Preset:
    return Preset(Threshold(mw=mw), Threshold(mw=mw), window_s)


PRESETS = {
    "cutler-3h": _shares(0.75, 0.75, 3 * HOUR_S),
    "cutler-1h": _shares(0.65, 0.65, HOUR_S),
    "potter": _shares(0.10, 0.10, HOUR_S),
    "greaves": _shares(0.50, 0.50, 4 * HOUR_S),
    "deppe": _shares(0.50, 0.50, 4 * HOUR_S, "range"),
    "bradford": _shares(0.20, 0.20, HOUR_S),
    "bossavy": _shares(0.50, 0.50, ANY_DURATION_S, "range"),
    # The table gives 10-12 % and 15-20 %; these are the lower ends.
    "kamath-30min": _shares(0.10, 0.10, 30 * MINUTE_S),
    "kamath-1h": _shares(0.15, 0.15, HOUR_S),
    # The threshold is the deviation of the site's own hourly changes.
    "gallego": Preset(Threshold(), Threshold(), HOUR_S),
    "zareipour": _shares(0.50, 0.50, 10 * MINUTE_S),
    "girard": _shares(0.30, 0.30, ANY_DURATION_S, "range"),
    "yang": _shares(0.15, 0.15, HOUR_S),
    "fernandez": _shares(0.25, 0.25, 3 * HOUR_S),
    "suzuki": _shares(0.15, 0.15, 6 * HOUR_S),
    "revheim": _shares(0.30, 0.30, 3 * HOUR_S),
    "heckenbergerova": _shares(0.50, 0.50, 5 * HOUR_S),
    "wellby": _shares(0.60, 0.60, HOUR_S),
    "abuella": _shares(0.40, 0.40, HOUR_S),
    "gan": _shares(0.40, 0.30, ANY_DURATION_S, "range"),
    "ren-5min": _shares(0.01, 0.01, 5 * MINUTE_S),
    "ren-15min": _shares(0.03, 0.03, 15 * MINUTE_S),
    "ren-30min": _shares(0.07, 0.07, 30 * MINUTE_S),
    "ren-1h": _shares(0.15, 0.15, HOUR_S),
    "cui": _shares(0.20, 0.15, 4 * HOUR_S, "range"),
    "cui-symmetric": _shares(0.20, 0.20, 4 * HOUR_S, "range"),
    "cui-load": _shares(0.05, 0.07, 4 * HOUR_S, "range"),
    "cui-load-symmetric": _shares(0.05, 0.05, 4 * HOUR_S, "range"),
    "cutler-200mw": _megawatts(200, 30 * MINUTE_S),
    "cutler-150mw": _megawatts(150, 30 * MINUTE_S),
    "cutler-75mw": _megawatts(75, 30 * MINUTE_S),
    "cutler-150mw-down": Preset(NEVER, Threshold(mw=150), 5 * MINUTE_S),
}
# Each kind of site names its usual definition.
PRESETS |= {"wind": PRESETS["cui"], "solar": PRESETS["cui"], "load": PRESETS["cui-load"]}
PRESETS["net-load"] = PRESETS["cui-load"]


def preset_named(name: str) -> Preset:
    plain = name.strip().lower().replace("_", "-")
    if plain not in PRESETS:
        likely = get_close_matches(plain, PRESETS, n=1)
        guess = f"did you mean {likely[0]}? Otherwise " if likely else ""
        raise UnusableDataError(f"preset {name!r} is not known; {guess}choose from {', '.join(sorted(PRESETS))}")
    return PRESETS[plain]
