"""A simulated fleet that never ends: three of the demo's farms, with a storm every third day.

It starts a week in the past and runs fast until it meets the clock, since the monitor refuses readings from the future.
"""

import time
from functools import lru_cache
from itertools import count
from pathlib import Path

import pandas as pd
import typer

from rampwatch.demo.storm import FARMS, STEPS_PER_HOUR, Storm, storm_fleet
from rampwatch.offline.records import weather_ahead_s
from rampwatch.settings.monitor import load_settings
from rampwatch.streams.files.write import write_csv
from rampwatch.worker.publish import publish_frame

STEP = pd.Timedelta(hours=1) / STEPS_PER_HOUR
DAY = pd.Timedelta(days=1)
HEAD_START = 7 * DAY
CYCLE = 3 * DAY
# RIF needs 30 ramps each way in a slot.
HISTORY = 90 * DAY
# The first storm's day is quiet until then.
FIRST_READING = pd.Timedelta(hours=3)
FADE = pd.Timedelta(hours=8)

# From a calm morning to cut-out and back, in one day.
STORM = Storm(
    FARMS[:3],
    ordinary_days=150,
    hours=24,
    wind_ms={0: 6.5, 3: 7, 4: 8, 5.5: 14, 8: 20, 9: 22.5, 9.75: 27, 12: 29, 14: 24, 15.5: 19, 21: 11},
)

_MEASURED = ["power_mw", "wind_speed_ms"]
_FADED = [*_MEASURED, "forecast_wind_speed_ms"]

commands = typer.Typer()


@commands.command()
def history(folder: Path) -> None:
    """Write the fleet's past into the folder, unless an earlier start has done so."""
    if (folder / "start").exists():
        return
    start = pd.Timestamp.now("UTC").floor(STEP) - HEAD_START
    rows, _ = storm_fleet(STORM, _end_of_cycle(start, 0))
    write_csv(rows[rows["time"].between(start - HISTORY, start - STEP)], folder / "history.csv")
    _save_time(folder / "start", start)


@commands.command()
def send(folder: Path, config: Path, pause_s: float = 10) -> None:
    """Publish one step after another, from where the last run stopped."""
    settings = load_settings(config)
    start = pd.Timestamp((folder / "start").read_text())
    sent = folder / "sent"
    first = pd.Timestamp(sent.read_text()) + STEP if sent.exists() else start
    ahead = pd.Timedelta(seconds=max(weather_ahead_s(site) for site in settings.sites.values()))
    for steps in count():
        now = first + steps * STEP
        time.sleep(max(0, now.timestamp() - time.time()))
        publish_frame(records_at(start, now, ahead), settings, None, lambda *_: None)
        _save_time(sent, now)
        time.sleep(pause_s)


def records_at(start: pd.Timestamp, now: pd.Timestamp, ahead: pd.Timedelta) -> pd.DataFrame:
    """Each farm's reading, and its weather forecast."""
    number = max(0, -((_end_of_cycle(start, 0) - now) // CYCLE))
    rows = pd.concat([_cycle(start, number), _cycle(start, number + 1)], ignore_index=True)
    rows = rows[rows["time"].between(now, now + ahead)]
    return rows.assign(**{name: rows[name].where(rows["time"] == now) for name in _MEASURED})


def _end_of_cycle(start: pd.Timestamp, number: int) -> pd.Timestamp:
    return start - FIRST_READING + DAY - STEP + number * CYCLE


@lru_cache(maxsize=4)
def _cycle(start: pd.Timestamp, number: int) -> pd.DataFrame:
    """Ordinary days and a storm's day. The cycle before fades into them, or the join would be a ramp."""
    join = _end_of_cycle(start, number - 1)
    rows, _ = storm_fleet(STORM, join + CYCLE, seed=number)
    rows = rows[rows["time"] > join].copy()
    if number:
        last = storm_fleet(STORM, join, seed=number - 1)[0].groupby("site")[_FADED].last().loc[rows["site"]]
        weight = ((rows["time"] - join) / FADE).clip(upper=1).to_numpy()[:, None]
        rows[_FADED] = (weight * rows[_FADED].to_numpy() + (1 - weight) * last.to_numpy()).round(3)
    return rows


def _save_time(path: Path, moment: pd.Timestamp) -> None:
    draft = path.with_suffix(".new")
    draft.write_text(moment.isoformat())
    draft.replace(path)


if __name__ == "__main__":
    commands()
