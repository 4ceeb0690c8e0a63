"""Every table in a file, found by what the file holds rather than by its name."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import TIME_WORD, listed, name_key, words
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.archives import is_workbook, unpack
from rampwatch.streams.files.tables.delimited import delimited_tables
from rampwatch.streams.files.tables.encoding import decode
from rampwatch.streams.files.tables.json_tables import json_tables
from rampwatch.streams.files.tables.market_documents import is_market_document, market_tables
from rampwatch.streams.files.tables.table import Table, UnsuitableTableError, stack
from rampwatch.streams.files.tables.workbooks import parquet_table, workbook_tables

Result = TypeVar("Result")

_JSON_START = re.compile(r'(?://[^\n]{0,500}\n)?[\s\x1e]*(?:\{\s*["}]|\[\s*(?:[{\[\]]|"[^"\n]*"\s*,|\d+\s*,))')
# JSON inside a callback or an assignment, as a web page's chart loads it.
_SCRIPT_START = re.compile(r"""\s*(?:/\*.{0,200}?\*/\s*)?(?:[\w$.\[\]'"=& -]{0,200}[(=]|\)\]\}',?)\s*(?=[{\[])""")
_CODE_FENCE = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.DOTALL)


def load_tables(name: str, data: bytes, options: ReadOptions, note: Note | None) -> list[Table]:
    """The tables that have rows. Those with the same headers, such as a sheet for each month, are stacked."""
    tables = [
        table
        for member, content in unpack(name, data)
        for table in _tables_in(member, content, options, note)
        if table.cells.size
    ]
    if not tables:
        raise InputError(f"{name}: the file is empty, or has no rows of data below its header; check the export")
    if options.sheet is not None:
        tables = _chosen(name, tables, options.sheet)
    alike: dict[tuple[str, ...], list[Table]] = {}
    for table in tables:
        alike.setdefault(tuple(sorted(table.headers)), []).append(table)
    return [stack(group) for group in alike.values()]


def read_only_suitable(name: str, tables: list[Table], read: Callable[[Table, Note], Result], note: Note) -> Result:
    """What `read` makes of the one table that suits it."""
    if len(tables) == 1:
        return read(tables[0], note)
    results = []
    faults = []
    unsuitable: list[tuple[int, InputError]] = []
    for table in tables:
        notes: list[str] = []
        try:
            results.append((table, read(table, notes.append), notes))
        except UnsuitableTableError as error:
            unsuitable.append((len(table.cells), error))
        except InputError as error:
            if any(TIME_WORD.search(words(header)) for header in table.headers):
                faults.append((table, error))
            else:
                unsuitable.append((len(table.cells), error))
    suitable = [table for table, _, _ in results] + [table for table, _ in faults]
    if len(suitable) > 1:
        names = listed(_inner_name(name, table) for table in suitable)
        raise InputError(f"{name}: the tables {names} have different columns; choose one with --sheet")
    if faults:
        raise faults[0][1]
    if not results:
        names = listed(_inner_name(name, table) for table in tables)
        raise InputError(f"{max(unsuitable, key=lambda pair: pair[0])[1]} (--sheet chooses among {names})")
    table, result, notes = results[0]
    others = listed(_inner_name(name, other) for other in tables if other is not table)
    for line in (f"passed over {others}", *notes):
        note(line)
    return result


def _tables_in(name: str, data: bytes, options: ReadOptions, note: Note | None) -> Iterable[Table]:
    if is_workbook(data):
        return workbook_tables(name, data, options.power_columns)
    if data.startswith(b"PAR1"):
        return [parquet_table(name, data)]
    text = decode(name, data, options.encoding, note)
    if fenced := _CODE_FENCE.fullmatch(text):
        text = fenced[1]
    if is_market_document(text):
        return market_tables(name, text)
    if (script := _SCRIPT_START.match(text)) and _JSON_START.match(text, script.end()):
        text = "\n" * script[0].count("\n") + text[script.end() :].rstrip(" \t\n;").removesuffix(")")
    if re.match(r"\s*<(\?xml|!doctype|html|table|head|body)", text, re.IGNORECASE):
        raise InputError(f"{name}: this is a web page or XML, not a table; download or save the data as CSV")
    return json_tables(name, text) if _JSON_START.match(text) else delimited_tables(name, text, options.power_columns)


def _inner_name(name: str, table: Table) -> str:
    return table.origins[0].name.removeprefix(f"{name}: ")


def _chosen(name: str, tables: list[Table], sheet: str) -> list[Table]:
    names = [_inner_name(name, table) for table in tables]
    wanted = name_key(sheet)
    whole = [
        table
        for table, inner in zip(tables, names, strict=True)
        if wanted in map(name_key, [inner, *inner.split(": ")])
    ]
    if not whole and wanted.isdecimal() and wanted in map(str, range(1, len(tables) + 1)):
        return [tables[int(wanted) - 1]]
    found = whole or [table for table, inner in zip(tables, names, strict=True) if wanted in name_key(inner)]
    if not found:
        raise InputError(f"{name}: there is no table {sheet!r} for --sheet; the tables are {listed(names)}")
    return found
