"""Which rows to keep, where a table holds several series one below the other."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed, name_key, tidy, words
from rampwatch.streams.files.cells.numbers import holds_numbers
from rampwatch.streams.files.clock.columns import shape_of
from rampwatch.streams.files.clock.dates import BOOKKEEPING
from rampwatch.streams.files.clock.utc import usual_spacing_s
from rampwatch.streams.files.clock.wall_clock import WallClock
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError, labels
from rampwatch.streams.files.values.vocabulary import (
    FORECAST,
    KINDS,
    OTHER_FUEL,
    REVISION,
    are_on_and_offshore,
    is_of_kind,
    plain_name,
)
from rampwatch.streams.times import HOUR_S

_MAX_LABELS = 5000
# With this many rows for each time, the rows are not revisions: the wrong column has been taken for the time.
_ROWS_PER_TIME = 4
_VERSION = re.compile(rf"version|{BOOKKEEPING.pattern}")


def keep_where(table: Table, conditions: tuple[str, ...], note: Note) -> tuple[Table, list[str]]:
    """The rows that meet every `COLUMN=VALUE`, and the columns given several values, whose series are added up."""
    wanted: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where {condition!r} is not a condition; write it like --where DUID=HDWF2")
        wanted.setdefault(table.column(column, "--where"), []).append(value)
    before = len(table.cells)
    for name, values in wanted.items():
        table = table.rows(rows_labelled(table, name, values, "--where"))
    if wanted:
        note(f"--where keeps {len(table.cells):,} of {before:,} rows")
    return table, [name for name, values in wanted.items() if len(values) > 1]


def as_selection(table: Table, options: ReadOptions) -> ReadOptions:
    """Where each series is a row or a run of rows, `--power-column Wind` means the rows labelled `Wind`."""
    wanted = options.power_columns
    if not wanted or any(name.strip().isdecimal() or table.named(name) for name in wanted):
        return options
    for name in table.headers:
        if not holds_numbers(table, name) and not shape_of(table, name):
            present = {tidy(label).casefold() for label in table.text(name).unique()[:_MAX_LABELS]}
            if all(tidy(label).casefold() in present for label in wanted):
                position = name if "=" not in name else table.headers.index(name) + 1
                return replace(
                    options, power_columns=(), where=(*options.where, *(f"{position}={label}" for label in wanted))
                )
    return options


def rows_labelled(table: Table, name: str, values: list[str], option: str) -> pd.Series:
    column = labels(table.cells[name])
    distinct = list(column.unique())
    found = []
    for value in map(tidy, values):
        alike = (
            [value]
            if value in distinct and option == "--site"
            else [label for label in distinct if _same(label, value)]
        )
        if not alike:
            likely = [label for label in distinct[:_MAX_LABELS] if name_key(value) in name_key(label)]
            raise UnsuitableTableError(
                f"{table.name}: no row has {name} = {value!r}; correct {option} to one of {listed(likely or distinct)}"
            )
        found += alike
    return column.isin(found)


def keep_kind(table: Table, free: list[str], kind: str, note: Note) -> tuple[Table, list[str]]:
    """Where a column names each row's fuel, the rows of `kind`; and that column, if they are onshore and offshore."""
    for name in free:
        if holds_numbers(table, name) or shape_of(table, name) or table.cells[name].nunique() > 100:
            continue
        column = labels(table.cells[name])
        distinct = list(column.unique())
        found = [label for label in distinct if is_of_kind(label, kind) and not FORECAST.search(words(label))]
        # `Windy Hill` among farms is a name, not a fuel.
        is_fuel = any(_names_other_series(label, kind) for label in distinct)
        if (len(found) == 1 and is_fuel) or (kind == "wind" and are_on_and_offshore(found)):
            note(f"--kind {kind} takes the rows whose {name!r} is {' or '.join(map(repr, found))}")
            return table.rows(column.isin(found)), [name] if len(found) > 1 else []
    return table, []


