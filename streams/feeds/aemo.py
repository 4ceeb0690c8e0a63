"""The output of Australian units every five minutes, from AEMO's Dispatch SCADA reports."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass, field

from tenacity import AsyncRetrying, retry_if_exception, stop_after_delay
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.aemo_reports import Line, Report, is_report, list_reports, read_output, unit_lines
from rampwatch.streams.feeds.feed import HISTORY_TIMEOUT_S, FeedContext
from rampwatch.streams.feeds.settings.polled import AemoSettings
from rampwatch.streams.feeds.tracker import RECENT_S, Message, Tracker
from rampwatch.streams.feeds.web import THROTTLED, BusyError, UnavailableError, locate
from rampwatch.streams.times import DAY_S

PARALLEL_DOWNLOADS = 4
# A report may be listed before it is whole. One that stays unreadable is given up.
MAX_TRIES = 3
# NEMWEB lifts its throttle after about a minute. Old days cannot be added later, so they are waited for this long.
THROTTLE_TIMEOUT_S = 70


@dataclass
class _Downloads:
    """How many reports were read, their lines, and the errors of the others."""

    reports: int = 0
    lines: list[Line] = field(default_factory=list)
    failures: list[InputError] = field(default_factory=list)


class AemoFeed:
    """Each report holds every unit, so one download serves all the sites."""

    def __init__(self, settings: AemoSettings, duids: Mapping[Tracker, tuple[str, ...]], context: FeedContext) -> None:
        self._history_s = max(settings.history_s, RECENT_S)
        self._duids = duids
        self._context = context
        self._wanted = {duid for of_site in duids.values() for duid in of_site}
        self._current = locate(settings.base_url, "/Reports/CURRENT/Dispatch_SCADA/")
        self._archive = locate(settings.base_url, "/Reports/ARCHIVE/Dispatch_SCADA/")
        # Earlier reports are stored already.
        self._needed_from_s = min(tracker.newest_s or 0 for tracker in duids) - RECENT_S
        # How far the listings have been followed.
        self._followed_to_s = self._needed_from_s
        self._tries: Counter[Report] = Counter()
        context.web.pace(self._current)

    async def poll(self) -> AsyncGenerator[Message]:
        page = await self._context.web.get(self._current)
        if is_report(page):
            downloads = _Downloads(1, await self._context.in_thread(unit_lines, str(self._current), page, self._wanted))
        else:
            downloads = await self._download_new(await self._context.in_thread(list_reports, self._current, page))
        for tracker, duids in self._duids.items() if downloads.reports else ():
            for message in await self._context.in_thread(self._messages, tracker, duids, downloads.lines):
                yield message
        if downloads.failures:
            raise downloads.failures[0]

    async def _download_new(self, listed: list[Report]) -> _Downloads:
        if not listed:
            raise InputError(f"{self._current} lists no report on its own server; check base_url")
        times_s = [report.end_s for report in listed if report.end_s] or [int(time.time())]
        last_s = min(max(times_s), int(time.time()))
        since_s = max(self._needed_from_s, last_s - self._history_s)
        self._tries = Counter({report: self._tries[report] for report in listed})
        due = [report for report in listed if self._tries[report] < MAX_TRIES and (report.end_s or last_s) >= since_s]
        downloads = await self._download(due[-1:] if self._context.is_check else due)
        if downloads.reports and not self._context.is_check:
            if (missed_from_s := max(self._followed_to_s, since_s)) < min(times_s):
                downloads.lines[:0] = await self._download_archive(missed_from_s, min(times_s))
            self._followed_to_s = last_s
        return downloads

    async def _download_archive(self, since_s: int, until_s: int) -> list[Line]:
        """The days that the current folder no longer holds."""
        try:
            listed = await self._context.in_thread(
                list_reports, self._archive, await self._get_from_archive(self._archive)
            )
            downloads = await self._download(
                [d for d in listed if d.is_day and since_s < (d.end_s or 0) < until_s + DAY_S]
            )
        except InputError as error:
            downloads = _Downloads(failures=[error])
        if downloads.failures:
            self._context.warn(f"going on without all of the history: {downloads.failures[0]}")
        return downloads.lines

    async def _get_from_archive(self, url: URL) -> bytes:
        """The client itself pauses between the tries."""
        retrying = AsyncRetrying(
            retry=retry_if_exception(_is_briefly_throttled), stop=stop_after_delay(THROTTLE_TIMEOUT_S), reraise=True
        )
        return await retrying(self._context.web.get, url)

    async def _download(self, reports: list[Report]) -> _Downloads:
        """What can be had in time, newest first."""
        read: dict[Report, list[Line]] = {}
        failures: list[InputError] = []
        waiting = list(reports)
        deadline_s = time.monotonic() + HISTORY_TIMEOUT_S

        async def work() -> None:
            while waiting and time.monotonic() < deadline_s:
                report = waiting.pop()
                try:
                    get = self._get_from_archive if report.is_day else self._context.web.get
                    body = await get(report.url)
                    read[report] = await self._context.in_thread(unit_lines, str(report.url), body, self._wanted)
                    self._tries[report] = MAX_TRIES
                except UnavailableError as error:
                    failures.append(error)
                    waiting.clear()
                except InputError as error:
                    failures.append(error)
                    self._tries[report] += 1

        await asyncio.gather(*(work() for _ in range(PARALLEL_DOWNLOADS)))
        if waiting:
            failures.append(InputError(f"{waiting[-1].url.parent} is too slow to give all its reports in time"))
        # In the listing's order, so that a report issued again replaces the first.
        return _Downloads(len(read), [line for report in reports for line in read.get(report, ())], failures)

    def _messages(self, tracker: Tracker, duids: tuple[str, ...], lines: list[Line]) -> list[Message]:
        try:
            outputs_mw = {duid: read_output(duid, lines, self._context.warn) for duid in duids}
        except InputError as error:
            tracker.problem = str(error)
            return []
        absent = ", ".join(duid for duid, output_mw in outputs_mw.items() if not output_mw)
        tracker.problem = f"AEMO's reports have no value for {absent}; check `duid`" if absent else None
        # A sum with a unit missing would look like a ramp.
        times_s = set.intersection(*map(set, outputs_mw.values()))
        readings = {t: {"power_mw": round(sum(output[t] for output in outputs_mw.values()), 6)} for t in times_s}
        if readings:
            tracker.mark_backfill(min(max(readings), int(time.time())))
        return tracker.readings(tracker.revisable(readings))


def _is_briefly_throttled(error: BaseException) -> bool:
    return isinstance(error, BusyError) and error.status in THROTTLED and error.retry_after_s < THROTTLE_TIMEOUT_S
