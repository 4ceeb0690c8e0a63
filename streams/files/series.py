"""From a table to one row for each site and time, whatever its values are."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed, name_key
from rampwatch.streams.files.clock.utc import find_intervals, usual_spacing_s
from rampwatch.streams.files.clock.wall_clock import WallClock, read_wall_clock
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.table import Table, labels
from rampwatch.streams.files.values.operators import Export, recognise
from rampwatch.streams.files.values.selection import check_repeats, keep_where, rows_labelled
from rampwatch.streams.times import format_duration, format_time

_MAX_SITE_NAME = 200
SET_ASIDE = "share_set_aside"


@dataclass(frozen=True)
class TimedTable:
    """The chosen rows of a table, each with a time."""

    table: Table
    wall: WallClock
    options: ReadOptions
    site_column: str | None
    parts: tuple[str, ...]
    is_weather: bool

    @classmethod
    def of(cls, table: Table, options: ReadOptions, note: Note) -> Self:
        table, parts = keep_where(table, options.where, note)
        export = recognise(Export(table, options, tuple(parts)), note)
        table, wall = read_wall_clock(export.table, export.options, note)
        site_column = table.named("site")
        timed = cls(table, wall, export.options, site_column, export.parts, export.is_weather)
        if site_column is None or site_column in export.parts or not table.sample(site_column):
            return replace(timed, site_column=None)
        if options.site is not None and labels(table.cells[site_column]).nunique() > 1:
            spellings = labels(table.cells[site_column]).unique()
            if len(alike := [site for site in spellings if name_key(site) == name_key(options.site)]) > 1:
                note(f"{listed(alike)} are taken for different sites; spell them alike if they are one")
            return timed.keeping(table.rows(rows_labelled(table, site_column, [options.site], "--site")))
        return timed

    @property
    def free(self) -> list[str]:
        """The columns that may hold values."""
        taken = {*self.wall.columns, self.site_column, *self.parts, *self.table.overflow}
        return [name for name in self.table.headers if name not in taken]

    def keeping(self, table: Table, parts: tuple[str, ...] = ()) -> Self:
        wall = replace(self.wall, rows=self.wall.rows.loc[table.cells.index])
        return replace(self, table=table, wall=wall, parts=self.parts + parts)

    def keys(self, main: pd.Series, value_columns: list[str], note: Note) -> tuple[pd.DataFrame, np.ndarray]:
        """Each row's `site`, `part` and `time` in seconds, and its length. `main` is the value that matters most."""
        table = self.table
        keys = pd.DataFrame(index=table.cells.index)
        if self.site_column:
            keys["site"] = self._sites(self.site_column, note)
        if self.parts:
            names = pd.DataFrame({name: labels(table.cells[name]).str.lower() for name in self.parts})
            keys["part"] = names.groupby(list(names)).ngroup()
        series = keys.groupby(list(keys)).ngroup().to_numpy() if len(keys.columns) else None
        has_value = main.notna().to_numpy()
        keys["time"], lengths_s = find_intervals(table, self.wall, series, has_value, self.options.row_length_s, note)
        if not _is_ordered(keys):
            check_repeats(table, self.wall, keys, main, [name for name in self.free if name not in value_columns])
        zone = "with their own offsets" if self.wall.rows["offset_s"].notna().all() else f"in {self.wall.zone}"
        side = "end" if self.wall.ends else "start"
        note(f"times from {listed(self.wall.columns)}, {zone}, at the {side} of each interval")
        return keys, lengths_s

    def _sites(self, column: str, note: Note) -> pd.Series:
        sites = labels(self.table.cells[column])
        if (is_bad := ~sites.str.len().between(1, _MAX_SITE_NAME)).any():
            raise InputError(
                f"{self.table.place(is_bad.idxmax())}: the site must have 1 to {_MAX_SITE_NAME} characters; name it"
            )
        for alike in pd.Series(sites.unique()).groupby([name_key(site) for site in sites.unique()]).agg(list):
            if len(alike) > 1:
                note(f"{listed(alike)} are taken for different sites; spell them alike if they are one")
        return sites


