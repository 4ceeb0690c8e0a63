"""Which readings can be believed. Files and live streams go through the same rules, one step at a time."""

from math import ceil
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from rampwatch.models.durations import DAY_S, HOUR_S
from rampwatch.models.ramps.sun import Sun

FLATLINE = "flatline"
OUT_OF_RANGE = "out_of_range"
NO_OUTPUT = "no_output"
DROPOUT = "dropout"
INTERPOLATED = "interpolated"
OUTPUT_AT_NIGHT = "output_at_night"
LOW_COVERAGE = "low_coverage"

LOWEST_SHARE = -0.05
HIGHEST_SHARE = 1.20
# Output this far below what was available is held back, whether or not a cap is reported.
HELD_BACK_SHARE = 0.02

FLATLINE_READINGS = 12
FLATLINE_SHARES = (0.02, 0.95)
# A site has rested at a ceiling when it gave this many equal readings near the top of its recent output.
CEILING_READINGS = 3
CEILING_MIN_SHARE = 0.2
CEILING_MIN_OF_PEAK = 0.8
PEAK_HALF_LIFE_S = 2 * DAY_S
# A farm's ceiling moves as turbines come and go, so several are remembered, each with a margin.
MAX_CEILINGS = 4
CEILING_MARGIN_SHARE = 0.02
# A meter can freeze at a ceiling too, and no wind stays above its rated speed for ever.
MAX_REST_S = 36 * HOUR_S
MAX_SOLAR_REST_S = 12 * HOUR_S
# A meter that thaws jumps to the true value, while a farm leaves its ceiling gently.
THAW_JUMP_SHARE = 0.1

STRAIGHT_READINGS = 12
STRAIGHT_S = 6 * HOUR_S
# The least and the most that rounding is taken to bend a straight line.
_MIN_BEND_SHARE = 1e-5
_MAX_BEND_SHARE = 1.01e-3

# A dropout is at most this part of the reading before it.
DROPOUT_PART = 0.05

NO_OUTPUT_SHARE = 0.01
SOLAR_NO_OUTPUT_SHARE = 0.002
NO_OUTPUT_AFTER_S = 2 * HOUR_S
# Well above cut-in, and below the speed at which turbines restart after a storm.
GOOD_WIND_MS = (6.0, 18.0)
NIGHT_OUTPUT_SHARE = 0.02
# Full output, if it is taken for a thousandth of what it is.
SHRUNK_SHARE = HIGHEST_SHARE / 1000
SHRUNK_READINGS = 12


class _DropoutShape(NamedTuple):
    # The least share of capacity before the fall, the most that is left of it, and the factor within which it returns.
    from_share: float
    part: float
    return_factor: float


_DROPOUT = _DropoutShape(0.05, DROPOUT_PART, 2)
# Over an hour the wind can really die and return, so hourly steps need a cleaner shape.
_HOURLY_DROPOUT = _DropoutShape(0.2, 0.01, 1.25)


class Streaks(Struct, frozen=True, array_like=True, gc=False):
    """All that the rules remember of earlier readings."""

    power_mw: float | None = None
    equal_readings: int = 0
    idle_s: int = 0
    # The highest output of late, fading with time, and the ceilings at which the site has rested, the latest first.
    peak_mw: float = 0.0
    ceilings_mw: tuple[float, ...] = ()
    # The first change of a straight stretch, and how many changes have equalled it.
    slope_mw: float = 0.0
    straight_readings: int = 0
    out_of_range_readings: int = 0
    # Readings since output fell to a thousandth of what it was, as it does when kW become MW.
    shrunk_readings: int = 0


