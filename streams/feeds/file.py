"""Readings or weather from a local file that keeps growing, in any format that the commands read."""

import time
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.growing_file import GrowingFile
from rampwatch.streams.feeds.settings.polled import FileSettings, WeatherFileSettings
from rampwatch.streams.feeds.skip_bad_lines import UNNAMED, parse_good_lines
from rampwatch.streams.feeds.tracker import RECENT_S, REVISED_WITHIN_S, Message, Tracker, rows_of
from rampwatch.streams.files.generation import parse_generation
from rampwatch.streams.files.weather import parse_weather
from rampwatch.streams.messages.decode import FUTURE_AFTER_S, MEASURED_WEATHER
from rampwatch.streams.times import to_datetime

BATCH_ROWS = 5000


class FileFeed:
    """`ahead_s` is how far the forecaster looks ahead: forecast columns are sent that much before their readings."""

    def __init__(self, settings: FileSettings, kind: str, ahead_s: int, tracker: Tracker, context: FeedContext) -> None:
        self._settings = settings
        self._tracker = tracker
        self._context = context
        self._file = GrowingFile(settings.path)
        self._ahead = pd.Timedelta(seconds=ahead_s)
        self._is_weather = isinstance(settings, WeatherFileSettings)
        self._site = settings.site or tracker.site
        self._options = replace(settings.read_options(), site=None, sites=(self._site,), kind=kind)
        self._is_first_start = tracker.newest_s is None
        self._fault: str | None = None

    async def poll(self) -> AsyncGenerator[Message]:
        frame = await self._context.in_thread(self._read_changes)
        for first in range(0, len(frame), BATCH_ROWS):
            for message in await self._context.in_thread(self._messages, frame, first):
                yield message
        self._tracker.end_backfill()

    def _read_changes(self) -> pd.DataFrame:
        """An unchanged file is not read again, even if it was at fault."""
        is_first_start = self._is_first_start
        self._is_first_start = False
        if self._file.has_changed():
            try:
                self._fault = None
                appended = self._read_appended()
                return self._read_whole(is_first_start) if appended is None else appended
            except InputError as error:
                self._fault = str(error)
        elif self._file.ends_mid_line:
            self._context.warn(f"the last line of {self._settings.path} will be read once it has its line end")
        if self._fault:
            self._is_first_start = is_first_start
            raise InputError(self._fault)
        return pd.DataFrame()

    def _read_appended(self) -> pd.DataFrame | None:
        # An excerpt may leave open what the whole file settles, such as the order of day and month.
        with suppress(InputError, OSError):
            if lines := self._file.read_appended():
                known, appended = lines
                before = self._parse(known)
                after = self._parse(known + appended)
                was_known = rows_of(before)
                times_s = [time_s for time_s, values in rows_of(after).items() if values != was_known.get(time_s)]
                self._tracker.problem = None if times_s else self._tracker.problem
                return after[after.index.isin(pd.to_datetime(times_s, unit="s", utc=True))]
        return None

    def _read_whole(self, is_first_start: bool) -> pd.DataFrame:
        if not (data := self._file.read_whole()):
            return pd.DataFrame()
        frame = self._parse(data)
        tracker = self._tracker
        absent = f"{self._settings.path} has no row of site {self._site!r}; give its name in the file as `site`"
        tracker.problem = absent if frame.empty else None
        if tracker.newest_s is not None:
            frame = frame[frame.index >= to_datetime(tracker.newest_s - REVISED_WITHIN_S)]
        past = frame[frame.index <= to_datetime(time.time() + FUTURE_AFTER_S)]
        metered = past.dropna(subset="power_mw") if "power_mw" in past else past
        if metered.empty:
            return frame
        last_s = int(metered.index[-1].timestamp())
        if is_first_start:
            tracker.mark_backfill(last_s)
            frame = frame[frame.index >= to_datetime(max(0, last_s - max(self._settings.history_s, RECENT_S)))]
        if self._is_weather:
            # No reading will move it, and a file that is rewritten would be sent again from its start.
            tracker.newest_s = last_s
        return frame

    def _parse(self, data: bytes) -> pd.DataFrame:
        parse = parse_weather if self._is_weather else parse_generation
        frame = parse_good_lines(str(self._settings.path), data, parse, self._options, self._context.warn)
        if "site" in frame:
            frame = frame[frame["site"].str.casefold().isin([self._site.casefold(), UNNAMED])]
        return frame.set_index("time").sort_index()

    def _messages(self, frame: pd.DataFrame, first: int) -> list[Message]:
        rows = frame.iloc[first : first + BATCH_ROWS]
        weather = rows_of(frame[rows.index[0] : rows.index[-1] + self._ahead].filter(regex="^forecast_"))
        readings = {}
        for time_s, values in rows_of(rows.filter(regex="^(?!forecast_)")).items():
            if "power_mw" in values:
                readings[time_s] = values
            elif measured := {name: values[name] for name in MEASURED_WEATHER if name in values}:
                weather[time_s] = weather.get(time_s, {}) | measured
        return self._tracker.weather(weather) + self._tracker.readings(readings)
