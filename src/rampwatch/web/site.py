"""Everything that the console shows of one site or group."""

import asyncio
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Self

from msgspec import Struct, field

from rampwatch.agents.outages import OutagePlan
from rampwatch.agents.ramps.reading_buffer import open_rows, stored_levels
from rampwatch.agents.site import Site
from rampwatch.service.fleet import FleetService, SiteViews
from rampwatch.streams.archive.records import ArchivedReading
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.groups import GroupView
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import DAY_S, to_datetime
from rampwatch.web.alerts import AlertStatus, ResolvedAlerts, latest_records, read_firing
from rampwatch.web.fleet import SiteSummary, summarise
from rampwatch.web.heat_map import HeatMap, heat_map
from rampwatch.web.past import PastFleet, believed_mw

# So much is in Redis. The console's usual view therefore works while the archive is down.
RECENT_S = 2 * DAY_S


class PowerStep(Struct, gc=False):
    """One step of the recent past. `power_mw` is null where the reading is not believed."""

    time: datetime
    power_mw: float | None
    available_mw: float | None
    fault: str | None


class Store(Struct):
    """A store's charge, and the most that it holds."""

    name: str
    energy_mwh: float | None
    capacity_mwh: float


class PlannedOutage(Struct):
    """From `from` until `to`, the site can give at most `available_mw`."""

    id: str
    start: datetime = field(name="from")
    end: datetime = field(name="to")
    available_mw: float
    who: str
    note: str

    @classmethod
    def of(cls, outage: Outage) -> Self:
        start = to_datetime(outage.from_s)
        return cls(outage.id, start, to_datetime(outage.to_s), outage.available_mw, outage.who, outage.note)


class SiteDetail(Struct):
    """A site's or group's recent power and alerts, its newest forecast and set-point, and two weeks of RIF."""

    summary: SiteSummary
    step_s: int
    stale_after_s: int
    # The changes that count as a ramp, and the chance of one that raises an alert.
    threshold_up_mw: float
    threshold_down_mw: float
    forecast_probability: float
    reserve_up_mw: float | None
    reserve_down_mw: float | None
    power: list[PowerStep]
    forecast: Forecast | None
    # The recent share of outcomes inside the 90 % band.
    coverage: float | None
    has_plant: bool
    setpoint: Setpoint | None
    stores: list[Store]
    heat_map: HeatMap
    # The latest record of each episode in the period.
    alerts: list[Alert]
    outages: list[PlannedOutage]
    # Of a group, live: the sites that moved most over its window, and the MW estimated for sites without a reading.
    contributions_mw: dict[str, float] | None
    estimated_mw: float | None


def planned_outages(fields: Mapping[str, bytes]) -> list[PlannedOutage]:
    return [PlannedOutage.of(outage) for outage in OutagePlan(fields)]


async def present_detail(service: FleetService, site: Site, resolved: ResolvedAlerts, period_s: int) -> SiteDetail:
    firing = _own(site, (await read_firing(service)).alerts)
    views = (await service.views([site.name]))[site.name]
    fields = await service.ramps_fields(site.name)
    power = _recent_power(fields)
    from_s = int(power[-1].time.timestamp()) - period_s if power else 0
    ended = [alert for alert in await resolved.newest_first(service) if alert.site == site.name]
    if power and period_s > RECENT_S:
        to_s = int(power[-1].time.timestamp()) + site.step_s
        history = await service.archive.history(site.name, from_s, to_s, with_forecasts=False)
        power = _archived_power(reading for reading in history.readings if reading.time < power[0].time) + power
        ended += [alert for alert in history.alerts if alert.state == "resolved"]
    alerts = latest_records([*(alert for alert in ended if alert.time.timestamp() >= from_s), *firing])
    return await asyncio.to_thread(_detail, site, views, firing, fields, power, alerts)


async def past_detail(service: FleetService, site: Site, past: PastFleet, at_s: int, period_s: int) -> SiteDetail:
    firing = _own(site, past.firing.alerts)
    history = await service.archive.history(site.name, at_s - period_s, at_s + 1, at_s, with_forecasts=False)
    fields = await service.ramps_fields(site.name)
    ended = [alert for alert in history.alerts if alert.state == "resolved"]
    alerts = latest_records([*ended, *firing])
    power = _archived_power(history.readings)
    return await asyncio.to_thread(_detail, site, past.views[site.name], firing, fields, power, alerts, at_s)


def _own(site: Site, alerts: list[AlertStatus]) -> list[AlertStatus]:
    return [alert for alert in alerts if alert.site == site.name]


def _recent_power(fields: Mapping[str, bytes]) -> list[PowerStep]:
    return [
        PowerStep(
            to_datetime(row.reading.time_s),
            None if row.level_mw is None else row.reading.power_mw,
            None if row.level_mw is None else row.reading.available_mw,
            row.fault,
        )
        for row in open_rows(fields)
        if row.assessed
    ]


def _archived_power(readings: Iterable[ArchivedReading]) -> list[PowerStep]:
    return [PowerStep(reading.time, believed_mw(reading), None, reading.fault) for reading in readings]


def _detail(
    site: Site,
    views: SiteViews,
    firing: list[AlertStatus],
    fields: Mapping[str, bytes],
    power: list[PowerStep],
    alerts: list[Alert],
    at_s: int | None = None,
) -> SiteDetail:
    summary = summarise(site, views, firing)
    group = views.ramps if isinstance(views.ramps, GroupView) else None
    levels = stored_levels(fields)
    stores = site.plant.storage if site.plant and at_s is None else ()
    return SiteDetail(
        summary=summary,
        step_s=site.step_s,
        stale_after_s=site.silence_limit_s,
        threshold_up_mw=site.up_share * summary.capacity_mw,
        threshold_down_mw=site.down_share * summary.capacity_mw,
        forecast_probability=site.warning_probability,
        reserve_up_mw=views.ramps.reserve_up_mw,
        reserve_down_mw=views.ramps.reserve_down_mw,
        power=power,
        forecast=views.forecast.forecast,
        coverage=views.forecast.coverage,
        has_plant=site.plant is not None,
        setpoint=views.control.setpoint,
        stores=[Store(store.name, views.control.energy_mwh.get(store.name), store.energy_mwh) for store in stores],
        heat_map=heat_map(site, levels if at_s is None else levels[levels["time_s"] <= at_s]),
        alerts=alerts,
        outages=planned_outages(fields),
        contributions_mw=group.contributions_mw if group else None,
        estimated_mw=group.estimated_mw if group else None,
    )
