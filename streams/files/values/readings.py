"""The power, and the columns that go with it, from one table."""

import re

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed
from rampwatch.streams.files.cells.numbers import holds_numbers, read_numbers, without_sentinels
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.series import TimedTable, one_row_each
from rampwatch.streams.files.tables.second_table import without_other_tables
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError
from rampwatch.streams.files.values.extra_columns import read_extra_columns
from rampwatch.streams.files.values.megawatts import in_mw
from rampwatch.streams.files.values.power import PowerColumns, choose_power
from rampwatch.streams.files.values.quality import without_bad_readings
from rampwatch.streams.files.values.selection import as_selection, keep_kind
from rampwatch.streams.files.values.vocabulary import plain_name
from rampwatch.streams.files.values.wide import site_columns, to_long

# What describes the generation, and so no longer applies once the power is a load or another column.
_OF_GENERATION = ("capacity_mw", "available_mw", "capped", "price", "forecast_power_mw")


def read_power(table: Table, options: ReadOptions, note: Note) -> pd.DataFrame:
    if columns := site_columns(table, () if options.power_columns else options.sites):
        return _read_site_columns(table, columns, options, note)
    table = to_long(table)
    table = without_other_tables(table, options.power_columns or tuple(filter(None, [options.time_column])), note)
    timed = TimedTable.of(table, as_selection(table, options), note)
    options = timed.options
    if options.kind and not timed.parts:
        table, parts = keep_kind(timed.table, timed.free, options.kind, note)
        timed = timed if table is timed.table else timed.keeping(table, tuple(parts))
    table = timed.table
    chosen = PowerColumns([], []) if timed.is_weather else choose_power(table, timed.free, options)
    terms = _read_terms(table, chosen, options, note)
    terms = {name: without_bad_readings(table, timed.free, power.rename(name), note) for name, power in terms.items()}
    free = [name for name in timed.free if name not in chosen.added + chosen.subtracted]
    is_plain = any(plain_name(name) == "power_mw" for name in table.headers)
    values, headers = read_extra_columns(table, free, options, note, is_plain=is_plain)
    if chosen.subtracted or any(
        plain_name(name) == "load_mw" or (plain_name(name) != "power_mw" and is_plain) for name in chosen.added
    ):
        values = {name: column for name, column in values.items() if name not in _OF_GENERATION}

    main = next(iter((terms or values).values()), None)
    if main is None:
        raise UnsuitableTableError(f"{table.name}: there is no power_mw column; name the power with --power-column")
    keys, lengths_s = timed.keys(main, [*terms, *headers.values()], note)
    power_mw = pd.Series(0.0 if terms else np.nan, keys.index)
    for name, numbers in terms.items():
        sign = -1 if name in chosen.subtracted else 1
        power_mw += sign * in_mw(timed, numbers, keys, lengths_s, note)
    if len(terms) > 1:
        note(f"power_mw is {chosen}")
    if not terms:
        note("this is weather without power; --weather joins it to a file of readings")
    if values:
        note(
            "also " + ", ".join(name if name == headers[name] else f"{name} from {headers[name]!r}" for name in values)
        )
    return one_row_each(table.name, keys, pd.DataFrame({"power_mw": power_mw, **values}), note)


def _read_site_columns(table: Table, columns: dict[str, str], options: ReadOptions, note: Note) -> pd.DataFrame:
    if options.site is not None:
        if options.site not in columns:
            raise InputError(f"{table.name}: no column is the site {options.site!r}; the sites are {listed(columns)}")
        columns = {options.site: columns[options.site]}
    timed = TimedTable.of(table, options, note)
    table = timed.table
    numbers = {}
    for site, name in sorted(columns.items()):
        column = without_sentinels(read_numbers(table, name, options, note), note)
        numbers[site] = without_bad_readings(table, timed.free, column.rename(name), note)
    value_columns = [name for name in timed.free if name in columns.values() or holds_numbers(table, name)]
    keys, lengths_s = timed.keys(pd.DataFrame(numbers).max(axis=1), value_columns, note)
    remarks: list[str] = []
    powers_mw = [in_mw(timed, column, keys, lengths_s, remarks.append) for column in numbers.values()]
    for remark in dict.fromkeys(
        re.sub(r"^power from .*?, in", "power from each site's column, in", r) for r in remarks
    ):
        note(remark)
    if options.site is None and (others := [name for name in value_columns if name not in columns.values()]):
        note(f"left out {listed(others)}, which the settings have no site for")
    wide = one_row_each(table.name, keys, pd.concat(powers_mw, axis=1, keys=list(map(str, range(len(numbers))))), note)
    long = wide.melt("time", var_name="site", value_name="power_mw")
    long["site"] = pd.Index(list(numbers)).repeat(len(wide))
    long.attrs = wide.attrs
    return long


def _read_terms(table: Table, chosen: PowerColumns, options: ReadOptions, note: Note) -> dict[str, pd.Series]:
    """A column with no value at all, such as the offshore wind of a landlocked country, is no part of a sum."""
    terms = {
        name: without_sentinels(read_numbers(table, name, options, note), note)
        for name in chosen.added + chosen.subtracted
    }
    for group in (chosen.added, chosen.subtracted):
        empty = [name for name in group if terms[name].isna().all()]
        for name in empty if len(empty) < len(group) else []:
            note(f"{name!r} has no values and is left out")
            del terms[name]
    return terms