def _names_other_series(label: str, kind: str) -> bool:
    is_other_kind = any(is_of_kind(label, other) for other in KINDS if other != kind)
    return is_other_kind or bool(OTHER_FUEL.search(words(label)) or FORECAST.search(words(label)))


def check_repeats(table: Table, wall: WallClock, keys: pd.DataFrame, power: pd.Series, free: list[str]) -> None:
    """A repeated time is a revision only if nothing suggests that its rows are different series."""
    keys = keys[power.notna() & keys["time"].notna()]
    repeats = keys[keys.duplicated(keep=False)]
    if repeats.empty:
        return
    groups = repeats.groupby(list(repeats)).ngroup()
    differing = power[groups.index].groupby(groups).transform("nunique") > 1
    is_common = len(repeats) > len(keys) / 2
    for name in free:
        is_label = not holds_numbers(table, name) or _numbers_series(table, name, is_common)
        if not is_label or shape_of(table, name) or REVISION.search(words(name)):
            continue
        column = labels(table.cells[name])
        named = column[groups.index][lambda found: found != ""]
        if (named.groupby(groups).nunique() > 1).any() and (is_common or 2 * column.nunique() <= len(column)):
            raise InputError(
                f"{table.name}: a time has several rows, one for each {name!r} ({listed(column.unique())}); "
                f'choose one, like --where "{name}={named.iloc[0]}" (repeat it to add series up)'
            )
    if not differing.any():
        return
    row = groups[differing].duplicated().idxmax()
    origins = pd.Series(table.origin_numbers[groups.index], groups.index)
    if is_common and (origins.groupby(groups).nunique() > 1).mean() > 0.5 and differing.mean() > 0.5:
        names = listed(origin.name.rpartition(": ")[2] for origin in table.origins)
        raise InputError(f"{table.place(row)}: {names} have other values for the same times; choose one with --sheet")
    _check_blocks(table, groups, differing[power[groups.index].abs().groupby(groups).transform("max") > 0], is_common)
    # Stamps that have lost their seconds repeat too, but they are close together.
    is_coarse = (
        len(keys) >= _ROWS_PER_TIME * max(2, len(keys.drop_duplicates()))
        and not usual_spacing_s(keys["time"].to_numpy()) < HOUR_S
    )
    has_versions = keys["time"].nunique() > 1 and any(_VERSION.search(words(name)) for name in free)
    if is_common and (not wall.complete or (is_coarse and not has_versions)):
        raise InputError(
            f"{table.place(row)}: {listed(wall.columns)} gives many rows the same time; "
            "add the missing date or time of day, or name its column with --time-column"
        )


def _check_blocks(table: Table, groups: pd.Series, differing: pd.Series, is_common: bool) -> None:
    """Blocks with other values for the same times are different series. Downloads that overlap mostly agree."""
    starts = [row for row, _ in table.breaks]
    blocks = pd.Series(np.searchsorted(starts, groups.index), groups.index)
    first_blocks = blocks.groupby(groups).transform("min")
    later = differing[(blocks > first_blocks)[differing.index]]
    if len(later) < 2 or later.mean() <= 0.5:
        return
    row = later.idxmax()
    between = table.breaks[first_blocks[row] : blocks[row]]
    if is_common or any(is_titled for _, is_titled in between):
        raise InputError(
            f"{table.place(between[0][0])}: a second series begins here, with other values for the same times; "
            "save each series as its own file, or add a `site` column"
        )


def _numbers_series(table: Table, name: str, is_common: bool) -> bool:
    """Whether a column of numbers may tell series apart, as the number of a turbine does."""
    if re.search(r"\b(id|no|nr|number|turbine|unit|wtg|meter|zone|site|station)\b|id$", words(name)):
        return is_common or not table.cells[name].is_unique
    is_whole = all(text.isdecimal() for text in table.sample(name))
    return is_common and is_whole and not plain_name(name) and 2 * table.cells[name].nunique() <= len(table.cells)


def _same(label: str, value: str) -> bool:
    if label.casefold() == value.casefold():
        return True
    try:
        return float(label) == float(value)
    except ValueError:
        return False
