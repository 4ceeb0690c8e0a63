"""The output of Australian units every five minutes, from AEMO's Dispatch SCADA reports."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.aemo_reports import Line, Report, is_report, list_reports, read_output, unit_lines
from rampwatch.streams.feeds.feed import HISTORY_WITHIN_S, Tools
from rampwatch.streams.feeds.settings import AemoSettings
from rampwatch.streams.feeds.tracker import RECENT_S, Parcel, Tracker
from rampwatch.streams.feeds.web import UnavailableError, locate
from rampwatch.streams.times import DAY_S

AT_ONCE = 4
# A report may be listed before it is whole. One that stays unreadable is given up.
MAX_TRIES = 3


@dataclass
class _Haul:
    """What came of some downloads."""

    reports: int = 0
    lines: list[Line] = field(default_factory=list)
    failures: list[InputError] = field(default_factory=list)


class AemoFeed:
    """Each report holds every unit, so one download serves all the sites."""

    def __init__(self, settings: AemoSettings, duids: Mapping[Tracker, tuple[str, ...]], tools: Tools) -> None:
        self._history_s, self._duids, self._tools = max(settings.history_s, RECENT_S), duids, tools
        self._wanted = {duid for of_site in duids.values() for duid in of_site}
        self._current = locate(settings.base_url, "/Reports/CURRENT/Dispatch_SCADA/")
        self._archive = locate(settings.base_url, "/Reports/ARCHIVE/Dispatch_SCADA/")
        # Reports before the first are stored already. The second is how far the listings have been followed.
        self._needed_from_s = self._followed_to_s = min(tracker.newest_s or 0 for tracker in duids) - RECENT_S
        self._tries: Counter[Report] = Counter()

    async def poll(self) -> AsyncIterator[Parcel]:
        page = await self._tools.web.get(self._current)
        if is_report(page):
            haul = _Haul(1, await self._tools.in_thread(unit_lines, str(self._current), page, self._wanted))
        else:
            haul = await self._download_new(await self._tools.in_thread(list_reports, self._current, page))
        for tracker, duids in self._duids.items() if haul.reports else ():
            for parcel in await self._tools.in_thread(self._parcels, tracker, duids, haul.lines):
                yield parcel
        if haul.failures:
            raise haul.failures[0]

    async def _download_new(self, listed: list[Report]) -> _Haul:
        if not listed:
            raise InputError(f"{self._current} lists no report on its own server; check base_url")
        times_s = [report.end_s for report in listed if report.end_s] or [int(time.time())]
        last_s = min(max(times_s), int(time.time()))
        since_s = max(self._needed_from_s, last_s - self._history_s)
        self._tries = Counter({report: self._tries[report] for report in listed})
        due = [report for report in listed if self._tries[report] < MAX_TRIES and (report.end_s or last_s) >= since_s]
        haul = await self._download(due)
        if haul.reports:
            if (missed_from_s := max(self._followed_to_s, since_s)) < min(times_s):
                haul.lines[:0] = await self._download_archive(missed_from_s, min(times_s))
            self._followed_to_s = last_s
        return haul

    async def _download_archive(self, since_s: int, until_s: int) -> list[Line]:
        """The days that the current folder no longer holds."""
        try:
            listed = await self._tools.in_thread(list_reports, self._archive, await self._tools.web.get(self._archive))
            haul = await self._download([d for d in listed if d.is_day and since_s < (d.end_s or 0) < until_s + DAY_S])
        except InputError as error:
            haul = _Haul(failures=[error])
        if haul.failures:
            self._tools.warn(f"going on without all of the history: {haul.failures[0]}")
        return haul.lines

    async def _download(self, reports: list[Report]) -> _Haul:
        """What can be had in time, newest first."""
        read: dict[Report, list[Line]] = {}
        failures: list[InputError] = []
        waiting, deadline_s = list(reports), time.monotonic() + HISTORY_WITHIN_S

        async def work() -> None:
            while waiting and time.monotonic() < deadline_s:
                report = waiting.pop()
                try:
                    body = await self._tools.web.get(report.url)
                    read[report] = await self._tools.in_thread(unit_lines, str(report.url), body, self._wanted)
                    self._tries[report] = MAX_TRIES
                except UnavailableError as error:
                    failures.append(error)
                    waiting.clear()
                except InputError as error:
                    failures.append(error)
                    self._tries[report] += 1

        await asyncio.gather(*(work() for _ in range(AT_ONCE)))
        if waiting:
            failures.append(InputError(f"{waiting[-1].url.parent} is too slow to give all its reports in time"))
        # In the listing's order, so that a report issued again has the last word.
        return _Haul(len(read), [line for report in reports for line in read.get(report, ())], failures)

    def _parcels(self, tracker: Tracker, duids: tuple[str, ...], lines: list[Line]) -> list[Parcel]:
        try:
            outputs_mw = {duid: read_output(duid, lines, self._tools.warn) for duid in duids}
        except InputError as error:
            tracker.problem = str(error)
            return []
        absent = ", ".join(duid for duid, output_mw in outputs_mw.items() if not output_mw)
        tracker.problem = f"AEMO's reports have no value for {absent}; check `duid`" if absent else None
        # A sum with a unit missing would look like a ramp.
        times_s = set.intersection(*map(set, outputs_mw.values()))
        readings = {t: {"power_mw": round(sum(output[t] for output in outputs_mw.values()), 6)} for t in times_s}
        if readings:
            tracker.catch_up_to(min(max(readings), int(time.time())))
        return tracker.readings(tracker.revisable(readings))
