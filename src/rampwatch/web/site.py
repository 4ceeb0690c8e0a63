"""Everything that the console shows of one site."""

import asyncio
from collections.abc import Mapping
from datetime import datetime

from msgspec import Struct

from rampwatch.agents.ramps.reading_buffer import open_rows, stored_levels
from rampwatch.agents.site import Site
from rampwatch.service.fleet import FleetService, SiteViews
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import to_datetime
from rampwatch.web.alerts import firing_alerts
from rampwatch.web.fleet import SiteSummary, summarise
from rampwatch.web.heat_map import HeatMap, heat_map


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


class SiteDetail(Struct):
    """A site's last two days, its newest forecast and set-point, and the RIF of its last two weeks."""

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


async def site_detail(service: FleetService, site: Site) -> SiteDetail:
    firing = [alert for alert in await firing_alerts(service) if alert.site == site.name]
    views = (await service.views([site.name]))[site.name]
    fields = await service.ramps_fields(site.name)
    return await asyncio.to_thread(_detail, site, summarise(site, views, firing), views, fields)


def _detail(site: Site, summary: SiteSummary, views: SiteViews, fields: Mapping[str, bytes]) -> SiteDetail:
    power = [
        PowerStep(
            to_datetime(row.reading.time_s),
            None if row.level_mw is None else row.reading.power_mw,
            None if row.level_mw is None else row.reading.available_mw,
            row.fault,
        )
        for row in open_rows(fields)
        if row.assessed
    ]
    stores = site.plant.storage if site.plant else ()
    return SiteDetail(
        summary=summary,
        step_s=site.step_s,
        stale_after_s=site.silence_limit_s,
        threshold_up_mw=site.up_share * summary.capacity_mw,
        threshold_down_mw=site.down_share * summary.capacity_mw,
        forecast_probability=site.forecast_probability,
        reserve_up_mw=views.ramps.reserve_up_mw,
        reserve_down_mw=views.ramps.reserve_down_mw,
        power=power,
        forecast=views.forecast.forecast,
        coverage=views.forecast.coverage,
        has_plant=site.plant is not None,
        setpoint=views.control.setpoint,
        stores=[Store(store.name, views.control.energy_mwh.get(store.name), store.energy_mwh) for store in stores],
        heat_map=heat_map(site, stored_levels(fields)),
    )
