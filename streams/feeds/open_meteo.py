"""Hourly weather forecasts for one place, from Open-Meteo."""

import math
import time
from collections.abc import AsyncIterator, Sequence

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.settings import OpenMeteoSettings
from rampwatch.streams.feeds.tracker import Message, Rows, Tracker, rows_of
from rampwatch.streams.feeds.web import locate
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.weather import parse_weather
from rampwatch.streams.times import DAY_S

_SUN = ("shortwave_radiation_instant", "cloud_cover", "temperature_2m")
# Hourly, because the 15-minute data has no wind above 80 m.
VARIABLES = {
    "wind": ("wind_speed_100m", "wind_direction_100m", "temperature_2m", "surface_pressure"),
    "solar": _SUN,
    "load": _SUN,
    "net-load": (*_SUN, "wind_speed_100m"),
}
MAX_PAST_DAYS = 92
MAX_FORECAST_DAYS = 16


class OpenMeteoFeed:
    """`ahead_s` is how far the forecaster looks ahead."""

    def __init__(
        self, settings: OpenMeteoSettings, kind: str, ahead_s: int, trackers: Sequence[Tracker], context: FeedContext
    ) -> None:
        assert settings.latitude is not None and settings.longitude is not None
        self._trackers = trackers
        self._context = context
        self._ahead_s = ahead_s
        self._url = locate(settings.base_url, "/v1/forecast")
        self._query: dict[str, str | float] = {
            "latitude": settings.latitude,
            "longitude": settings.longitude,
            "hourly": ",".join(VARIABLES[kind]),
            "wind_speed_unit": "ms",
            # One offset covers a whole reply, so any zone with summer time would put part of it an hour out.
            "timezone": "UTC",
            # Today counts as one, and a day to spare carries the forecaster through an outage.
            "forecast_days": min(2 + math.ceil(ahead_s / DAY_S), MAX_FORECAST_DAYS),
        }
        self._since_s = max(min(tracker.newest_s or 0 for tracker in trackers), time.time() - settings.history_s)

    async def poll(self) -> AsyncIterator[Message]:
        now_s = time.time()
        past_days = min(max(int(now_s // DAY_S - self._since_s // DAY_S), 0), MAX_PAST_DAYS)
        body = await self._context.web.get(self._url, self._query | {"past_days": past_days})
        rows = await self._context.in_thread(self._parse, body)

        def issued_s(time_s: int) -> float:
            # A past hour has no issue time, but is learnt from only if it was known before its reading.
            return now_s if time_s > now_s else time_s - max(DAY_S, self._ahead_s)

        for tracker in self._trackers:
            for message in await self._context.in_thread(tracker.weather, rows, issued_s):
                yield message
        self._since_s = now_s

    def _parse(self, body: bytes) -> Rows:
        try:
            frame = parse_weather("the reply", body, ReadOptions(weather_is_forecast=True), lambda _: None)
        except InputError as error:
            raise InputError(f"{self._url} sent no forecast ({str(error)[:120]}); check base_url") from None
        return rows_of(frame.set_index("time").rename(columns=lambda name: name.removeprefix("forecast_")))