class QualityRules:
    """The checks for one site. `limit_mw` is a known export or inverter limit."""

    def __init__(self, kind: str, step_s: int, limit_mw: float | None = None) -> None:
        self._kind = kind
        self._step_s = step_s
        self._limit_mw = limit_mw
        self._lowest_share = -HIGHEST_SHARE if kind == "net-load" else LOWEST_SHARE
        self._has_ceilings = kind in ("wind", "solar")
        self._fading = 0.5 ** (step_s / PEAK_HALF_LIFE_S)
        self._straight_readings = max(STRAIGHT_READINGS, ceil(STRAIGHT_S / step_s))
        self._dropout = _DROPOUT if step_s < HOUR_S else _HOURLY_DROPOUT

    def is_in_range(self, power_mw: float, capacity_mw: float) -> bool:
        return self._lowest_share <= power_mw / capacity_mw <= HIGHEST_SHARE

    def may_be_dropout(self, before_mw: float, power_mw: float, capacity_mw: float) -> bool:
        """Whether a reading has fallen to about zero, so that only the next one can tell a trip from a dropout."""
        is_zero = abs(power_mw) <= self._dropout.part * abs(before_mw)
        was_running = abs(before_mw) >= self._dropout.from_share * capacity_mw
        return is_zero and was_running and self.is_in_range(before_mw, capacity_mw)

    def is_dropout(self, before_mw: float, power_mw: float, after_mw: float, capacity_mw: float) -> bool:
        factor = self._dropout.return_factor
        return self.may_be_dropout(before_mw, power_mw, capacity_mw) and 1 / factor <= after_mw / before_mw <= factor

    def judge(
        self,
        before: Streaks,
        power_mw: float,
        level_mw: float,
        capacity_mw: float,
        may_rest: bool = False,
        wind_speed_ms: float | None = None,
        sun: Sun | None = None,
    ) -> tuple[str | None, Streaks]:
        """A step's fault, if it has one, and the streaks to judge the next one by.

        `may_rest` says that there is a known reason for output to stand still, such as a cap.
        """
        share = power_mw / capacity_mw
        lowest = self._lowest_share
        if not (lowest <= share <= HIGHEST_SHARE and lowest <= level_mw / capacity_mw <= HIGHEST_SHARE):
            return OUT_OF_RANGE, replace(before, out_of_range_readings=before.out_of_range_readings + 1)
        if may_rest:
            return None, Streaks(power_mw, peak_mw=before.peak_mw, ceilings_mw=before.ceilings_mw)

        # Every live reading passes here, so the usual case takes no further call.
        change_mw = 0.0 if before.power_mw is None else power_mw - before.power_mw
        ceilings_mw = before.ceilings_mw
        slope_mw = change_mw
        straight_readings = 0
        if change_mw:
            equal_readings = 1
            if before.equal_readings >= CEILING_READINGS and self._has_ceilings:
                ceilings_mw = _with_ceiling(before, power_mw - change_mw, change_mw, capacity_mw)
            bend_mw = abs(change_mw - before.slope_mw)
            # Short stretches are often nearly straight, and are spared the slower, exact test.
            if bend_mw <= _MAX_BEND_SHARE * capacity_mw and (
                before.straight_readings < 2 or _is_rounding(bend_mw, power_mw, capacity_mw)
            ):
                slope_mw = before.slope_mw if before.straight_readings >= 2 else change_mw
                straight_readings = before.straight_readings + 1
        else:
            equal_readings = before.equal_readings + 1
        # The peak does not fade while output stands still, or every long flatline would become a ceiling.
        peak_mw = before.peak_mw * self._fading if change_mw else before.peak_mw
        if power_mw > peak_mw:
            peak_mw = power_mw
        idle_s = shrunk_readings = 0
        if share <= NO_OUTPUT_SHARE:
            idle_s = self._idle_s(before.idle_s, share, wind_speed_ms, sun)
            shrunk_readings = _shrunk_readings(before, power_mw, capacity_mw)
        streaks = Streaks(
            power_mw, equal_readings, idle_s, peak_mw, ceilings_mw, slope_mw, straight_readings, 0, shrunk_readings
        )

        if equal_readings >= FLATLINE_READINGS and self._is_frozen(streaks, power_mw, capacity_mw, sun):
            return FLATLINE, streaks
        if sun is not None and sun is Sun.NIGHT and share > NIGHT_OUTPUT_SHARE:
            return OUTPUT_AT_NIGHT, streaks
        if idle_s > NO_OUTPUT_AFTER_S or shrunk_readings >= SHRUNK_READINGS:
            return NO_OUTPUT, streaks
        return INTERPOLATED if straight_readings >= self._straight_readings else None, streaks

    def _is_frozen(self, streaks: Streaks, power_mw: float, capacity_mw: float, sun: Sun | None) -> bool:
        """Whether equal readings are a frozen meter, and not output that rests at zero or at a ceiling."""
        if not FLATLINE_SHARES[0] <= power_mw / capacity_mw <= FLATLINE_SHARES[1]:
            return False
        rest_s = streaks.equal_readings * self._step_s
        if sun in (Sun.NIGHT, Sun.LOW) or (self._kind == "solar" and rest_s > MAX_SOLAR_REST_S):
            return True
        margin_mw = CEILING_MARGIN_SHARE * capacity_mw
        if self._limit_mw is not None and abs(power_mw - self._limit_mw) <= margin_mw:
            return False
        is_near_top = power_mw >= CEILING_MIN_OF_PEAK * streaks.peak_mw
        is_known = any(abs(power_mw - ceiling_mw) <= margin_mw for ceiling_mw in streaks.ceilings_mw)
        return not (is_near_top and is_known and rest_s <= MAX_REST_S)

    def _idle_s(self, before_s: int, share: float, wind_speed_ms: float | None, sun: Sun | None) -> int:
        """For how long the site has given nothing although the weather was good."""
        if self._kind == "solar":
            return 0 if share > SOLAR_NO_OUTPUT_SHARE else before_s + self._step_s * (sun is Sun.HIGH)
        if self._kind != "wind":
            return 0
        if wind_speed_ms is None:
            return before_s
        return before_s + self._step_s if GOOD_WIND_MS[0] <= wind_speed_ms <= GOOD_WIND_MS[1] else 0


