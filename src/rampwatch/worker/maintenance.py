"""Corrects, renames and removes stored sites. Workers may be running meanwhile."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

import pandas as pd
from msgspec import json, msgpack

from rampwatch.agents.groups.correction import corrected_group
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.ramps.processor import MAX_CHECKED, RampsProcessor
from rampwatch.agents.ramps.stored_state import corrected, renamed, stored_readings
from rampwatch.agents.runtime.assignment import HISTORY_FIELD
from rampwatch.agents.site import Site
from rampwatch.offline.inputs import plain_frame
from rampwatch.offline.records import lies_in_future
from rampwatch.offline.steps import readings_of
from rampwatch.settings.monitor import STORED_AGENTS, Settings
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.readings import Checked, CheckedReading, Reading
from rampwatch.streams.times import format_time
from rampwatch.worker.stored_sites import SiteState, StoredSites, stored_sites

# The agents that hold a site's and a group's readings.
READING_AGENTS = ("ramps", "groups")
_NOTHING = SiteState({})


def correct_readings(settings: Settings, frame: pd.DataFrame, note: str) -> dict[str, int]:
    """Replace or add the readings of a plain frame. Gives the number of steps that were replaced at each site."""
    readings = {}
    for name, of_site in frame.groupby("site", observed=True):
        rows = plain_frame(of_site.dropna(axis="columns", how="all"), settings.sites[str(name)].kind)
        if (is_future := lies_in_future(rows, time.time())).any():
            raise InputError(f"{rows.index[is_future][0]} lies in the future; check the times and --timezone")
        readings[str(name)] = list(readings_of(rows))
    return asyncio.run(_correct(settings, readings, note))


def rename_site(settings: Settings, old: str, new: str, note: str) -> None:
    """The settings may have either name."""
    if old == new:
        raise InputError("the two names are the same")
    if new not in settings.series and old not in settings.series:
        raise InputError(f"neither {old!r} nor {new!r} is in the settings; check their spelling")
    if not 0 < len(new) <= 200:
        raise InputError("a name has from 1 to 200 characters")
    asyncio.run(_rename(settings, old, new, note))


def remove_site(settings: Settings, name: str, note: str) -> None:
    asyncio.run(_remove(settings, name, note))


async def _correct(settings: Settings, readings: dict[str, list[Reading]], note: str) -> dict[str, int]:
    async with stored_sites(settings) as stored:
        changed = {name: await _correct_site(stored, settings.sites[name], readings[name]) for name in readings}
        for group in settings.groups.values():
            if corrections := {name: steps for name, steps in changed.items() if steps and name in group.signs}:
                await _correct_group(stored, group, settings.fleet, corrections)
        for name, steps in changed.items():
            if steps:
                period = f"from {format_time(steps[0].time_s)} to {format_time(steps[-1].time_s)}"
                await stored.record_action("correct", name, note, f"{len(steps)} step(s) {period}")
    return {name: len(steps) for name, steps in changed.items()}


async def _correct_site(stored: StoredSites, site: Site, readings: list[Reading]) -> list[CheckedReading]:
    while True:
        before = await stored.read("ramps", site.name)
        fields, steps = corrected(site, before.fields, readings)
        if await _store_correction(stored, "ramps", site.name, before, _ramps_state(site, fields), steps):
            return steps


async def _correct_group(
    stored: StoredSites, group: Group, fleet: Fleet, corrections: dict[str, list[CheckedReading]]
) -> None:
    while True:
        before = await stored.read("groups", group.name)
        members = {name: (await stored.read("ramps", name)).fields for name in group.signs}
        fields, steps = corrected_group(group, fleet, before.fields, members, corrections)
        state = SiteState(fields, json.encode(GroupProcessor(group, fleet, fields).view()))
        if await _store_correction(stored, "groups", group.name, before, state, steps):
            return


async def _store_correction(
    stored: StoredSites, agent: str, name: str, before: SiteState, state: SiteState, steps: list[CheckedReading]
) -> bool:
    records = _as_backfill(name, steps)
    if is_stored := await stored.swap(agent, name, before, state, records):
        # The outbox holds them too, but a worker may take a moment to notice.
        await stored.archive(("readings", msgpack.encode(records)))
    return is_stored


async def _rename(settings: Settings, old: str, new: str, note: str) -> None:
    async with stored_sites(settings) as stored:
        holder = await _holder(stored, old)
        if new in settings.series and (new in settings.groups) != (holder == "groups"):
            raise InputError(f"one of {old!r} and {new!r} is a site and the other a group")
        newer = await stored.read(holder, new)
        if newer.has_readings and not _carries_on(settings, old, new, await stored.read(holder, old), newer):
            raise InputError(f"{new!r} has readings of its own; choose another name, or run `site remove` on it first")
        await stored.archive(("rename", json.encode([old, new])))
        # The readings go last, so that the command can be run again if it is cut short.
        for agent in sorted(STORED_AGENTS, key=lambda agent: agent == holder):
            while (before := await stored.read(agent, old)) != _NOTHING:
                # Incidents are left behind. The alerts that are still open fire under the new name, and open new ones.
                if agent != "incidents":
                    await _store_renamed(stored, settings, agent, new, before)
                await stored.swap(agent, old, before, _NOTHING)
        await stored.archive(("copy", new.encode()))
        await stored.record_action("rename", new, note, f"it was {old}")


def _carries_on(settings: Settings, old: str, new: str, before: SiteState, after: SiteState) -> bool:
    """Whether the new name's readings are those of the same site, which came once the settings had been changed."""
    if old in settings.series or new not in settings.sites or not before.has_readings:
        return False
    if HISTORY_FIELD in after.fields and HISTORY_FIELD in before.fields:
        return True
    return stored_readings(after.fields)[0].time_s >= stored_readings(before.fields)[-1].time_s


