"""The sites' `history` files, as records for the agents."""

import time
from collections import defaultdict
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


class Histories:
    """A whole fleet may share one file, with a site column or with a column for each site."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sites_of: dict[Path, list[str]] = defaultdict(list)
        for name, site in settings.sites.items():
            if site.history:
                self._sites_of[site.history].append(name)
        self._read = lru_cache(maxsize=1)(self._read_file)

    def exists_for(self, name: str) -> bool:
        """A group has one if any of its sites has."""
        settings = self._settings
        sites = settings.groups[name].signs if name in settings.groups else [name]
        return any(settings.sites[site].history for site in sites)

    def records(self, agent: str, name: str) -> Iterator[Inbound] | None:
        """What an agent starts a site from, if anything. The file is read when the first record is asked for."""
        site = self._settings.sites.get(name)
        if site is None or site.history is None or agent not in ("ramps", "groups", "forecast"):
            return None
        return self._records(site, site.train_on_s if agent == "forecast" else None)

    def check(self, names: Iterable[str]) -> None:
        """Raises an InputError if the file of one of these sites cannot be used."""
        for name in names:
            if (site := self._settings.sites[name]).history:
                self._rows(site)

    def _records(self, site: SiteSettings, last_s: int | None) -> Iterator[Inbound]:
        """All of the site's rows, or those of their `last_s` seconds."""
        rows = self._rows(site)
        if (is_future := lies_in_future(rows, time.time())).any():
            log.warning("%s: %d readings lie in the future and are left out", site.history, is_future.sum())
            rows = rows.assign(power_mw=rows["power_mw"].mask(is_future))
        if last_s and (newest := rows["power_mw"].last_valid_index()):
            rows = rows[rows.index > newest - pd.Timedelta(seconds=last_s)]
        yield from inbound_records(site, rows)

    def _rows(self, site: SiteSettings) -> pd.DataFrame:
        assert site.history
        with input_errors(site.history):
            by_site = self._read(site.history, site.kind, site.timezone)
            if len(by_site) > 1 and site.name not in by_site:
                raise InputError(f"it has no rows for site {site.name!r}; add them, or take `history` from that site")
        return by_site.get(site.name, next(iter(by_site.values())))

    def _read_file(self, path: Path, kind: str, timezone: str) -> dict[str, pd.DataFrame]:
        options = ReadOptions(kind=kind, timezone=timezone, sites=tuple(self._sites_of[path]))
        frame = plain_frame(read_generation(path, options, log.debug))
        return {str(name): rows for name, rows in frame.groupby("site")}
