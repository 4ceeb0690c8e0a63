"""Opens the feeds that the settings name, and checks them."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import aclosing, contextmanager
from datetime import datetime
from typing import Any

import msgspec

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.offline.records import weather_ahead_s
from rampwatch.settings.monitor import Settings, SiteSettings
from rampwatch.streams import topics
from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.aemo import AemoFeed
from rampwatch.streams.feeds.elia import EliaFeed
from rampwatch.streams.feeds.feed import Feed, FeedContext
from rampwatch.streams.feeds.file import FileFeed
from rampwatch.streams.feeds.kafka import KafkaFeed
from rampwatch.streams.feeds.open_meteo import OpenMeteoFeed
from rampwatch.streams.feeds.settings.plant import Connection, HttpSettings
from rampwatch.streams.feeds.settings.polled import AemoSettings, EliaSettings, OpenMeteoSettings
from rampwatch.streams.feeds.tracker import Message, Tracker
from rampwatch.streams.feeds.web import WebClient
from rampwatch.streams.messages.decode import FUTURE_AFTER_S
from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.times import format_time

# A site's keys that name a feed.
WEATHER = "weather"
SOURCE = "source"


def sharing_a_feed(sites: Iterable[SiteSettings], key: str) -> list[list[SiteSettings]]:
    """The sites that have a feed under `key`, in lists that one download or connection can serve."""
    shared: dict[Hashable, list[SiteSettings]] = defaultdict(list)
    for site in sites:
        match settings := getattr(site, key):
            case None | HttpSettings():
                pass
            case AemoSettings():
                shared[settings.model_copy(update={"duids": ()})].append(site)
            case EliaSettings():
                shared[settings.model_copy(update={"region": ""}), site.kind].append(site)
            case OpenMeteoSettings():
                shared[settings.model_copy(update={"latitude": None, "longitude": None}), site.kind].append(site)
            case Connection():
                shared[settings.server].append(site)
            case _:
                shared[site.name].append(site)
    return list(shared.values())


def open_feed(key: str, sites: dict[Tracker, SiteSettings], context: FeedContext) -> Feed:
    """Raises `InputError` if the feed's library is not installed. Nothing is reached before the first poll."""
    own: dict[Tracker, Any] = {tracker: getattr(site, key) for tracker, site in sites.items()}
    first = next(iter(sites))
    settings = own[first]
    kind = sites[first].kind
    ahead_s = max(map(weather_ahead_s, sites.values()))
    match settings.type:
        case "aemo":
            return AemoFeed(settings, {tracker: each.duids for tracker, each in own.items()}, context)
        case "elia":
            return EliaFeed(settings, kind, {tracker: each.region for tracker, each in own.items()}, context)
        case "open-meteo":
            return OpenMeteoFeed(own, kind, ahead_s, context)
        case "kafka":
            return KafkaFeed(own, context)
        case "mqtt":
            with _needing_extra("mqtt"):
                from rampwatch.streams.feeds.mqtt import MqttFeed
            return MqttFeed(own, context)
        case "modbus":
            with _needing_extra("modbus"):
                from rampwatch.streams.feeds.modbus import ModbusFeed
            return ModbusFeed(own)
        case "opcua":
            with _needing_extra("opcua"):
                from rampwatch.streams.feeds.opcua import OpcUaFeed
            return OpcUaFeed(own)
    return FileFeed(settings, kind, ahead_s, first, context)


@contextmanager
def _needing_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(f'{error.name} is not installed; run pip install "rampwatch[{extra}]"') from None


async def check_sources(
    settings: Settings, key: str = SOURCE, timeout_s: float = 10
) -> dict[str, Reading | str | None]:
    """Reach each feed once, and change nothing.

    Gives each site's newest reading, or what is wrong in an operator's words. Weather that came is None.
    """
    async with aclosing(WebClient()) as web:
        context = FeedContext(web, in_thread, lambda _: None, settings.cluster)
        checks = (_check(key, sites, context, timeout_s) for sites in sharing_a_feed(settings.sites.values(), key))
        return {site: result for results in await asyncio.gather(*checks) for site, result in results.items()}


async def _check(
    key: str, sites: list[SiteSettings], context: FeedContext, timeout_s: float
) -> dict[str, Reading | str | None]:
    trackers = {
        Tracker(site.name, None): site.model_copy(update={key: getattr(site, key).model_copy(update={"history_s": 0})})
        for site in sites
    }
    results: dict[str, Reading | str | None] = {}
    failure = f"the feed did not answer within {timeout_s:g}s"
    try:
        async with asyncio.timeout(timeout_s), aclosing(open_feed(key, trackers, context).poll()) as messages:
            async for message in messages:
                if message:
                    results |= _newest(key, message, results)
                    continue
                failure = f"the connection works, but no reading came within {timeout_s:g}s"
                if all(tracker.site in results or tracker.problem for tracker in trackers):
                    break
            else:
                failure = "the feed answers, but has no reading for this site"
    except TimeoutError:
        pass
    except InputError as error:
        return {tracker.site: str(error) for tracker in trackers} | results
    return {tracker.site: tracker.problem or failure for tracker in trackers} | results


def _newest(key: str, message: Message, known: dict[str, Reading | str | None]) -> dict[str, Reading | str | None]:
    decoded = msgspec.json.decode(message.body)
    records = decoded if isinstance(decoded, list) else [decoded]
    site = records[0]["site"]
    if key == WEATHER:
        return {site: None}
    records = [record for record in records if message.topic == topics.GENERATION and "power_mw" in record]
    if not records:
        return {}
    record = max(reversed(records), key=lambda record: record["time"])
    time_s = int(datetime.fromisoformat(record["time"]).timestamp())
    if isinstance(before := known.get(site), Reading) and before.time_s > time_s:
        return {}
    if time_s > time.time() + FUTURE_AFTER_S:
        return {site: f"the newest reading, of {format_time(time_s)}, is in the future; check the clock and the zone"}
    if record["power_mw"] is None:
        return {site: f"the source has no value for {format_time(time_s)}, or marks it as bad"}
    return {site: Reading(time_s, record["power_mw"])}