async def _store_renamed(stored: StoredSites, settings: Settings, agent: str, new: str, old: SiteState) -> None:
    view = old.view and json.encode(_with_site(json.decode(old.view), new))
    if agent not in READING_AGENTS:
        await stored.write(agent, new, SiteState(old.fields, view))
        return
    state = SiteState(renamed(old.fields, new), view)
    while True:
        present = await stored.read(agent, new)
        if present.has_readings and new in settings.sites:
            merged = _with_later_readings(settings.sites[new], state, present)
        else:
            merged = state
        if await stored.swap(agent, new, present, merged):
            return


def _with_later_readings(site: Site, state: SiteState, other: SiteState) -> SiteState:
    newest_s = max((reading.time_s for reading in stored_readings(state.fields)), default=0)
    later = [each for each in stored_readings(other.fields) if each.time_s > newest_s]
    fields, _ = corrected(site, state.fields, [Reading(each.time_s, each.power_mw, each.capacity_mw) for each in later])
    return _ramps_state(site, fields)


async def _remove(settings: Settings, name: str, note: str) -> None:
    async with stored_sites(settings) as stored:
        # The archive may never have copied them, as when the site left the settings before an upgrade.
        readings = stored_readings((await stored.read(await _holder(stored, name), name)).fields)
        await stored.archive(("stored_readings", msgpack.encode(_as_backfill(name, readings))))
        for agent in STORED_AGENTS:
            await stored.write(agent, name, _NOTHING)
        await stored.record_action("remove", name, note, "")


async def _holder(stored: StoredSites, name: str) -> str:
    for agent in READING_AGENTS:
        if (await stored.read(agent, name)).fields:
            return agent
    raise InputError(f"nothing is stored under {name!r}; check its spelling")


def _as_backfill(site: str, readings: Sequence[CheckedReading]) -> list[Checked]:
    firsts = range(0, len(readings), MAX_CHECKED)
    return [Checked(site, [], list(readings[first : first + MAX_CHECKED]), backfill=True) for first in firsts]


def _ramps_state(site: Site, fields: dict[str, bytes]) -> SiteState:
    return SiteState(fields, json.encode(RampsProcessor(site, fields).view()))


def _with_site(value: Any, site: str) -> Any:
    """Decoded JSON, with the site's name in every record that has one."""
    if isinstance(value, list):
        return [_with_site(item, site) for item in value]
    if isinstance(value, dict):
        return {
            key: site if key == "site" and isinstance(item, str) else _with_site(item, site)
            for key, item in value.items()
        }
    return value