def one_row_each(name: str, keys: pd.DataFrame, values: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Sorted by site and time, with `time` in UTC. The later of two values wins, and parts are added up.

    The result's `attrs[SET_ASIDE]` is the share of the rows that had no time in their zone, or repeated one.
    """
    frame = pd.concat([keys, values], axis=1)
    kept_rows = len(frame)
    if not _is_ordered(keys):
        frame = frame.dropna(subset="time")
        latest = frame.groupby(list(keys), as_index=False).last()
        if len(latest) < len(frame):
            note(f"{len(frame) - len(latest):,} rows repeat an earlier row's time; the later value is kept")
        kept_rows = len(latest)
        frame = _add_parts(latest, note) if "part" in keys else latest
    if frame.empty:
        raise InputError(f"{name}: no row has a time that exists in its zone; check --timezone")
    microseconds = np.round(frame["time"].to_numpy() * 1e3).astype(np.int64) * 1000
    times = pd.DatetimeIndex(microseconds.view("M8[us]"), tz="UTC")
    frame = frame.assign(time=times)[["time", *frame.columns.drop("time")]].reset_index(drop=True)
    frame.attrs[SET_ASIDE] = 1 - kept_rows / len(keys)
    return frame


def describe(frame: pd.DataFrame, value: str) -> str:
    """The span, the step and the gaps of the column `value`."""
    times_s = frame["time"].dt.tz_convert(None).to_numpy().view(np.int64) / 1e6
    sites = (
        frame.groupby("site").indices
        if "site" in frame and frame["site"].iloc[0] != frame["site"].iloc[-1]
        else {"": slice(None)}
    )
    has_value = frame[value].notna().to_numpy()
    steps = set()
    gaps = 0
    missing = 0
    for rows in sites.values():
        if (step_s := usual_spacing_s(times_s[rows])) >= 1:
            steps.add(format_duration(round(step_s)))
            spacings_s = np.diff(
                times_s[rows][has_value[rows]], prepend=times_s[rows][0] - step_s, append=times_s[rows][-1] + step_s
            )
            skipped = np.round(spacings_s[spacings_s > 1.5 * step_s] / step_s) - 1
            gaps = gaps + int(np.count_nonzero(skipped))
            missing = missing + int(skipped.sum())
    return (
        f"{len(frame):,} rows{f' of {len(sites):,} sites' if len(sites) > 1 else ''} from "
        f"{format_time(times_s.min())} to {format_time(times_s.max())}; step {', '.join(sorted(steps)) or 'unknown'}; "
        + (f"gaps: {gaps:,}, of {missing:,} steps in all" if gaps else "no gaps")
    )


def _is_ordered(keys: pd.DataFrame) -> bool:
    """Whether the rows are one series in rising order already, as most files are."""
    if "part" in keys or ("site" in keys and keys["site"].nunique() > 1):
        return False
    times_s = keys["time"].to_numpy()
    return bool(np.isfinite(times_s[0]) and (times_s[1:] > times_s[:-1]).all())


def _add_parts(frame: pd.DataFrame, note: Note) -> pd.DataFrame:
    """A sum that lacks a part would look like a drop, so it is a gap."""
    groups = frame.drop(columns="part").groupby([key for key in ("site", "time") if key in frame])
    count = groups.size().max()
    whole = groups.mean()
    additive = [column for column in whole if column.endswith(("_mw", "_mwh"))]
    whole[additive] = groups[additive].sum(min_count=count)
    if "capped" in whole:
        whole["capped"] = groups["capped"].max()
    if count > 1:
        note(f"each time is the sum of {count} parts, and a gap if one is missing")
    return whole.drop(columns=[column for column in whole if column.endswith("_deg")]).reset_index()
