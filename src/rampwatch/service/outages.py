"""Plans and cancels a site's outages. They go to the ramps agent as records, and it stores them with the site."""

import asyncio
import math
from contextlib import suppress

from msgspec import structs

from rampwatch.agents.outages import OutagePlan
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S
from rampwatch.agents.runtime.routing import to_messages
from rampwatch.service.fleet import FleetService
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.alerts import content_id
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.readings import Inbound
from rampwatch.streams.times import format_time

MAX_OUTAGES = 200
# An answer waits this long for the agent, so that readings sent after it find the outage in force.
APPLY_WITHIN_S = 2.0
POLL_EVERY_S = 0.05


async def list_outages(service: FleetService, site: str) -> list[Outage]:
    """Those to come, those in force and those of the last two days, earliest first."""
    return list(OutagePlan(await service.ramps_fields(site)))


async def plan_outage(
    service: FleetService, site: str, from_s: int, to_s: int, available_mw: float, who: str = "", note: str = ""
) -> Outage:
    """Planning the same outage again changes only its `who` and `note`."""
    if site not in service.settings.sites:
        raise InputError(f"{site!r} is a group; plan the outage on each site that it affects")
    if to_s <= from_s:
        raise InputError("`to` must be later than `from`")
    ramps = (await service.views([site]))[site].ramps
    capacity_mw = max(ramps.capacity_mw or 0, service.settings.sites[site].capacity_mw)
    if not (math.isfinite(available_mw) and 0 <= available_mw <= capacity_mw):
        raise InputError(f"available_mw must be from 0 to the site's capacity, {capacity_mw:g} MW")
    if ramps.last_time and to_s <= ramps.last_time.timestamp() - LATE_LIMIT_S:
        raise InputError("the outage ended over 48 hours before the site's newest reading; check its dates")
    if len(await list_outages(service, site)) >= MAX_OUTAGES:
        raise InputError(f"the site has {MAX_OUTAGES} outages planned, which is the limit; cancel some")
    outage = Outage(content_id(site, from_s, to_s, float(available_mw)), from_s, to_s, available_mw, who, note)
    await _send(service, site, outage, "outage")
    return outage


async def cancel_outage(service: FleetService, site: str, outage_id: str, who: str = "", note: str = "") -> bool:
    """Tells whether there was such an outage."""
    for outage in await list_outages(service, site):
        if outage.id == outage_id:
            await _send(service, site, structs.replace(outage, who=who, note=note, cancelled=True), "cancel_outage")
            return True
    return False


async def _send(service: FleetService, site: str, outage: Outage, action: str) -> None:
    bus = service.context.bus
    await bus.send(to_messages([Inbound(site, [], [], outages=[outage])], bus.partitions))
    detail = f"{outage.available_mw:g} MW available from {format_time(outage.from_s)} to {format_time(outage.to_s)}"
    await service.archive.record_action(outage.who, action, site, outage.note, site, detail)
    with suppress(TimeoutError):
        async with asyncio.timeout(APPLY_WITHIN_S):
            while not await _is_applied(service, site, outage):  # noqa: ASYNC110
                await asyncio.sleep(POLL_EVERY_S)


async def _is_applied(service: FleetService, site: str, outage: Outage) -> bool:
    stored = await list_outages(service, site)
    return all(other.id != outage.id for other in stored) if outage.cancelled else outage in stored
