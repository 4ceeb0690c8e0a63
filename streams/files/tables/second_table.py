"""A table with other columns below the first, in one file or sheet."""

import re
from collections.abc import Sequence

import pandas as pd

from rampwatch.streams.files.cells.headers import TIME_WORD, name_key, without_brackets, words
from rampwatch.streams.files.cells.numbers import is_no_value
from rampwatch.streams.files.options import Note
from rampwatch.streams.files.tables.table import Table, as_text

_MAX_TEXT_ROWS = 20_000


def names_column(header: Sequence[str], wanted: Sequence[str]) -> bool:
    keys = {name_key(spelling) for cell in header for spelling in (cell, without_brackets(cell))}
    return any(name_key(name) in keys - {""} for name in wanted)


def without_other_tables(table: Table, wanted: Sequence[str], note: Note) -> Table:
    """The first table alone, if the `wanted` columns are in it and not in the others, which would leave a doubt."""
    if not wanted:
        return table
    is_first: dict[int, bool] = {}
    for row in _rows_of_text(table)[:_MAX_TEXT_ROWS]:
        cells = [cell for cell in table.row_text(row) if not is_no_value(cell)]
        if name_key(" ".join(cells)) in table.head:
            is_first[row] = True
        elif len(cells) > 1 and TIME_WORD.search(words(" ".join(cells[:3]))) and not re.match("#|.*:$", cells[0]):
            is_first[row] = names_column(cells, wanted) or _is_remark(table, row)
    if all(is_first.values()):
        return table
    marks = pd.Series(is_first, dtype=float).reindex(table.cells.index)
    keep = marks.groupby(table.origin_numbers[table.cells.index]).ffill() != 0
    note(f"{table.place(keep.idxmin())}: passed over a table with other columns, of {(~keep).sum():,} rows")
    return table.rows(keep)


def _rows_of_text(table: Table) -> pd.Index:
    """The rows in which no cell begins like a number or a date."""
    cells = table.cells
    for name in table.headers:
        cells = cells[~as_text(cells[name]).str.match(r"[-+]?\d")]
    return cells.index


def _is_remark(table: Table, row: int) -> bool:
    """A header has rows below it, and names its columns in a few words each."""
    return row == table.cells.index[-1] or any(len(cell.split()) > 6 for cell in table.row_text(row))
