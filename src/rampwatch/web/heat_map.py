"""A site's recent ramps by day and time of day, each with its RIF."""

import math
from datetime import date, datetime, timedelta

import numpy as np
from msgspec import Struct

from rampwatch.agents.site import Site
from rampwatch.models.ramps.intensity import Intensity
from rampwatch.models.ramps.slots import slots_of
from rampwatch.models.ramps.statistics import ramp_ends
from rampwatch.streams.messages.alerts import Severity
from rampwatch.streams.times import MINUTE_S

DAYS = 14
MIN_CELL_S = 15 * MINUTE_S


class Cell(Struct, gc=False):
    """The most intense ramp that starts in a cell."""

    day: date
    # Minutes after local midnight, of the ramp's own slot.
    minute: int
    change_mw: float
    rif: float | None
    # What the site's `rif` settings make of it.
    severity: Severity | None


class HeatMap(Struct):
    """Local days, oldest first, cut into cells of whole steps."""

    days: list[date]
    cell_minutes: int
    cells: list[Cell]


def heat_map(site: Site, levels: np.ndarray) -> HeatMap:
    """`levels` are the site's stored readings. They span a year, so the older days have a little less behind them."""
    cell_minutes = math.ceil(MIN_CELL_S / site.step_s) * site.step_s // MINUTE_S
    if not len(levels):
        return HeatMap([], cell_minutes, [])
    last_day = datetime.fromtimestamp(levels["time_s"][-1], site.zone).date()
    days = [last_day - timedelta(back) for back in reversed(range(DAYS))]
    first, last = (levels[positions] for positions in ramp_ends(levels["time_s"], site.step_s))
    times_s = first["time_s"]
    changes_mw = last["level_mw"] - first["level_mw"]
    slots = slots_of(times_s, site.zone)
    sizes = changes_mw / last["capacity_mw"]
    shown = np.searchsorted(times_s, datetime.combine(days[0], datetime.min.time(), site.zone).timestamp())
    intensity = Intensity.of(times_s[:shown], slots[:shown], sizes[:shown])

    cells: dict[tuple[date, int], Cell] = {}
    columns = (values[shown:].tolist() for values in (times_s, slots, sizes, changes_mw))
    for time_s, slot, size, change_mw in zip(*columns, strict=True):
        rif, _ = intensity.add(time_s, slot, size)
        day = datetime.fromtimestamp(time_s, site.zone).date()
        cell = Cell(day, slot, round(change_mw, 6), rif and round(rif, 6), _severity(site, size, rif))
        place = day, slot // cell_minutes
        cells[place] = max(cells.get(place, cell), cell, key=_rank)
    return HeatMap(days, cell_minutes, list(cells.values()))


def _severity(site: Site, size: float, rif: float | None) -> Severity | None:
    if rif is None or rif < site.rif_warning or abs(size) < site.rif_min_size:
        return None
    return "critical" if rif > site.rif_critical else "warning"


def _rank(cell: Cell) -> tuple[bool, float, float]:
    return cell.severity is not None, cell.rif or 0, abs(cell.change_mw)
