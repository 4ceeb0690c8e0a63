"""Belgium's wind or solar power and its day-ahead forecast, from Elia's open data."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import suppress

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.elia_rows import Parts, add_up_solar, add_up_wind, day_ahead_issue_s, parse_page
from rampwatch.streams.feeds.feed import HISTORY_TIMEOUT_S, FeedContext
from rampwatch.streams.feeds.settings.polled import ELIA_STEP_S, EliaSettings
from rampwatch.streams.feeds.tracker import RECENT_S, REVISED_WITHIN_S, Message, Tracker
from rampwatch.streams.feeds.web import locate
from rampwatch.streams.times import DAY_S, HOUR_S, format_time

LIVE_DATASETS = {"wind": "ods086", "solar": "ods210"}
_COMMON = "datetime,region,monitoredcapacity,dayaheadforecast"
# The history's data sets, newest first, with the fields that are needed of each: a third of them all.
HISTORY_DATASETS = {
    "wind": {"ods031": f"{_COMMON},measured,offshoreonshore,gridconnectiontype"},
    "solar": {"ods209": f"{_COMMON},measured_upscaled,gridconnectiontype", "ods032": f"{_COMMON},measured"},
}
# It ended on 25 October 2026, and has one row for both kinds of grid.
_OLD_SOLAR = "ods032"
PAGE_ROWS = 100
LAST_PAGED_ROW = 10_000
EXPORT_PAST_ROWS = 500
# Twenty days of wind are 9,600 rows, which can still be paged through if the export fails.
HISTORY_SLICE_S = 20 * DAY_S
# Most polls ask for one page of recent rows. This often, one asks for revisions and forecasts too.
FULL_POLL_EVERY_S = HOUR_S
FORECAST_AHEAD_S = 30 * HOUR_S


class EliaFeed:
    """One download serves every site, each with its own region."""

    def __init__(self, settings: EliaSettings, kind: str, regions: Mapping[Tracker, str], context: FeedContext) -> None:
        self._settings = settings
        self._kind = kind
        self._regions = regions
        self._context = context
        self._url = locate(settings.base_url, "/api/explore/v2.1/catalog/datasets")
        self._full_poll_at_s = -math.inf
        self._may_export = True

    async def poll(self) -> AsyncGenerator[Message]:
        now_s = int(time.time())
        self._may_export = True
        is_full_poll = time.monotonic() >= self._full_poll_at_s
        # A site whose region gives nothing must not have the history loaded again and again.
        stored = [tracker.newest_s for tracker in self._regions if tracker.newest_s or not tracker.problem]
        newest_s = None if None in stored else min(filter(None, stored), default=None)
        since_s = None if newest_s is None else newest_s - (REVISED_WITHIN_S if is_full_poll else RECENT_S)

        parts: Parts = {}
        until_s = now_s + (FORECAST_AHEAD_S if is_full_poll else ELIA_STEP_S)
        await self._fetch(LIVE_DATASETS[self._kind], since_s, until_s, parts)
        if not parts:
            raise InputError(
                f"{self._url / LIVE_DATASETS[self._kind]} has no rows; Elia may have replaced the data set"
            )
        measured_s = [time_s for (time_s, *_), part in parts.items() if part.power_mw is not None and time_s <= now_s]
        first_s = min(measured_s, default=now_s)
        last_s = max(measured_s, default=now_s)
        has_missed = bool(measured_s) and first_s > (newest_s or 0) + ELIA_STEP_S
        if stored and (is_full_poll or has_missed):
            parts = await self._history(max(since_s or 0, last_s - self._settings.history_s), first_s, parts)
        if is_full_poll:
            self._full_poll_at_s = time.monotonic() + FULL_POLL_EVERY_S

        for tracker, region in self._regions.items():
            for message in await self._context.in_thread(self._messages, tracker, region, parts):
                yield message

    async def _history(self, since_s: int, until_s: int, live: Parts) -> Parts:
        """`live` with what came before it. Newest first, so that whatever can be had joins up with it."""
        parts: Parts = {}
        try:
            async with asyncio.timeout(HISTORY_TIMEOUT_S):
                for dataset in HISTORY_DATASETS[self._kind]:
                    for end_s in range(min((key[0] for key in parts), default=until_s), since_s, -HISTORY_SLICE_S):
                        known = len(parts)
                        await self._fetch(dataset, max(since_s, end_s - HISTORY_SLICE_S), end_s, parts)
                        if len(parts) == known:
                            break
        except (InputError, TimeoutError) as error:
            self._context.warn(f"going on without all of the history: {str(error) or 'it takes too long'}")
        return parts | {key: part for key, part in live.items() if part.power_mw is not None or key not in parts}

    async def _fetch(self, dataset: str, since_s: int | None, until_s: int, parts: Parts) -> None:
        """Add a span's rows to `parts`."""
        where = f"datetime < date'{format_time(until_s)}'"
        where = where if since_s is None else f"datetime >= date'{format_time(since_s)}' and {where}"
        # Solar has 36 rows a stamp, too many for a year of them to come in time.
        if self._kind == "solar" and set(self._regions.values()) == {"Belgium"}:
            where += " and region='Belgium'"
        elif self._kind == "solar" and dataset != _OLD_SOLAR:
            where += " and gridconnectiontype='Total'"
        # Rows of one stamp need an order too, or they could change places between two pages.
        order = "datetime desc, region" + ("" if dataset == _OLD_SOLAR else ", gridconnectiontype")
        query: dict[str, str | float] = {"where": where, "order_by": order, "timezone": "UTC"}
        if fields := HISTORY_DATASETS[self._kind].get(dataset):
            query["select"] = fields
        offset = 0
        seen: Parts = {}
        while offset + PAGE_ROWS <= LAST_PAGED_ROW:
            count, total, page = await self._get(f"{dataset}/records", query | {"limit": PAGE_ROWS, "offset": offset})
            parts |= page
            if page.keys() <= seen.keys() or offset + count >= (total or math.inf):
                return
            if not offset and (total or 0) > EXPORT_PAST_ROWS and await self._export(dataset, query, parts) >= total:
                return
            seen |= page
            offset += count

    async def _export(self, dataset: str, query: dict[str, str | float], parts: Parts) -> int:
        """Add all the rows in one reply, if the service will, and tell how many there were."""
        if self._may_export:
            with suppress(InputError):
                count, _, page = await self._get(f"{dataset}/exports/json", query)
                parts |= page
                return count
        self._may_export = False
        return 0

    async def _get(self, route: str, query: dict[str, str | float]) -> tuple[int, int, Parts]:
        url = self._url / route
        return await self._context.in_thread(parse_page, str(url), await self._context.web.get(url, query))

    def _messages(self, tracker: Tracker, region: str, parts: Parts) -> list[Message]:
        add_up = add_up_wind if self._kind == "wind" else add_up_solar
        readings, forecasts = add_up(parts.values(), region)
        is_lacking = not readings and any(part.power_mw is not None for part in parts.values())
        tracker.problem = f"no stamp of Elia's has all its rows for region {region!r}" if is_lacking else None
        # The quarter-hour that is under way is published early, from the part of it that has passed.
        readings = {time_s: values for time_s, values in readings.items() if time_s + ELIA_STEP_S <= time.time()}
        if readings:
            tracker.mark_backfill(min(max(readings), int(time.time())))
        weather = tracker.weather(tracker.revisable(forecasts), day_ahead_issue_s)
        return weather + tracker.readings(tracker.revisable(readings))
