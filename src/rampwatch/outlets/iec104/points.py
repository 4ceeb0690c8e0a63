"""The point list: what stands at each address of a site's or a group's block, and how far to trust it."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from rampwatch.agents.groups.group import Group
from rampwatch.agents.site import Site
from rampwatch.settings.outlets import ADDRESSES_PER_SITE
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.groups import GroupView
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.ramps import RampsView
from rampwatch.streams.messages.setpoints import Setpoint

# Offsets from the site's base. Masters are configured with them, so they never change.
POWER = 1
RAMP = 2
RIF = 3
ALERTS = {
    ("rif", "up"): 10,
    ("rif", "down"): 11,
    ("ramp", "up"): 12,
    ("ramp", "down"): 13,
    ("forecast", "up"): 14,
    ("forecast", "down"): 15,
    ("data", None): 16,
}
CRITICAL = 17
# A site with a plant.
EXPORT_MIN = 18
EXPORT_MAX = 19
RELAXED = 20
WIND_LIMIT = 21
FIRST_UNIT = 22
# A group.
WINDOW_CHANGE = 4
COVERAGE = 5
INCIDENTS = {
    ("ramp", "up"): 30,
    ("ramp", "down"): 31,
    ("forecast", "up"): 32,
    ("forecast", "down"): 33,
    ("data", None): 34,
}
CRITICAL_INCIDENT = 35


class Point(NamedTuple):
    """A measurement if the value is a float, and a single point if it is a bool."""

    value: float | bool
    time: datetime | None
    invalid: bool = False
    not_topical: bool = False
    # Part of a set-point.
    is_order: bool = False


def measurements(view: RampsView, site: Site, is_stale: bool) -> dict[int, Point]:
    ramp = next((ramp for ramp in view.ramps if ramp.interval_s == site.step_s), None)
    values = {POWER: view.power_mw, RAMP: ramp.change_mw if ramp else None, RIF: ramp.rif if ramp else None}
    if isinstance(site, Group):
        group = view if isinstance(view, GroupView) else GroupView()
        values |= {WINDOW_CHANGE: group.change_mw, COVERAGE: group.coverage}
    return {at: Point(float(value or 0), view.last_time, value is None, is_stale) for at, value in values.items()}


def orders(setpoint: Setpoint | None, units: Sequence[str], is_valid: bool, is_stale: bool) -> dict[int, Point]:
    """A bound that the set-point does not have is invalid too."""
    addresses = dict(zip(units, range(FIRST_UNIT, ADDRESSES_PER_SITE), strict=False))
    values: dict[int, float | None] = dict.fromkeys((EXPORT_MIN, EXPORT_MAX, WIND_LIMIT, *addresses.values()))
    if setpoint:
        values = {at: setpoint.units.get(unit) for unit, at in addresses.items()}
        values |= {EXPORT_MIN: setpoint.export_min_mw, EXPORT_MAX: setpoint.export_max_mw}
        values[WIND_LIMIT] = setpoint.wind_limit_mw
    is_relaxed = setpoint is not None and setpoint.status == "relaxed"
    status = Point(is_relaxed, setpoint.valid_from if setpoint else None, not is_valid, is_stale, is_order=True)
    return {RELAXED: status} | {
        at: status._replace(value=float(mw or 0), invalid=not is_valid or mw is None) for at, mw in values.items()
    }


def alert_states(firing: Collection[Alert | Incident], has_incidents: bool) -> dict[int, bool]:
    states = _states([each for each in firing if isinstance(each, Alert)], ALERTS, CRITICAL)
    if has_incidents:
        states |= _states([each for each in firing if isinstance(each, Incident)], INCIDENTS, CRITICAL_INCIDENT)
    return states


def _states(firing: Sequence[Alert | Incident], offsets: Mapping[Any, int], critical: int) -> dict[int, bool]:
    raised = {offsets.get((each.kind, each.direction)) for each in firing}
    is_critical = any(each.severity == "critical" for each in firing)
    return {at: at in raised for at in offsets.values()} | {critical: is_critical}
