"""Which readings can be believed. Files and live streams go through the same `judge`, one reading at a time."""

from msgspec import Struct

FLATLINE = "flatline"
OUT_OF_RANGE = "out_of_range"
NO_OUTPUT = "no_output"

FLATLINE_READINGS = 12
FLATLINE_SHARES = (0.02, 0.95)
LOWEST_SHARE = -0.05
HIGHEST_SHARE = 1.20
# Output this far below what was available is held back, whether or not a cap is reported.
HELD_BACK_SHARE = 0.02

NO_OUTPUT_SHARE = 0.01
NO_OUTPUT_AFTER_S = 2 * 3600
# Well above cut-in, and below the speed at which turbines restart after a storm.
GOOD_WIND_MS = (6.0, 18.0)


class Streaks(Struct, frozen=True, array_like=True, gc=False):
    """All that `judge` remembers of earlier readings."""

    power_mw: float | None = None
    equal_readings: int = 0
    idle_s: int = 0


def judge(
    before: Streaks,
    power_mw: float,
    level_mw: float,
    capacity_mw: float,
    held_back: bool,
    wind_speed_ms: float | None,
    step_s: int,
    kind: str,
) -> tuple[str | None, Streaks]:
    """The reading's fault, if it has one, and the streaks to judge the next reading by."""
    share = power_mw / capacity_mw
    lowest = -HIGHEST_SHARE if kind == "net-load" else LOWEST_SHARE
    if not (lowest <= share <= HIGHEST_SHARE and lowest <= level_mw / capacity_mw <= HIGHEST_SHARE):
        return OUT_OF_RANGE, before
    if held_back:
        return None, Streaks(power_mw)

    equal_readings = before.equal_readings + 1 if power_mw == before.power_mw else 1
    if equal_readings >= FLATLINE_READINGS and FLATLINE_SHARES[0] <= share <= FLATLINE_SHARES[1]:
        return FLATLINE, Streaks(power_mw, equal_readings)

    if share > NO_OUTPUT_SHARE or kind != "wind":
        idle_s = 0
    elif wind_speed_ms is None:
        idle_s = before.idle_s
    else:
        idle_s = before.idle_s + step_s if GOOD_WIND_MS[0] <= wind_speed_ms <= GOOD_WIND_MS[1] else 0
    return NO_OUTPUT if idle_s > NO_OUTPUT_AFTER_S else None, Streaks(power_mw, equal_readings, idle_s)


def is_held_back(power_mw: float, available_mw: float | None, capped: bool, capacity_mw: float) -> bool:
    """Whether a cap is in force, as reported or as shown by output below what was available."""
    return capped or (available_mw is not None and available_mw - power_mw > HELD_BACK_SHARE * capacity_mw)


def is_curtailed(power_mw: float, available_mw: float | None, capped: bool, price: float | None) -> bool:
    """Whether detectors must leave the reading out: a cap bites, or a negative price makes running a loss."""
    return (capped and (available_mw is None or power_mw < available_mw)) or (price is not None and price < 0)


def gives_ramps(fault: str | None) -> bool:
    """A farm with no output may really have tripped, so its readings still count in ramps."""
    return fault is None or fault == NO_OUTPUT
