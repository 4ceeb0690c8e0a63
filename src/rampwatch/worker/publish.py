"""Sends a plain frame to a running monitor."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import pandas as pd

from rampwatch.offline.inputs import plain_frame, valid_capacities
from rampwatch.offline.records import weather_ahead_s
from rampwatch.settings.monitor import Settings
from rampwatch.streams.errors import InputError, first_few
from rampwatch.worker.publish_transport import Tally, open_transport

RECORDS_PER_MESSAGE = 200


def choose_site(frame: pd.DataFrame, settings: Settings, file_stem: str | None) -> pd.DataFrame:
    """Check the frame's sites against the settings. A file that names no site may go to the only one there is."""
    names = list(frame["site"].unique())
    if len(settings.sites) == 1 and len(names) == 1 and file_stem and names[0].startswith(file_stem):
        return frame.assign(site=next(iter(settings.sites)))
    if unknown := [name for name in names if name not in settings.sites]:
        known = first_few(settings.sites)
        raise InputError(f"site {unknown[0]!r} is not in the settings; name one with --site ({known}), or add it")
    return frame


def as_replayed(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Each site's rows as `replay` takes them: a load in the place of the generation, and a capacity that holds."""
    frames = []
    for name, rows in frame.groupby("site"):
        # In a file of several sites, a column may be empty for this one.
        unused = [column for column in rows.columns.drop("power_mw") if rows[column].isna().all()]
        rows = plain_frame(rows.drop(columns=unused), settings.sites[str(name)].kind)
        if "capacity_mw" in rows:
            rows["capacity_mw"] = valid_capacities(rows).ffill()
        frames.append(rows.reset_index())
    return pd.concat(frames, ignore_index=True)


def publish_frame(
    frame: pd.DataFrame, settings: Settings, speed: float | None, on_progress: Callable[[int, int], None]
) -> Tally:
    with open_transport(settings, list(frame["site"].unique())) as (send, tally):
        for site, message in paced_messages(frame, settings, speed, on_progress):
            send(site, message)
    return tally


def paced_messages(
    frame: pd.DataFrame, settings: Settings, speed: float | None, on_progress: Callable[[int, int], None] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each site's records in arrays, in time order, and at `speed` times real time if that is given."""
    records = _in_sending_order(frame, settings)
    if speed is None:
        batches = records.groupby(records.groupby("site").cumcount() // RECORDS_PER_MESSAGE)
    else:
        batches = records.groupby("due")
    started_s = time.monotonic()
    done = 0
    for _, batch in batches:
        if speed is not None:
            elapsed_s = (batch["due"].iloc[0] - records["due"].iloc[0]).total_seconds()
            time.sleep(max(0, started_s + elapsed_s / speed - time.monotonic()))
        by_site: dict[str, list[dict[str, Any]]] = {}
        for record in batch.drop(columns="due").to_dict("records"):
            by_site.setdefault(record["site"], []).append({k: v for k, v in record.items() if v == v})
        for site, of_site in by_site.items():
            yield site, msgspec.json.encode(of_site)
        done += len(batch)
        if on_progress:
            on_progress(done, len(records))


def _in_sending_order(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Forecast columns go ahead in records of their own, on the same topic, since two topics keep no common order."""
    numbers = frame.select_dtypes("number").columns
    forecasts = [name for name in numbers if name.startswith("forecast_")]
    frame = frame.assign(due=frame["time"], time=frame["time"].dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    readings = frame[["site", "time", "due", *numbers.difference(forecasts)]].dropna(subset="power_mw")
    ahead = frame[["site", "time", "due", *forecasts]].dropna(subset=forecasts, how="all") if forecasts else frame[:0]
    ahead_s = ahead["site"].map({name: weather_ahead_s(site) for name, site in settings.sites.items()})
    ahead = ahead.assign(due=(ahead["due"] - pd.to_timedelta(ahead_s, unit="s")).clip(lower=frame["due"].min()))
    return pd.concat([ahead, readings]).filter(["site", "time", "due", *numbers]).sort_values("due", kind="stable")
