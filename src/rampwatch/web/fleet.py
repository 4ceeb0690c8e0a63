"""A one-line summary of every site and group, worst first."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from hashlib import blake2s
from typing import NamedTuple

import msgspec
from msgspec import Struct

from rampwatch.agents.groups.group import Group
from rampwatch.agents.site import Kind, Site
from rampwatch.service.fleet import FleetService, SiteViews
from rampwatch.streams.messages.alerts import Severity
from rampwatch.streams.messages.forecasts import Lead
from rampwatch.streams.messages.groups import GroupView
from rampwatch.streams.times import format_duration
from rampwatch.web.alerts import AlertStatus, is_new, read_firing

# Read at a time, so that the agents get their turn in between.
SITES_PER_READ = 100
# A snapshot is reused for this long for each site: 2 s for 1,000, next to nothing for a few.
REUSE_PER_SITE_S = 0.002


class SiteSummary(Struct, gc=False):
    """A site or group as of its newest reading, which may be later than its last complete step."""

    site: str
    kind: Kind
    timezone: str
    step: str
    capacity_mw: float
    # "ok", "waiting" for a first reading, "stale", or the newest reading's fault.
    feed: str
    readings: int
    last_time: datetime | None
    power_mw: float | None
    # Of the last step.
    change_mw: float | None
    rif: float | None
    # The highest chance of a ramp over the forecast's steps that still lie ahead.
    prob_up: float | None
    prob_down: float | None
    # Of the firing alerts that are not shelved: the worst severity, their number, and how many are new.
    severity: Severity | None
    alerts: int
    unacknowledged: int
    # The change of power over the window that `ramp` alerts compare.
    window: str
    window_change_mw: float | None
    is_group: bool
    # Of a group: the share of its members' capacity that has a believed reading.
    coverage: float | None


class Snapshot(NamedTuple):
    sites: list[SiteSummary]
    # Changes whenever anything that the console shows does.
    version: str


class FleetCache:
    """Clients share one snapshot, so their number does not decide how often Redis is asked."""

    def __init__(self) -> None:
        self._snapshot = Snapshot([], "")
        self._taken_at_s = -float("inf")
        self._service: FleetService | None = None
        self._lock = asyncio.Lock()

    async def snapshot(self, service: FleetService, max_age_s: float = 0) -> Snapshot:
        oldest_s = time.monotonic() - max(max_age_s, REUSE_PER_SITE_S * len(service.settings.series))
        async with self._lock:
            # A reload of the settings makes a new service.
            if self._taken_at_s < oldest_s or service is not self._service:
                self._snapshot = await _read(service)
                self._taken_at_s = time.monotonic()
                self._service = service
            return self._snapshot


async def _read(service: FleetService) -> Snapshot:
    firing = await read_firing(service)
    series = service.settings.series
    names = list(series)
    summaries = []
    digest = blake2s(msgspec.json.encode(firing), digest_size=8)
    for first in range(0, len(names), SITES_PER_READ):
        views = await service.views(names[first : first + SITES_PER_READ])
        summaries += summarise_all(series, views, firing.alerts)
        digest.update(msgspec.msgpack.encode(views))
    return Snapshot(sorted(summaries, key=_worst_first), digest.hexdigest())


def summarise_all(
    series: Mapping[str, Site], views: Mapping[str, SiteViews], firing: list[AlertStatus]
) -> list[SiteSummary]:
    """Of the names in `views`, worst first."""
    alerts = defaultdict(list)
    for alert in firing:
        alerts[alert.site].append(alert)
    return sorted((summarise(series[name], views[name], alerts[name]) for name in views), key=_worst_first)


def summarise(site: Site, views: SiteViews, firing: list[AlertStatus]) -> SiteSummary:
    """`firing` are the site's alerts, the most urgent first."""
    ramps = views.ramps
    leads = _leads_ahead(views)
    ramp = next((ramp for ramp in ramps.ramps if ramp.interval_s == site.step_s), None)
    shown = [alert for alert in firing if alert.shelved_until is None]
    return SiteSummary(
        site=site.name,
        kind=site.kind,
        timezone=site.timezone,
        step=format_duration(site.step_s),
        capacity_mw=ramps.capacity_mw or site.capacity_mw,
        feed="stale" if ramps.stale else ramps.fault or ("ok" if ramps.newest_time or ramps.last_time else "waiting"),
        readings=ramps.readings,
        last_time=ramps.newest_time or ramps.last_time,
        power_mw=ramps.newest_power_mw if ramps.newest_time else ramps.power_mw,
        change_mw=round(ramp.change_mw, 6) if ramp else None,
        rif=ramp.rif if ramp else None,
        prob_up=max((lead.prob_up for lead in leads), default=None),
        prob_down=max((lead.prob_down for lead in leads), default=None),
        severity=shown[0].severity if shown else None,
        alerts=len(shown),
        unacknowledged=sum(map(is_new, shown)),
        window=format_duration(site.window_steps * site.step_s),
        window_change_mw=ramps.window_change_mw and round(ramps.window_change_mw, 6),
        is_group=isinstance(site, Group),
        coverage=ramps.coverage if isinstance(ramps, GroupView) else None,
    )


def _leads_ahead(views: SiteViews) -> list[Lead]:
    """A forecast outlives neither its feed nor its horizon."""
    forecast = views.forecast.forecast
    last_time = views.ramps.last_time
    if forecast is None or last_time is None or views.ramps.stale:
        return []
    return [lead for lead in forecast.leads if lead.time > last_time]


def _worst_first(site: SiteSummary) -> tuple[bool, bool, bool, bool, float, str]:
    """Quiet sites keep to the order of their names, so the list moves only for a reason."""
    size = abs(site.change_mw or 0) / site.capacity_mw if site.severity else 0
    return site.severity != "critical", not site.severity, not site.unacknowledged, site.feed == "ok", -size, site.site
