"""Backups: each site's and group's stored fields, in JSON Lines, apart from how Redis lays them out."""

import asyncio
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.settings.errors import input_errors
from rampwatch.settings.monitor import STORED_AGENTS, Settings
from rampwatch.streams.errors import InputError
from rampwatch.streams.redis import connection
from rampwatch.worker.stored_sites import SiteState, stored_sites


class Header(Struct):
    """The first line."""

    rampwatch_format: int
    sites: list[str]


class SiteBackup(Struct):
    """Each further line: by agent, the stored fields and the view. Bytes are written in base 64."""

    site: str
    fields: dict[str, dict[str, bytes]]
    views: dict[str, bytes]


def export_sites(settings: Settings, sites: Sequence[str] | None, out: Path) -> int:
    names = list(dict.fromkeys(sites or settings.series))
    _check_known(names, settings)
    # An earlier backup is replaced only by a whole one.
    partial = out.with_name(out.name + ".partial")
    try:
        asyncio.run(_export(settings, names, partial))
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    return len(names)


def import_sites(settings: Settings, file: Path, replace: bool) -> int:
    """Nothing is written unless the whole file is valid and fits the settings."""
    with input_errors(file):
        names = []
        for backup in _read(file):
            _check_known([backup.site], settings)
            names.append(backup.site)
            try:
                RampsProcessor(
                    settings.series[backup.site], backup.fields.get("ramps") or backup.fields.get("groups", {})
                )
            except InputError:
                raise
            except Exception:
                raise InputError(f"the state of site {backup.site!r} is damaged; export it again") from None
    asyncio.run(_import(settings, file, [] if replace else names))
    return len(names)


async def _export(settings: Settings, sites: list[str], out: Path) -> None:
    async with stored_sites(settings) as stored:
        with out.open("wb") as file:
            file.write(msgspec.json.encode(Header(connection.FORMAT_VERSION, sites)) + b"\n")
            for site in sites:
                backup = SiteBackup(site, {}, {})
                # Downstream first, so that while workers run no agent's copy is ahead of the one that feeds it.
                for agent in reversed(STORED_AGENTS):
                    state = await stored.read(agent, site)
                    backup.fields[agent] = dict(state.fields)
                    if state.view:
                        backup.views[agent] = state.view
                file.write(msgspec.json.encode(backup) + b"\n")


async def _import(settings: Settings, file: Path, must_be_empty: list[str]) -> None:
    async with stored_sites(settings, may_be_empty=True) as stored:
        for site in must_be_empty:
            if (await stored.read("ramps" if site in settings.sites else "groups", site)).has_readings:
                raise InputError(f"site {site!r} already has readings here; give --replace to overwrite them")
        for backup in _read(file):
            for agent in STORED_AGENTS:
                await stored.write(agent, backup.site, SiteState(backup.fields.get(agent, {}), backup.views.get(agent)))
            await stored.archive(("copy", backup.site.encode()))
            await stored.record_action("import", backup.site, "", f"from {file.name}")


def _read(file: Path) -> Iterator[SiteBackup]:
    with file.open("rb") as lines:
        try:
            header = msgspec.json.decode(lines.readline().removeprefix(b"\xef\xbb\xbf"), type=Header)
        except ValueError:
            raise InputError("line 1 is not a backup's header; give a file that `rampwatch export` wrote") from None
        connection.check_version(header.rampwatch_format, "the backup")
        for number in range(2, len(header.sites) + 2):
            try:
                yield msgspec.json.decode(lines.readline(), type=SiteBackup)
            except ValueError:
                raise InputError(f"line {number} is damaged or cut short; export again") from None


def _check_known(sites: list[str], settings: Settings) -> None:
    for site in sites:
        if site not in settings.series:
            raise InputError(f"site {site!r} is not in the settings; add it under [sites] or [groups]")
