"""The process image: every point's present value, kept up with Redis."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from rampwatch.agents.runtime.health import log
from rampwatch.outlets.events import read_entry
from rampwatch.outlets.iec104 import points
from rampwatch.outlets.iec104.points import Point
from rampwatch.service.fleet import FleetService, SiteViews
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.streams.redis.journal import MIN_EVENTS, JournalKeys

SCAN_S = 0.5
# Sites read between two turns of the event loop.
SITES_PER_BATCH = 100
MAX_SETPOINTS = 20


class ProcessImage:
    """Values are scanned. Alerts are followed through the journal, so one that lasts under a scan is still told."""

    def __init__(self, service: FleetService, bases: dict[str, int]) -> None:
        self.points: dict[int, Point] = {}
        self._service = service
        self._bases = bases
        self._on_change: Callable[[int, Point], None] | None = None
        self._firing: dict[str, dict[str, Alert | Incident]] = defaultdict(dict)
        self._last_event: bytes | None = None
        # Each site's count of readings, and when it last moved. A site whose worker has died is never marked stale.
        self._last_reading: dict[str, tuple[int, float]] = {}
        # Each site's newest set-point, after any earlier ones that have not expired.
        self._setpoints: dict[str, list[Setpoint]] = defaultdict(list)
        # What each site's points were last made from.
        self._scanned: dict[str, object] = {}

    async def fill(self) -> None:
        await self._service.context.health.retry(self._scan)

    async def scan_forever(self, on_change: Callable[[int, Point], None]) -> None:
        self._on_change = on_change
        is_failing = False
        while True:
            await asyncio.sleep(SCAN_S)
            try:
                await self._scan()
            except TRANSIENT_ERRORS:
                if not is_failing:
                    log.warning("iec104: Redis cannot be read, so all points are marked as not topical")
                is_failing = True
                self._mark_not_topical()
            else:
                if is_failing:
                    log.info("iec104: the points are up to date again")
                is_failing = False

    def _mark_not_topical(self) -> None:
        self._last_event = None
        self._scanned = {}
        for site in self._setpoints:
            self._update_orders(site, is_stale=True)
        for address, point in self.points.items():
            self._put(address, point._replace(not_topical=True))

    async def _scan(self) -> None:
        await self._follow_journal()
        sites = list(self._bases)
        for first in range(0, len(sites), SITES_PER_BATCH):
            for site, views in (await self._service.views(sites[first : first + SITES_PER_BATCH])).items():
                self._update_site(site, views)

    async def _follow_journal(self) -> None:
        redis: Any = self._service.context.redis
        key = JournalKeys(redis).events
        entries = await redis.xrange(key, b"(" + self._last_event, count=MIN_EVENTS) if self._last_event else []
        for entry_id, fields in entries:
            self._last_event = entry_id
            if not isinstance(event := read_entry(entry_id, fields).event, Setpoint):
                self._take(event)
        # So many events may have pushed others out of the journal unseen.
        if self._last_event is None or len(entries) == MIN_EVENTS:
            journal = self._service.context.journal
            newest = await redis.xrevrange(key, count=1)
            firing: list[Alert | Incident] = [*await journal.firing(), *await journal.firing_incidents()]
            self._last_event = newest[0][0] if newest else b"0-0"
            self._firing = defaultdict(dict)
            self._scanned = {}
            for event in firing:
                self._firing[event.site][event.id] = event

    def _take(self, event: Alert | Incident) -> None:
        if event.site in self._bases:
            if event.state == "firing":
                self._firing[event.site][event.id] = event
            else:
                self._firing[event.site].pop(event.id, None)
            self._update_alerts(event.site, event.time, is_stale=None)
            self._scanned.pop(event.site, None)

    def _update_site(self, site: str, views: SiteViews) -> None:
        settings = self._service.settings.series[site]
        now_s = time.monotonic()
        if site not in self._last_reading or self._last_reading[site][0] != views.ramps.readings:
            self._last_reading[site] = (views.ramps.readings, now_s)
        is_stale = views.ramps.stale or now_s - self._last_reading[site][1] > settings.silence_limit_s
        if settings.plant:
            known = self._setpoints[site]
            if views.control.setpoint and views.control.setpoint not in known[-1:]:
                known.append(views.control.setpoint)
            self._update_orders(site, is_stale)
        if self._scanned.get(site) != (views.ramps, is_stale):
            self._scanned[site] = (views.ramps, is_stale)
            for offset, point in points.measurements(views.ramps, settings, is_stale).items():
                self._put(self._bases[site] + offset, point)
            self._update_alerts(site, views.ramps.last_time, is_stale)

    def _update_orders(self, site: str, is_stale: bool) -> None:
        """Shows the newest set-point that is valid. If there is none, the points are marked invalid."""
        now = datetime.now(UTC)
        known = self._setpoints[site]
        known[:-1] = [each for each in known[:-1] if now < each.valid_until][-MAX_SETPOINTS:]
        valid = [each for each in known if each.valid_from <= now < each.valid_until]
        setpoint = (valid or known)[-1] if known else None
        plant = self._service.settings.series[site].plant
        for offset, point in points.orders(setpoint, plant.unit_names if plant else [], bool(valid), is_stale).items():
            self._put(self._bases[site] + offset, point)

    def _update_alerts(self, site: str, changed_at: datetime | None, is_stale: bool | None) -> None:
        """A point keeps the time of its last change and, if `is_stale` is None, its quality."""
        settings = self._service.settings
        has_incidents = site in settings.groups and site in settings.fleet.outermost
        # Those that tell of a silent feed are never out of date because of it.
        data_offsets = (points.ALERTS["data", None], points.INCIDENTS["data", None])
        for offset, is_on in points.alert_states(self._firing[site].values(), has_incidents).items():
            address = self._bases[site] + offset
            point = self.points.get(address)
            if point is None or point.value != is_on:
                point = Point(is_on, changed_at)
            if is_stale is not None:
                point = point._replace(not_topical=is_stale and offset not in data_offsets)
            self._put(address, point)

    def _put(self, address: int, point: Point) -> None:
        if self.points.get(address) != point:
            self.points[address] = point
            if self._on_change:
                self._on_change(address, point)
