"""Weather forecasts from Open-Meteo."""

import math
import time
from collections.abc import AsyncGenerator, Callable, Iterator, Mapping
from typing import Any

import msgspec
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.settings.polled import OpenMeteoSettings
from rampwatch.streams.feeds.tracker import Message, Rows, Tracker, rows_of
from rampwatch.streams.feeds.web import locate
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.weather import parse_weather
from rampwatch.streams.times import DAY_S, HOUR_S

_SUN = ("shortwave_radiation_instant", "cloud_cover", "temperature_2m")
VARIABLES = {
    "wind": ("wind_speed_100m", "wind_direction_100m", "temperature_2m", "surface_pressure"),
    "solar": _SUN,
    "load": _SUN,
    "net-load": (*_SUN, "wind_speed_100m"),
}
MAX_PAST_DAYS = 92
MAX_FORECAST_DAYS = 16
# The service keeps what was forecast one to seven days before each hour.
MAX_LEAD_DAYS = 7
PLACES_PER_REQUEST = 50
# After a shorter silence, the forecast that was fetched before it still covers the time that has passed.
FILL_AFTER_S = 12 * HOUR_S

Place = tuple[float, float]


class OpenMeteoFeed:
    """One request serves many places. `ahead_s` is how far the forecaster looks ahead."""

    def __init__(
        self, sites: Mapping[Tracker, OpenMeteoSettings], kind: str, ahead_s: int, context: FeedContext
    ) -> None:
        self._settings = next(iter(sites.values()))
        self._context = context
        self._variables = VARIABLES[kind]
        self._ahead_days = max(1, math.ceil(ahead_s / DAY_S))
        self._trackers: dict[Place, list[Tracker]] = {}
        for tracker, own in sites.items():
            assert own.latitude is not None and own.longitude is not None
            self._trackers.setdefault((own.latitude, own.longitude), []).append(tracker)
        # Up to when each place has its forecasts.
        self._covered_to_s = {
            place: max(min(tracker.newest_s or 0 for tracker in trackers), time.time() - self._settings.history_s)
            for place, trackers in self._trackers.items()
        }

    async def poll(self) -> AsyncGenerator[Message]:
        now_s = time.time()
        query: dict[str, str | float] = {
            "minutely_15": ",".join(self._variables),
            # Today counts as one, and a day to spare carries the forecaster through an outage.
            "forecast_days": min(2 + self._ahead_days, MAX_FORECAST_DAYS),
        }
        for places in _in_requests(list(self._trackers)):
            coming = await self._fetch(self._settings.forecast_url(), places, query, suffix="")
            async for message in self._past(places, now_s):
                yield message
            for message in await self._context.in_thread(self._messages, coming, lambda _: now_s):
                yield message
            self._covered_to_s |= dict.fromkeys(places, now_s)

    async def _past(self, places: list[Place], now_s: float) -> AsyncGenerator[Message]:
        """What was really forecast for the past hours, a day or more before them.

        The forecast service's own past hours come from its latest runs. They would teach the forecaster to trust the
        weather more than any forecast deserves.
        """
        places = [place for place in places if self._covered_to_s[place] < now_s - FILL_AFTER_S]
        if not places or self._ahead_days > MAX_LEAD_DAYS:
            return
        since_s = min(self._covered_to_s[place] for place in places)
        suffix = f"_previous_day{self._ahead_days}"
        query: dict[str, str | float] = {
            "hourly": ",".join(name + suffix for name in self._variables),
            "past_days": min(int(now_s // DAY_S - since_s // DAY_S), MAX_PAST_DAYS),
            "forecast_days": 1,
        }
        try:
            fetched = await self._fetch(self._settings.previous_runs_url(), places, query, suffix)
        except InputError as error:
            self._context.warn(f"going on without past forecasts: {error}")
            return
        past = {place: {t: values for t, values in rows.items() if t < now_s} for place, rows in fetched.items()}
        for message in await self._context.in_thread(self._messages, past, lambda t: t - self._ahead_days * DAY_S):
            yield message

    async def _fetch(
        self, base_url: str, places: list[Place], query: dict[str, str | float], suffix: str
    ) -> dict[Place, Rows]:
        url = locate(base_url, "/v1/forecast")
        query = query | {
            "latitude": ",".join(str(latitude) for latitude, _ in places),
            "longitude": ",".join(str(longitude) for _, longitude in places),
            "wind_speed_unit": "ms",
            # One offset covers a whole reply, so any zone with summer time would put part of it an hour out.
            "timezone": "UTC",
        }
        if key := self._settings.key():
            query["apikey"] = key
        body = await self._context.web.get(url, query)
        if len(places) > 1 and body.lstrip().startswith(b"{"):
            # A server of one's own may know only one place at a time.
            return {place: (await self._fetch(base_url, [place], query, suffix))[place] for place in places}
        return await self._context.in_thread(_parse, url, body, places, suffix)

    def _messages(self, rows: dict[Place, Rows], issued_s: Callable[[int], float]) -> list[Message]:
        return [
            message
            for place in rows
            for tracker in self._trackers[place]
            for message in tracker.weather(rows[place], issued_s)
        ]


def _in_requests(places: list[Place]) -> Iterator[list[Place]]:
    return (places[first : first + PLACES_PER_REQUEST] for first in range(0, len(places), PLACES_PER_REQUEST))


def _parse(url: URL, body: bytes, places: list[Place], suffix: str) -> dict[Place, Rows]:
    """The reply for one place is an object, and that for several is a list of them in the order asked."""
    try:
        decoded = msgspec.json.decode(body, type=dict[str, Any] | list[dict[str, Any]])
        replies = decoded if isinstance(decoded, list) else [decoded]
        if len(replies) != len(places):
            raise InputError(f"{len(replies)} places for {len(places)}")
        return {place: _rows(reply, suffix) for place, reply in zip(places, replies, strict=True)}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{url} sent no forecast ({str(error)[:120]}); check base_url") from None


def _rows(reply: dict[str, Any], suffix: str) -> Rows:
    """The variables whose names end in `suffix`, without it."""
    series = "minutely_15" if "minutely_15" in reply else "hourly"
    table = {"utc_offset_seconds": reply.get("utc_offset_seconds", 0)}
    for key in (series, f"{series}_units"):
        columns = reply[key] if isinstance(reply.get(key), dict) else {}
        table[key] = {
            name.removesuffix(suffix): each for name, each in columns.items() if name.endswith((suffix, "time"))
        }
    options = ReadOptions(weather_is_forecast=True)
    frame = parse_weather("the reply", msgspec.json.encode(table), options, lambda _: None)
    return rows_of(frame.set_index("time").rename(columns=lambda name: name.removeprefix("forecast_")))
