"""Polls the sites' feeds, on one worker of the fleet. A feed that fails is logged and tried again."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Hashable
from contextlib import aclosing, suppress
from functools import partial
from typing import Any

from tenacity import AsyncRetrying, retry_if_result, wait_exponential_jitter

from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.offline.records import weather_ahead_s
from rampwatch.service.fleet import FleetService
from rampwatch.settings.monitor import SiteSettings
from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.aemo import AemoFeed
from rampwatch.streams.feeds.elia import EliaFeed
from rampwatch.streams.feeds.feed import Feed, FeedContext
from rampwatch.streams.feeds.file import FileFeed
from rampwatch.streams.feeds.open_meteo import OpenMeteoFeed
from rampwatch.streams.feeds.settings import AemoSettings, EliaSettings, OpenMeteoSettings
from rampwatch.streams.feeds.tracker import Tracker
from rampwatch.streams.feeds.web import WebClient
from rampwatch.streams.redis.lease import while_leading
from rampwatch.streams.times import MINUTE_S

# A site's keys that name a feed.
WEATHER = "weather"
SOURCE = "source"
FIRST_RETRY_S = 2.0
MAX_RETRY_POLLS = 5
MAX_RETRY_S = 15 * MINUTE_S
# Past weather should be there when the forecaster first trains, but readings will not wait long for it.
WEATHER_HEAD_START_S = 3.0
MAX_WARNINGS = 1000


async def poll_feeds(service: FleetService) -> None:
    """Runs until it is cancelled."""
    if any(site.source or site.weather for site in service.settings.sites.values()):
        await while_leading(service.context.redis, "feeds", partial(_poll_all, service))


async def _poll_all(service: FleetService) -> None:
    """Keeps no state of its own: a worker that takes over goes on from each site's newest stored reading."""
    sites = [site for site in service.settings.sites.values() if site.source or site.weather]
    views = await service.context.health.retry(partial(service.views, [site.name for site in sites]))
    newest_s = {name: int(view.ramps.last_time.timestamp()) for name, view in views.items() if view.ramps.last_time}
    log.info("this worker polls the feeds")
    try:
        async with aclosing(WebClient()) as web, asyncio.TaskGroup() as tasks:
            for key in (WEATHER, SOURCE):
                pollers = [Poller(service, key, group, newest_s, web) for group in _sharing_downloads(sites, key)]
                for poller in pollers:
                    tasks.create_task(poller.run())
                with suppress(TimeoutError):
                    async with asyncio.timeout(WEATHER_HEAD_START_S):
                        await asyncio.gather(*(poller.has_tried.wait() for poller in pollers))
    finally:
        service.context.metrics.forget_feeds()


class Poller:
    """Runs the feed that `sites` share under `key`."""

    def __init__(
        self, service: FleetService, key: str, sites: list[SiteSettings], newest_s: dict[str, int], web: WebClient
    ) -> None:
        self._service = service
        self._key = key
        self._every_s = getattr(sites[0], key).every_s
        self._trackers = [Tracker(site.name, newest_s.get(site.name)) for site in sites]
        self._feed = open_feed(
            key, dict(zip(self._trackers, sites, strict=True)), FeedContext(web, in_thread, self._warn)
        )
        self._failing: set[str] = set()
        self._warned: set[str] = set()
        self.has_tried = asyncio.Event()

    async def run(self) -> None:
        max_wait_s = min(MAX_RETRY_POLLS * self._every_s, max(MAX_RETRY_S, self._every_s))
        until_it_works = AsyncRetrying(
            retry=retry_if_result(lambda succeeded: not succeeded),
            wait=wait_exponential_jitter(FIRST_RETRY_S, max_wait_s, jitter=FIRST_RETRY_S / 4),
        )
        while True:
            await until_it_works(self._poll_and_report)
            await asyncio.sleep(self._every_s)

    async def _poll_and_report(self) -> bool:
        failure = await self._poll()
        self._report(failure)
        self.has_tried.set()
        return failure is None

    async def _poll(self) -> str | None:
        """What went wrong, if anything."""
        try:
            async for message in self._feed.poll():
                await self._service.context.health.retry(partial(self._service.submit, *message))
        except InputError as error:
            return str(error)
        except Exception as error:  # Whatever a server sends, the other sites must stay watched.
            log.log(
                logging.DEBUG if self._failing else logging.ERROR, "a feed failed with an internal error", exc_info=True
            )
            return f"its data could not be used ({error!r:.200})"
        return None

    def _report(self, failure: str | None) -> None:
        """A site's outage gets one line when it begins and one when it ends."""
        changes = defaultdict(list)
        for tracker in self._trackers:
            problem = failure or tracker.problem
            self._service.context.metrics.count_poll(tracker.site, self._key, succeeded=problem is None)
            if (problem is not None) != (tracker.site in self._failing):
                self._failing ^= {tracker.site}
                changes[problem].append(tracker.site)
        for problem, sites in changes.items():
            if problem:
                log.warning("%s is failing, and will be tried again: %s", self._name(sites), problem)
            else:
                log.info("%s works again", self._name(sites))

    def _warn(self, remark: str) -> None:
        if len(self._warned) >= MAX_WARNINGS:
            self._warned.clear()
        if remark not in self._warned:
            self._warned.add(remark)
            log.warning("%s: %s", self._name([tracker.site for tracker in self._trackers]), remark)

    def _name(self, sites: list[str]) -> str:
        return f"the {self._key} feed of {sites[0]!r}" + (f" and {len(sites) - 1} more" if sites[1:] else "")


def _sharing_downloads(sites: list[SiteSettings], key: str) -> list[list[SiteSettings]]:
    groups: dict[Hashable, list[SiteSettings]] = defaultdict(list)
    for site in sites:
        match settings := getattr(site, key):
            case AemoSettings():
                groups[settings.model_copy(update={"duids": ()})].append(site)
            case EliaSettings():
                groups[settings.model_copy(update={"region": ""}), site.kind].append(site)
            case OpenMeteoSettings():
                groups[settings, site.kind].append(site)
            case _ if settings:
                groups[site.name].append(site)
    return list(groups.values())


def open_feed(key: str, sites: dict[Tracker, SiteSettings], context: FeedContext) -> Feed:
    own: dict[Tracker, Any] = {tracker: getattr(site, key) for tracker, site in sites.items()}
    first = next(iter(sites))
    kind = sites[first].kind
    ahead_s = max(map(weather_ahead_s, sites.values()))
    match settings := own[first]:
        case AemoSettings():
            return AemoFeed(settings, {tracker: each.duids for tracker, each in own.items()}, context)
        case EliaSettings():
            return EliaFeed(settings, kind, {tracker: each.region for tracker, each in own.items()}, context)
        case OpenMeteoSettings():
            return OpenMeteoFeed(settings, kind, ahead_s, list(sites), context)
    return FileFeed(settings, kind, ahead_s, first, context)
