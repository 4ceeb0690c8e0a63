"""Episodes in an operator's words."""

from datetime import datetime

from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps import quality
from rampwatch.models.ramps.episodes import CURTAILMENT, DATA, FUTURE, GAP, OUTAGE, RIF, STALE, UNVERIFIED, UP, Episode

WITHDRAWN = "Withdrawn: later or revised readings no longer support it."
# A plant may grow to several times its size. Beyond that, the unit is the likelier mistake.
MAX_GROWTH = 4

_CAUSES = {
    None: ".",
    CURTAILMENT: ", through curtailment.",
    OUTAGE: ", as planned for an outage.",
    UNVERIFIED: ". The meter stood still before, so the move is unverified.",
}
_FAULTS = {
    GAP: "Readings are missing for {duration} from {since}.",
    STALE: "No new reading has arrived for {duration}. Check the feed.",
    FUTURE: "A reading is stamped {since}, in the future, and was refused. Check the sender's clock.",
    quality.FLATLINE: "The meter has shown {value} since {since}. Its readings are set aside. "
    "If that is an export or inverter limit, set limit_mw.",
    quality.OUT_OF_RANGE: "A reading{of_value} does not fit the capacity and is set aside. Check its unit.",
    quality.DROPOUT: "One reading fell to zero at {since}, and the next was back. It is set aside.",
    quality.INTERPOLATED: "Readings have lain on a straight line since {since}. They look filled in, not measured.",
    quality.OUTPUT_AT_NIGHT: "The meter shows {value} with the sun down. Its readings are set aside. "
    "Check the meter, the stamps' timezone, and the site's kind and coordinates.",
    quality.LOW_COVERAGE: "Too few members have a usable reading, so the group's ramps are unknown.",
    quality.NO_OUTPUT: "No output {weather} since {since}. The {plant} has tripped, or its meter is dead.",
}


def firing_text(site: Site, episode: Episode, row: Row | None) -> str:
    if episode.kind == DATA:
        return _fault_text(site, episode, row)
    what = "Load" if site.kind.endswith("load") else "Power"
    verb = "rose" if episode.subject == UP else "fell"
    moved = f"{what} {verb} {megawatts(episode.change_mw)} in {_duration(episode.interval_s)}"
    if episode.kind == RIF:
        rank = "a record for" if episode.strength > 1 else "near the past year's largest at"
        return f"{moved}: {rank} this time of day (RIF {episode.strength:.2f})."
    share = abs(episode.change_mw or 0) / ((row and row.reading.capacity_mw) or site.capacity_mw)
    return f"{moved}, {share * 100:.0f} % of capacity{_CAUSES[episode.cause]}"


def resolved_text(episode: Episode, jump_mw: float | None) -> str:
    if episode.kind != DATA:
        move = "rise" if episode.subject == UP else "fall"
        return f"The {move} is over; at most it was {megawatts(episode.change_mw)} in {_duration(episode.interval_s)}."
    if jump_mw is not None:
        return f"The meter moves again, with a jump of {jump_mw:+.6g} MW that stays out of the statistics."
    return "Output and weather agree again." if episode.subject == quality.NO_OUTPUT else "Valid readings are arriving."


def megawatts(change_mw: float | None) -> str:
    size_mw = abs(change_mw or 0)
    return f"{size_mw:,.0f} MW" if size_mw >= 100 else f"{size_mw:.3g} MW"


def _fault_text(site: Site, episode: Episode, row: Row | None) -> str:
    since = datetime.fromtimestamp(episode.start_s, site.zone).strftime("%Y-%m-%d %H:%M %Z")
    value = None
    if row and row.fault == episode.subject:
        value = f"{row.reading.power_mw:.6g} MW"
        if row.fault == quality.OUT_OF_RANGE and episode.critical:
            return f"Readings have not fitted the capacity since {since}, and are set aside. {_misfit_advice(row)}"
        if row.streaks.shrunk_readings:
            return (
                f"Output has been a thousandth of its usual size since {since}. "
                "The site has tripped, or its source has changed its unit: if so, correct unit."
            )
    is_solar = site.kind == "solar"
    return _FAULTS[episode.subject].format(
        since=since,
        duration=_duration(episode.interval_s),
        value=value or "a value",
        of_value=f" of {value}" if value else "",
        weather="under a high sun" if is_solar else "in good wind",
        plant="plant" if is_solar else "farm",
    )


def _misfit_advice(row: Row) -> str:
    """The setting that would make the readings fit."""
    reading = row.reading
    value_mw = max(reading.power_mw, reading.available_mw or 0, key=abs)
    share = value_mw / row.capacity_mw
    highest = quality.HIGHEST_SHARE
    if -highest <= share < 0:
        return f"{value_mw:.6g} MW looks like a flipped sign: set scale = -1 on the source."
    if abs(share) <= MAX_GROWTH:
        return f"{value_mw:.6g} MW looks as if the site has grown: raise capacity_mw from {row.capacity_mw:g}."
    for unit, per_mw in (("kW", 1e3), ("W", 1e6)):
        if 0 < share <= highest * per_mw:
            return f'{value_mw:.6g} looks like a changed unit: if the source now sends {unit}, set unit = "{unit}".'
    return f"{value_mw:.6g} may be the meter's code for an error. If not, check unit and capacity_mw."


def _duration(duration_s: int) -> str:
    hours, minutes = divmod(duration_s // 60, 60)
    parts = [f"{count} {unit}" for count, unit in ((hours // 24, "d"), (hours % 24, "h"), (minutes, "min")) if count]
    return " ".join(parts[:2]) or f"{duration_s} s"
