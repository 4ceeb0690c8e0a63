"""Reads the whole fleet's present state, and sends it records, for the HTTP server, the feeds and the outlets.

It reads from Redis, so any worker can answer for any site.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from rampwatch.agents.groups.group import Group
from rampwatch.agents.ramps.reading_buffer import count_too_late, stored_levels
from rampwatch.agents.ramps.stored_state import with_step
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.site import Site
from rampwatch.models.ramps.intensity import MEMORY_S
from rampwatch.models.ramps.slots import slot_name, slots_of
from rampwatch.models.ramps.statistics import by_slot_and_direction, ramp_ends, summarise
from rampwatch.service.archive import ArchiveService
from rampwatch.settings.monitor import Settings
from rampwatch.streams.bus import Outgoing
from rampwatch.streams.messages.decode import FUTURE_AFTER_S, decode
from rampwatch.streams.messages.forecasts import ForecastView, StoredForecastView
from rampwatch.streams.messages.groups import GroupView
from rampwatch.streams.messages.incidents import Incident, IncidentsView
from rampwatch.streams.messages.ramps import RampsView
from rampwatch.streams.messages.readings import Inbound, Rejected
from rampwatch.streams.messages.setpoints import ControlView
from rampwatch.streams.redis.partition_store import PartitionStore
from rampwatch.streams.times import to_datetime
from rampwatch.streams.topics import home_partition

# A larger message is decoded off the event loop, which the ramps agent shares.
_MAX_INLINE_DECODE_BYTES = 50_000

V = TypeVar("V", bound=Struct)


class SiteViews(Struct):
    ramps: RampsView = msgspec.field(default_factory=RampsView)
    forecast: ForecastView = msgspec.field(default_factory=ForecastView)
    control: ControlView = msgspec.field(default_factory=ControlView)


class FleetService:
    """Its methods raise one of `streams.redis.connection.TRANSIENT_ERRORS` while Redis or the broker is down."""

    def __init__(self, settings: Settings, context: AgentContext, archive: ArchiveService | None = None) -> None:
        self.settings = settings
        self.context = context
        self.archive = archive or ArchiveService()

    async def views(self, names: Iterable[str]) -> dict[str, SiteViews]:
        """Of sites and of groups. A group's `ramps` is a `GroupView`."""
        views = {name: SiteViews() for name in names}
        groups = [name for name in views if name in self.settings.groups]
        sites = [name for name in views if name not in self.settings.groups]
        for name, ramps in (await self._views_of("ramps", sites, RampsView)).items():
            views[name].ramps = ramps
        for name, ramps in (await self._views_of("groups", groups, GroupView)).items():
            views[name].ramps = ramps
        for name, forecast in (await self._views_of("forecast", views, StoredForecastView)).items():
            views[name].forecast = forecast.unpacked()
        for name, control in (await self._views_of("control", sites, ControlView)).items():
            views[name].control = control
        return views

    async def open_incidents(self) -> list[Incident]:
        """Those that the journal has as open, each as it stands now, which may be newer than its last record."""
        published = await self.context.journal.firing_incidents()
        views = await self._views_of("incidents", {incident.group for incident in published}, IncidentsView)
        current = {incident.id: incident for view in views.values() for incident in view.incidents}
        return [current.get(incident.id, incident) for incident in published]

    async def ramps_fields(self, name: str) -> dict[str, bytes]:
        """What the ramps agent has stored for a site, or the groups agent for a group."""
        agent = "groups" if name in self.settings.groups else "ramps"
        return await PartitionStore(self.context.redis, agent, self._home(name)).fields(name)

    async def statistics(self, site: str) -> dict[str, Any]:
        """The last 365 days' ramps at the site's step, by time of day and direction."""
        view = (await self.views([site]))[site].ramps
        fields = await self.ramps_fields(site)
        slots = await asyncio.to_thread(_slot_statistics, self.settings.series[site], fields)
        return {"site": site, "readings": view.readings, "last_time": view.last_time, "slots": slots}

    async def submit(self, topic: str, message: bytes) -> tuple[list[Inbound], list[Rejected]]:
        """Store a message on an input topic, and tell what the ramps agent will find in it."""
        decoding = partial(decode, topic, message, self.settings.sites, time.time())
        inbounds, rejected = (
            decoding() if len(message) < _MAX_INLINE_DECODE_BYTES else await asyncio.to_thread(decoding)
        )
        site = inbounds[0].site if inbounds else None
        await self.context.bus.send([Outgoing(topic, site, message, self._home(site or ""))])
        return inbounds, rejected

    async def count_too_late(self, inbounds: list[Inbound]) -> int:
        """How many of these readings are too far behind what their sites have already processed."""
        # No site is further ahead than this, so live readings need no look at Redis.
        latest = to_datetime(time.time() + FUTURE_AFTER_S)
        old = [inbound for inbound in inbounds if count_too_late(inbound, latest)]
        views = await self._views_of("ramps", {inbound.site for inbound in old}, RampsView)
        return sum(count_too_late(inbound, views[inbound.site].last_time) for inbound in old if inbound.site in views)

    async def _views_of(self, agent: str, names: Iterable[str], view_type: type[V]) -> dict[str, V]:
        by_partition = defaultdict(list)
        for name in names:
            by_partition[self._home(name)].append(name)
        reads = (PartitionStore(self.context.redis, agent, p).views(homed) for p, homed in by_partition.items())
        stored = await asyncio.gather(*reads)
        return {name: msgspec.json.decode(view, type=view_type) for views in stored for name, view in views.items()}

    def _home(self, site: str) -> int:
        return home_partition(site, self.context.bus.partitions)


def _slot_statistics(site: Site, fields: dict[str, bytes]) -> list[dict[str, Any]]:
    levels = stored_levels(fields if isinstance(site, Group) else with_step(site, fields))
    levels = levels[levels["time_s"] >= levels["time_s"].max(initial=0) - MEMORY_S]
    first, last = (levels[positions] for positions in ramp_ends(levels["time_s"], site.step_s))
    changes_mw = last["level_mw"] - first["level_mw"]
    return [
        {"slot": slot_name(slot), "direction": "up" if is_up else "down"} | summarise(abs(changes_mw[group]))._asdict()
        for (slot, is_up), group in by_slot_and_direction(slots_of(first["time_s"], site.zone), changes_mw).items()
    ]
