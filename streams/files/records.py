"""A small table with no time column, such as a list of farms."""

from pathlib import Path

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed
from rampwatch.streams.files.cells.numbers import holds_numbers, is_no_value, read_numbers
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.tables.archives import read_bytes
from rampwatch.streams.files.tables.load import load_tables
from rampwatch.streams.files.tables.table import Table, labels
from rampwatch.streams.files.values.vocabulary import snake_case

# Columns of names stay text even where the names are numbers.
_NAMES = ("site", "name", "station")


def read_records(path: Path) -> pd.DataFrame:
    """Headers in lower case, columns of numbers as floats, empty cells as NaN, and each row's `line` as the index."""
    options = ReadOptions()
    tables = load_tables(str(path), read_bytes(path), options, note=None)
    table = max(tables, key=lambda table: sum(holds_numbers(table, header) for header in table.headers))
    table = table.rows(_holds_record(table))
    table.check_width()
    columns = {}
    for header in table.headers:
        name = snake_case(header) or header
        if name in columns:
            raise InputError(f"{table.name}: {listed([name])} is the name of two columns; rename or remove one")
        if name not in _NAMES and (holds_numbers(table, header) or not table.sample(header)):
            column = read_numbers(table, header, options, note=lambda _: None)
        else:
            column = labels(table.cells[header]).replace("", None)
        if column.notna().any() or not header.startswith("column "):
            columns[name] = column
    return pd.DataFrame(columns).set_axis(pd.Index(table.lines[table.cells.index], name="line"))


def _holds_record(table: Table) -> pd.Series:
    """False for empty rows, comments, and a total at the foot."""
    text = pd.DataFrame({header: table.text(header) for header in table.headers})
    filled = ~text.map(is_no_value).all(axis=1)
    first = text[text.ne("").any().idxmax()]
    is_total = first.str.fullmatch("(?i)(total|sum):?") & (text.index == filled[::-1].idxmax())
    return filled & ~is_total & ~first.str.startswith("# ")