def _with_ceiling(before: Streaks, rest_mw: float, change_mw: float, capacity_mw: float) -> tuple[float, ...]:
    """The known ceilings, once output has left the level at which it stood still."""
    is_high = rest_mw >= max(CEILING_MIN_SHARE * capacity_mw, CEILING_MIN_OF_PEAK * before.peak_mw)
    if not is_high or abs(change_mw) > THAW_JUMP_SHARE * capacity_mw:
        return before.ceilings_mw
    others_mw = [mw for mw in before.ceilings_mw if abs(mw - rest_mw) > CEILING_MARGIN_SHARE * capacity_mw / 2]
    return (rest_mw, *others_mw[: MAX_CEILINGS - 1])


def _is_rounding(error_mw: float, power_mw: float, capacity_mw: float) -> bool:
    """Whether the error is no more than one unit of the reading's last decimal."""
    decimals = next((decimals for decimals in range(6) if abs(power_mw - round(power_mw, decimals)) < 1e-9), 6)
    return error_mw <= 1.01 * max(10.0**-decimals, _MIN_BEND_SHARE * capacity_mw)


def _shrunk_readings(before: Streaks, power_mw: float, capacity_mw: float) -> int:
    if not 0 < power_mw <= SHRUNK_SHARE * capacity_mw or before.equal_readings > CEILING_READINGS:
        return 0
    if before.shrunk_readings:
        return before.shrunk_readings + 1
    before_mw = before.power_mw or 0.0
    return int(before_mw >= 0.1 * capacity_mw and 700 <= before_mw / power_mw <= 1400)


def is_held_back(power_mw: float, available_mw: float | None, capped: bool, capacity_mw: float) -> bool:
    """Whether a cap is in force, as reported or as shown by output below what was available."""
    return capped or (available_mw is not None and available_mw - power_mw > HELD_BACK_SHARE * capacity_mw)


def is_curtailed(power_mw: float, available_mw: float | None, capped: bool, price: float | None) -> bool:
    """Whether detectors must leave the reading out: a cap bites, or a negative price makes running a loss."""
    return (capped and (available_mw is None or power_mw < available_mw)) or (price is not None and price < 0)


def gives_ramps(fault: str | None) -> bool:
    """A site with no output may really have tripped, and a straight line has true ends, so both count in ramps."""
    return fault is None or fault in (NO_OUTPUT, INTERPOLATED)
