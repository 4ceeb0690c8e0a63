"""Polls the sites' feeds, on one worker of the fleet. A feed that fails is logged and tried again."""

import asyncio
import logging
from collections import defaultdict
from contextlib import aclosing, suppress
from dataclasses import replace
from functools import partial
from secrets import token_hex
from typing import Any

from redis.asyncio import Redis
from tenacity import AsyncRetrying, retry_if_result, wait_exponential, wait_random

from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.service.fleet import FleetService
from rampwatch.settings.monitor import SiteSettings
from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import Feed, FeedContext
from rampwatch.streams.feeds.tracker import Tracker
from rampwatch.streams.feeds.web import WebClient
from rampwatch.streams.redis.keys import namespace_of, redis_key
from rampwatch.streams.redis.lease import while_leading
from rampwatch.streams.times import MINUTE_S, to_seconds
from rampwatch.worker.sources import SOURCE, WEATHER, open_feed, sharing_a_feed

FIRST_RETRY_S = 2.0
MAX_RETRY_POLLS = 5
MAX_RETRY_S = 15 * MINUTE_S
# Past weather should be there when the forecaster first trains, but readings will not wait long for it.
WEATHER_HEAD_START_S = 3.0
MAX_WARNINGS = 1000
CLOSE_TIMEOUT_S = 3


async def poll_feeds(service: FleetService) -> None:
    """Runs until it is cancelled."""
    if any(sharing_a_feed(service.settings.sites.values(), key) for key in (WEATHER, SOURCE)):
        await while_leading(service.context.redis, "feeds", partial(_poll_all, service))


async def _poll_all(service: FleetService) -> None:
    """A worker that takes over goes on from each site's newest stored reading, or from where its broker says."""
    retry = service.context.health.retry
    sites = [site for site in service.settings.sites.values() if site.source or site.weather]
    views = await retry(partial(service.views, [site.name for site in sites]))
    newest_s = {name: to_seconds(view.ramps.last_time) for name, view in views.items() if view.ramps.last_time}
    session_name = await retry(partial(_session_name, service.context.redis))
    log.info("this worker polls the feeds")
    tasks: list[asyncio.Task[None]] = []
    async with aclosing(WebClient()) as web:
        context = FeedContext(web, in_thread, log.warning, service.settings.cluster, session_name)
        try:
            for key in (WEATHER, SOURCE):
                pollers = [Poller(service, key, shared, newest_s, context) for shared in sharing_a_feed(sites, key)]
                tasks += [asyncio.create_task(poller.run()) for poller in pollers]
                with suppress(TimeoutError):
                    async with asyncio.timeout(WEATHER_HEAD_START_S):
                        await asyncio.gather(*(poller.has_tried.wait() for poller in pollers))
            for task in asyncio.as_completed(tasks):
                await task
        finally:
            await stop_pollers(tasks)
            service.context.metrics.forget_feeds()


async def stop_pollers(tasks: list[asyncio.Task[None]]) -> None:
    """A protocol's library may swallow a cancellation, or turn it into an error of its own, so it is repeated."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=CLOSE_TIMEOUT_S)


async def _session_name(redis: Redis) -> str:
    """The same on all of a deployment's workers, and unlike that of a trial that reads the same broker."""
    key = redis_key(redis, "feeds:session")
    await redis.set(key, token_hex(4), nx=True)
    token: Any = await redis.get(key)
    return f"{namespace_of(redis)}-{token.decode()}"


class Poller:
    """Runs the feed that `sites` share under `key`."""

    def __init__(
        self, service: FleetService, key: str, sites: list[SiteSettings], newest_s: dict[str, int], context: FeedContext
    ) -> None:
        self._service = service
        self._key = key
        self._every_s = min(getattr(site, key).every_s for site in sites)
        self._trackers = {Tracker(site.name, newest_s.get(site.name)): site for site in sites}
        self._context = replace(context, warn=self._warn)
        self._feed: Feed | None = None
        self._failing: set[str] = set()
        self._warned: set[str] = set()
        self.has_tried = asyncio.Event()

    async def run(self) -> None:
        max_wait_s = min(MAX_RETRY_POLLS * self._every_s, max(MAX_RETRY_S, self._every_s))
        until_it_works = AsyncRetrying(
            retry=retry_if_result(lambda has_worked: not has_worked),
            wait=wait_exponential(FIRST_RETRY_S, max_wait_s) + wait_random(0, FIRST_RETRY_S / 4),
        )
        while True:
            await until_it_works(self._poll)
            await asyncio.sleep(self._every_s)

    async def _poll(self) -> bool:
        """Whether the poll worked, or the connection did before it was lost."""
        was_connected = False
        try:
            self._feed = self._feed or open_feed(self._key, self._trackers, self._context)
            async with aclosing(self._feed.poll()) as messages:
                async for message in messages:
                    if message:
                        await self._service.context.health.retry(partial(self._service.submit, *message))
                    else:
                        was_connected = True
                        self._report(None)
        except InputError as error:
            self._report(str(error))
            return was_connected
        except Exception as error:  # Whatever a server sends, the other sites must stay watched.
            level = logging.DEBUG if self._failing else logging.ERROR
            log.log(level, "a feed failed with an internal error", exc_info=True)
            self._report(f"its data could not be used ({error!r:.200})")
            return False
        self._report(None)
        return True

    def _report(self, failure: str | None) -> None:
        """A site's outage gets one line when it begins and one when it ends."""
        self.has_tried.set()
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
