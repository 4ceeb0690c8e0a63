"""The fleet at a past time, rebuilt from the archive in the shapes that the present has."""

import asyncio
import time
from collections.abc import Iterable
from typing import NamedTuple

from rampwatch.agents.site import Site
from rampwatch.models.ramps.quality import gives_ramps
from rampwatch.service.fleet import FleetService, SiteViews
from rampwatch.streams.archive.records import ArchivedReading, AuditEntry, Snapshot
from rampwatch.streams.messages.forecasts import ForecastView
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.ramps import Ramp, RampsView
from rampwatch.streams.messages.setpoints import ControlView
from rampwatch.streams.redis.acknowledgements import OperatorAction, OperatorActions
from rampwatch.streams.times import to_seconds
from rampwatch.web.alerts import Firing, with_actions

# The console asks for one past time in several requests at once.
REUSE_S = 2.0
# Readings are fetched from this many steps before a window, for a site whose newest one came late.
SPARE_STEPS = 3
MAX_ACTIONS = 5000


class PastFleet(NamedTuple):
    views: dict[str, SiteViews]
    firing: Firing


class PastCache:
    """Holds the last time that was asked for."""

    def __init__(self) -> None:
        self._held: tuple[FleetService, int, PastFleet] | None = None
        self._read_at_s = 0.0
        self._lock = asyncio.Lock()

    async def fleet_at(self, service: FleetService, at_s: int) -> PastFleet:
        async with self._lock:
            if not self._held or self._held[:2] != (service, at_s) or time.monotonic() - self._read_at_s > REUSE_S:
                self._held = (service, at_s, await _read(service, at_s))
                self._read_at_s = time.monotonic()
            return self._held[2]


def believed_mw(reading: ArchivedReading) -> float | None:
    return reading.power_mw if gives_ramps(reading.fault) else None


async def _read(service: FleetService, at_s: int) -> PastFleet:
    series = service.settings.series
    reach_s = max((site.window_steps + SPARE_STEPS) * site.step_s for site in series.values())
    snapshot, recent, outcomes, audit = await asyncio.gather(
        service.archive.snapshot(series, at_s),
        service.archive.readings(series, at_s - reach_s, at_s + 1, at_s),
        service.archive.incidents(at_s, at_s + 1),
        service.archive.audit(to_s=at_s + 1, limit=MAX_ACTIONS),
    )
    _attach_later_alerts(snapshot, outcomes)
    silent = {alert.site for alert in snapshot.alerts if alert.reason == "stale"}
    views = {}
    for name, site in series.items():
        newest = snapshot.readings.get(name)
        ramps = _ramps_view(site, newest, recent[name], at_s) if newest else RampsView()
        ramps.stale |= name in silent
        views[name] = SiteViews(
            ramps, ForecastView(snapshot.forecasts.get(name)), ControlView(snapshot.setpoints.get(name))
        )
    actions = _acknowledgements(reversed(audit), {incident.id: incident.alerts for incident in snapshot.incidents})
    return PastFleet(views, with_actions(snapshot.alerts, snapshot.incidents, actions))


def _attach_later_alerts(snapshot: Snapshot, latest: list[Incident]) -> None:
    """An alert that joins an incident is named only in the next record, which may be the incident's end."""
    firing_ids = {alert.id for alert in snapshot.alerts}
    joined = {incident.id: [name for name in incident.alerts if name in firing_ids] for incident in latest}
    for incident in snapshot.incidents:
        incident.alerts = list(dict.fromkeys([*incident.alerts, *joined.get(incident.id, ())]))


def _ramps_view(site: Site, newest: ArchivedReading, recent: list[ArchivedReading], at_s: int) -> RampsView:
    newest_s = to_seconds(newest.time)
    power_mw = believed_mw(newest)
    powers_mw = {to_seconds(reading.time): believed_mw(reading) for reading in recent}

    def change_mw(steps: int) -> float | None:
        before_mw = powers_mw.get(newest_s - steps * site.step_s)
        return None if power_mw is None or before_mw is None else power_mw - before_mw

    step_change_mw = change_mw(1)
    ramps = []
    if step_change_mw is not None:
        ramps.append(Ramp(site.name, newest_s - site.step_s, site.step_s, step_change_mw, None, None))
    return RampsView(
        last_time=newest.time,
        power_mw=power_mw,
        capacity_mw=newest.capacity_mw,
        fault=newest.fault,
        ramps=ramps,
        # A solar site may sleep at night, so only its alert can tell.
        stale=site.kind != "solar" and at_s - newest_s >= max(site.silence_limit_s, 2 * site.step_s),
        window_change_mw=change_mw(site.window_steps),
    )


def _acknowledgements(audit: Iterable[AuditEntry], alerts_by_incident: dict[str, list[str]]) -> OperatorActions:
    """The audit log does not say which severity was seen, so each acknowledgement covers both."""
    acknowledged = {}
    for entry in audit:
        if entry.action == "acknowledge":
            action = OperatorAction(entry.time, "critical", entry.who, entry.note)
            for subject in (entry.subject, *alerts_by_incident.get(entry.subject, ())):
                acknowledged[subject.encode()] = action
    return OperatorActions(acknowledged, {})
