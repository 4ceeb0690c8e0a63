"""Rows without a time: footers and totals are set aside, and a reading with a faulty time is an error."""

import re
from dataclasses import replace

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import SUMMARY_WORD, TIME_WORD, name_key, words
from rampwatch.streams.files.cells.numbers import is_number
from rampwatch.streams.files.cells.stamps import is_stamp
from rampwatch.streams.files.options import Note
from rampwatch.streams.files.tables.table import Table, as_text

# A footer may have a few rows of numbers without a label, such as a sum and a mean.
_MAX_BARE_TOTALS = 3


def without_untimed_rows(table: Table, has_time: pd.Series, time_names: list[str], note: Note) -> Table:
    """The rows that have a time, once all others are known to hold no reading."""
    if not has_time.all():
        untimed = table.cells[~has_time].apply(as_text)
        untimed = untimed[(untimed != "").any(axis=1)]
        timed = has_time.index[has_time].to_series()
        last_rows = timed.groupby(table.origin_numbers[timed]).max().to_dict()
        positions = [table.headers.index(name) for name in time_names]
        breaks = []
        bare_readings = []
        for row, *cells in untimed.itertuples(name=None):
            last_row = last_rows.get(table.origin_numbers[row], len(table.lines))
            time = " ".join(cells[position] for position in positions).strip()
            _check(table, row, cells, time, last_row)
            if row < last_row and not any(map(is_number, cells)):
                breaks.append((row, name_key(" ".join(cells)) not in table.head))
            elif not time and all(is_number(cell) for cell in cells if cell):
                bare_readings.append(row)
        if len(bare_readings) > _MAX_BARE_TOTALS * len(table.origins):
            raise InputError(
                f"{table.place(bare_readings[0])}: {len(bare_readings):,} rows have numbers but no time; "
                "if a column counts their hours or periods, name it with --time-column, and otherwise remove them"
            )
        if len(untimed):
            first = untimed.index[0]
            text = " ".join(table.row_text(first))[:60]
            note(f"{table.place(first)}: set aside {text!r}; rows without a time: {len(untimed):,}")
        table = replace(table.rows(has_time), breaks=tuple(breaks))
    if table.cells.empty:
        raise InputError(f"{table.name}: no row has a time; check the file, or name the column with --time-column")
    table.check_width()
    return table


def _check(table: Table, row: int, cells: list[str], time: str, last_row: int) -> None:
    filled = [cell for cell in cells if cell]
    is_last = row > last_row
    if name_key(" ".join(filled)) in table.head:
        return
    if not any(map(is_number, filled)):
        is_header = len(filled) > 1 and TIME_WORD.search(words(time)) and not any(map(is_stamp, filled))
        if is_header and not is_last and not time.startswith("#"):
            raise InputError(
                f"{table.place(row)}: a table with other columns begins here; name a column that only the first has "
                "with --power-column, or save each table as its own file"
            )
        return
    is_apart = is_last and table.lines[row] > table.lines[last_row] + 1
    is_summary = any(SUMMARY_WORD.search(cell) for cell in (*time.split(" ", 1), time, filled[0]))
    if is_summary or (is_last and (not time or len(filled) == 1)) or (is_apart and not re.match(r"\d", time)):
        return
    problem = f"{time[:60]!r} is not a time" if time else "the row has no time"
    raise InputError(
        f"{table.place(row)}: {problem}; write it like the other rows or like 2024-03-10T12:15:00Z, remove the row, "
        "or name another column with --time-column"
    )
