"""The point list: what stands at each address of a site's block, and how far to trust it."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from rampwatch.service.fleet import SiteViews
from rampwatch.streams.messages.alerts import Alert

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
RELAXED = 20
WIND_LIMIT = 21
FIRST_UNIT = 22

# How long the control agent may take to replace a set-point that the newest reading has ended.
RENEWAL_S = 15


class Point(NamedTuple):
    """A measurement if the value is a float, and a single point if it is a bool."""

    value: float | bool
    time: datetime | None
    invalid: bool = False
    not_topical: bool = False


def measurements(views: SiteViews, step_s: int, is_stale: bool) -> dict[int, Point]:
    view = views.ramps
    ramp = next((ramp for ramp in view.ramps if ramp.interval_s == step_s), None)
    values = {POWER: view.power_mw, RAMP: ramp.change_mw if ramp else None, RIF: ramp.rif if ramp else None}
    return {at: Point(float(value or 0), view.last_time, value is None, is_stale) for at, value in values.items()}


def setpoints(views: SiteViews, units: Sequence[str], is_stale: bool, quiet_s: float) -> dict[int, Point]:
    """`quiet_s` is the time since the newest reading was first seen."""
    setpoint = views.control.setpoint
    now = views.ramps.last_time
    addresses = {unit: at for at, unit in enumerate(units, FIRST_UNIT)}
    if setpoint is None:
        unknown = dict.fromkeys((WIND_LIMIT, *addresses.values()), Point(0.0, None, invalid=True))
        return {RELAXED: Point(False, None, invalid=True)} | unknown
    until = setpoint.valid_until
    has_expired = is_stale or (now is not None and (now > until or (now == until and quiet_s > RENEWAL_S)))
    values = {RELAXED: setpoint.status == "relaxed", WIND_LIMIT: float(setpoint.wind_limit_mw)}
    points = {at: Point(value, setpoint.valid_from, has_expired, is_stale) for at, value in values.items()}
    for unit, at in addresses.items():
        power_mw = setpoint.units.get(unit)
        points[at] = Point(float(power_mw or 0), setpoint.valid_from, has_expired or power_mw is None, is_stale)
    return points


def alert_states(firing: Collection[Alert]) -> dict[int, bool]:
    raised = {ALERTS.get((alert.kind, alert.direction)) for alert in firing}
    return {at: at in raised for at in ALERTS.values()} | {CRITICAL: any(a.severity == "critical" for a in firing)}
