"""A site's `history` file, as records for the agents."""

import time
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import pandas as pd

from rampwatch.agents.runtime.health import log
from rampwatch.offline.inputs import plain_frame
from rampwatch.offline.records import inbound_records, lies_in_future
from rampwatch.settings.errors import input_errors
from rampwatch.settings.monitor import Settings, SiteSettings
from rampwatch.streams.errors import InputError
from rampwatch.streams.files.generation import read_generation
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.messages.readings import Inbound


def history_of(settings: Settings, agent: str, name: str) -> Iterator[Inbound] | None:
    """What an agent starts a site from, if anything."""
    site = settings.sites.get(name)
    if site is None or site.history is None or agent not in ("ramps", "groups", "forecast"):
        return None
    return _records(settings, site, site.train_on_s if agent == "forecast" else None)


def has_history(settings: Settings, name: str) -> bool:
    """A group has one if any of its sites has."""
    sites = settings.groups[name].signs if name in settings.groups else [name]
    return any(settings.sites[site].history for site in sites)


def check_history_files(settings: Settings, sites: Iterable[SiteSettings]) -> None:
    """Raises an InputError for a file that cannot be used as it is now."""
    _read.cache_clear()
    for site in sites:
        if site.history:
            _rows_of(settings, site)


def _records(settings: Settings, site: SiteSettings, last_s: int | None) -> Iterator[Inbound]:
    """All of the site's rows, or those of their `last_s` seconds."""
    rows = _rows_of(settings, site)
    if (is_future := lies_in_future(rows, time.time())).any():
        log.warning("%s: %d readings lie in the future and are left out", site.history, is_future.sum())
        rows = rows.assign(power_mw=rows["power_mw"].mask(is_future))
    if last_s and (newest := rows["power_mw"].last_valid_index()):
        rows = rows[rows.index > newest - pd.Timedelta(seconds=last_s)]
    yield from inbound_records(site, rows)


def _rows_of(settings: Settings, site: SiteSettings) -> pd.DataFrame:
    assert site.history
    with input_errors(site.history):
        by_site = _read(site.history, site.kind, site.timezone, tuple(settings.sites))
        if len(by_site) > 1 and site.name not in by_site:
            raise InputError(f"it has no rows for site {site.name!r}; add them, or take `history` from that site")
    return by_site.get(site.name, next(iter(by_site.values())))


# A whole fleet may share one file, with a site column or with a column for each site.
@lru_cache(maxsize=1)
def _read(path: Path, kind: str, timezone: str, sites: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    frame = plain_frame(read_generation(path, ReadOptions(kind=kind, timezone=timezone, sites=sites), log.debug))
    return {str(name): rows for name, rows in frame.groupby("site")}
