"""The process image: every point's present value, kept up with Redis."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import Any

import msgspec

from rampwatch.outlets.iec104 import points
from rampwatch.outlets.iec104.points import Point
from rampwatch.service.fleet import FleetService, SiteViews
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.streams.redis.journal import EVENTS_KEY, MIN_EVENTS

SCAN_S = 0.5
# Sites read between two turns of the event loop.
SITES_PER_BATCH = 100

_DATA_ALERT = points.ALERTS["data", None]


class ProcessImage:
    """Values are scanned. Alerts are followed through the journal, so one that lasts under a scan is still told."""

    def __init__(self, service: FleetService, bases: dict[str, int], on_change: Callable[[int, Point], None]) -> None:
        self.points: dict[int, Point] = {}
        self._service = service
        self._bases = bases
        self._on_change = on_change
        self._firing: dict[str, dict[str, Alert]] = defaultdict(dict)
        self._last_event: bytes | None = None
        # Each site's count of readings, and when it last moved. A site whose worker has died is never marked stale.
        self._last_reading: dict[str, tuple[int, float]] = {}
        self._scanned: dict[str, tuple[SiteViews, bool, bool]] = {}

    async def fill(self) -> None:
        await self._service.context.health.retry(self._scan)

    async def scan_forever(self) -> None:
        while True:
            await asyncio.sleep(SCAN_S)
            try:
                await self._scan()
            except TRANSIENT_ERRORS:
                self._last_event = None
                self._scanned = {}
                for address, point in self.points.items():
                    self._put(address, point._replace(not_topical=True))

    async def _scan(self) -> None:
        await self._follow_alerts()
        sites = list(self._bases)
        for first in range(0, len(sites), SITES_PER_BATCH):
            for site, views in (await self._service.views(sites[first : first + SITES_PER_BATCH])).items():
                self._update_site(site, views)

    async def _follow_alerts(self) -> None:
        redis: Any = self._service.context.redis
        events = await redis.xrange(EVENTS_KEY, b"(" + self._last_event, count=MIN_EVENTS) if self._last_event else []
        for event_id, fields in events:
            self._last_event = event_id
            if fields[b"type"] == b"alert":
                self._take(msgspec.json.decode(fields[b"data"], type=Alert))
        # So many events may have pushed others out of the journal unseen.
        if self._last_event is None or len(events) == MIN_EVENTS:
            newest = await redis.xrevrange(EVENTS_KEY, count=1)
            firing = await self._service.context.journal.firing()
            self._last_event = newest[0][0] if newest else b"0-0"
            self._firing = defaultdict(dict)
            self._scanned = {}
            for alert in firing:
                self._firing[alert.site][alert.id] = alert

    def _take(self, alert: Alert) -> None:
        if alert.site in self._bases:
            if alert.state == "firing":
                self._firing[alert.site][alert.id] = alert
            else:
                self._firing[alert.site].pop(alert.id, None)
            self._update_alerts(alert.site, alert.time, is_stale=None)
            self._scanned.pop(alert.site, None)

    def _update_site(self, site: str, views: SiteViews) -> None:
        settings = self._service.settings.sites[site]
        now_s = time.monotonic()
        if site not in self._last_reading or self._last_reading[site][0] != views.ramps.readings:
            self._last_reading[site] = views.ramps.readings, now_s
        quiet_s = now_s - self._last_reading[site][1]
        is_stale = views.ramps.stale or quiet_s > settings.silence_limit_s
        scanned = views, is_stale, quiet_s > points.RENEWAL_S
        if self._scanned.get(site) == scanned:
            return
        self._scanned[site] = scanned
        shown = points.measurements(views, settings.step_s, is_stale)
        if settings.plant:
            shown |= points.setpoints(views, settings.plant.unit_names, is_stale, quiet_s)
        for offset, point in shown.items():
            self._put(self._bases[site] + offset, point)
        self._update_alerts(site, views.ramps.last_time, is_stale)

    def _update_alerts(self, site: str, changed_at: datetime | None, is_stale: bool | None) -> None:
        """A point keeps the time of its last change and, if `is_stale` is None, its quality."""
        for offset, is_on in points.alert_states(self._firing[site].values()).items():
            address = self._bases[site] + offset
            point = self.points.get(address)
            if point is None or point.value != is_on:
                point = Point(is_on, changed_at)
            if is_stale is not None:
                point = point._replace(not_topical=is_stale and offset != _DATA_ALERT)
            self._put(address, point)

    def _put(self, address: int, point: Point) -> None:
        if self.points.get(address) != point:
            self.points[address] = point
            self._on_change(address, point)
