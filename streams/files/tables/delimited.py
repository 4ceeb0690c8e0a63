"""Text whose cells are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from rampwatch.streams.errors import InputError
from rampwatch.streams.files import limits
from rampwatch.streams.files.cells.numbers import is_number
from rampwatch.streams.files.cells.stamps import is_stamp
from rampwatch.streams.files.tables.layout import HEAD_ROWS, find_layout
from rampwatch.streams.files.tables.table import Origin, Table

# A comma may be a decimal mark, so it is the last choice among separators that fit about as well.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_AEMO_HEADER = re.compile(r'^"?I"?,"?\w+"?,"?\w*"?,"?\d+"?,', re.MULTILINE)
_BLOCK_CHARACTERS = 2**18

NumberedRow = tuple[int, list[str]]


def delimited_tables(name: str, text: str, wanted: Sequence[str]) -> list[Table]:
    _check_size(name, text)
    if _AEMO_HEADER.search(text, 0, 5000) and text.lstrip('"\n ')[:1] in "CI":
        return list(_aemo_tables(name, text))
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() - 1 :]
    first_lines = list(islice(_lines(text), HEAD_ROWS))
    separator = hint[1] if hint and hint[1] in _SEPARATORS else _find_separator(first_lines)
    if separator is None:
        text = _spaces_to_tabs(text, first_lines)
        separator = "\t"
    head = list(islice(_rows(name, text, separator, 1), HEAD_ROWS))
    limits.check_shape(name, len(head), max((len(row) for _, row in head), default=0))
    layout = find_layout([[cell.strip() for cell in row] for _, row in head], wanted)
    if len(layout.head) >= len(head):
        return []
    first_line = head[len(layout.head)][0]
    start = sum(map(len, islice(_lines(text), first_line - 1)))
    table = layout.table(Origin(name), *_cells(name, _blocks(text, start), separator, first_line, len(layout.headers)))
    width = max((position for position, header in enumerate(layout.headers, 1) if header), default=len(table.headers))
    return [replace(table, separator=separator, overflow=tuple(table.headers[width:]))]


def _check_size(name: str, text: str) -> None:
    if len(text) > limits.MAX_ROWS:
        limits.check_shape(name, text.count("\n"), 1)
    position = 0
    while len(text) - position > limits.MAX_LINE_CHARACTERS:
        end = text.rfind("\n", position, position + limits.MAX_LINE_CHARACTERS + 1)
        if end < 0:
            line = text.count("\n", 0, position) + 1
            raise InputError(
                f"{name}: line {line} is over the limit of {limits.MAX_LINE_CHARACTERS:,} characters; "
                "check that this is a table with a row on each line"
            )
        position = end + 1


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _rows(name: str, text: str, separator: str, first_line: int) -> Iterator[NumberedRow]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            next_line = first_line + reader.line_num
            # A quote that is never closed would swallow the rows after it.
            if next_line > line + 1 and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = next_line
    except csv.Error:
        raise InputError(
            f"{name}: line {line}: a quote is never closed, or a cell is over the limit of "
            f"{csv.field_size_limit():,} characters; correct the line"
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    return any(_splits_into_values(line.split(separator)) for line in cell.split("\n")[1:])


def _splits_into_values(cells: list[str]) -> bool:
    cells = [cell.strip() for cell in cells[:50]]
    return (len(cells) > 1 and any(map(is_stamp, cells))) or (sum(map(bool, cells)) > 1 and any(map(is_number, cells)))


def _find_separator(lines: list[str]) -> str | None:
    lines = [line.rstrip("\n")[:10_000] for line in lines]
    scores = {
        separator: sum(
            _splits_into_values(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for line in lines
            if separator in line
        )
        for separator in _SEPARATORS
    }
    if not any(scores.values()):
        spaced = any(_splits_into_values(line.split()) for line in lines)
        return None if spaced else max(_SEPARATORS[::-1], key="".join(lines).count)
    return next(separator for separator in _SEPARATORS if scores[separator] >= 0.7 * max(scores.values()))


def _spaces_to_tabs(text: str, lines: list[str]) -> str:
    """Columns that are lined up part at two spaces or more, and other text at every space."""
    widths = [
        {len(re.split(gap, line.strip())) for line in lines[-20:] if line.strip()[:1].isdigit()}
        for gap in ("  +", " +")
    ]
    lined_up = len(widths[0]) == 1 and min(widths[0]) > 1 and min(widths[0]) >= min(widths[1]) - 2
    return re.sub("  +" if lined_up else " +", "\t", re.sub(r"(?m)^ +", "", text))


def _blocks(text: str, start: int) -> Iterator[str]:
    """Whole lines, never parted inside quotes."""
    while start < len(text):
        end = start
        quotes = 0
        while end == start or (quotes % 2 and end < len(text)):
            further = text.find("\n", end + _BLOCK_CHARACTERS) + 1 or len(text)
            quotes += text.count('"', end, further) if text.find('"', end, further) >= 0 else 0
            end = further
        yield text[start:end]
        start = end


def _cells(name: str, blocks: Iterator[str], separator: str, line: int, width: int) -> tuple[pd.DataFrame, np.ndarray]:
    tables = []
    lines = []
    for block in blocks:
        data = block.encode(errors="replace")
        count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + (not block.endswith("\n"))
        width = max(width, len(next(_rows(name, block, separator, line))[1]), 1)
        limits.check_shape(name, line + count, width)
        # Arrow is many times faster, but takes only rows of one width, each on one line.
        cells = None if b'"' in data and f'{separator} "' in block else _regular_cells(data, separator, width)
        if cells is not None and len(cells) == count:
            lines.append(np.arange(line, line + count, dtype=np.int32))
        else:
            numbered = [pair for pair in _rows(name, block, separator, line) if pair[1]]
            width = max([width, *(len(row) for _, row in numbered)])
            limits.check_shape(name, line + count, width)
            columns = list(zip_longest([""] * width, *(row for _, row in numbered), fillvalue=""))
            cells = pa.table({str(n): pa.array(column[1:], pa.large_string()) for n, column in enumerate(columns)})
            lines.append(np.array([number for number, _ in numbered], np.int32))
        tables.append(cells)
        line += count
    return pa.concat_tables(tables, promote_options="default").to_pandas(use_threads=False), np.concatenate(lines)


def _regular_cells(data: bytes, separator: str, width: int) -> pa.Table | None:
    names = list(map(str, range(width)))
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None


def _aemo_tables(name: str, text: str) -> Iterator[Table]:
    """In AEMO's files a `C` row is a comment, an `I` row a header, and the `D` rows after it are its data."""
    starts = [match.start() for match in _AEMO_HEADER.finditer(text)]
    if len(starts) > limits.MAX_MEMBERS:
        raise InputError(f"{name}: the file is over the limit of {limits.MAX_MEMBERS:,} tables; split it")
    line = text.count("\n", 0, starts[0]) + 1
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        header, _, body = text[start:end].partition("\n")
        headers = next(_rows(name, header, ",", line))[1]
        comment = re.search(r'(?:^|\n)"?C"?,[^\n]*\s*\Z', body[-1000:])
        data = body[: len(body) - len(comment[0]) if comment else None].rstrip("\n")
        if data:
            cells, lines = _cells(name, _blocks(data, 0), ",", line + 1, len(headers))
            origin = Origin(f"{name}: {headers[1]}_{headers[2]}")
            table = replace(Table.of(origin, ["", "", "", "", *headers[4:]], cells, lines), separator=",")
            yield table.rows(table.text(table.headers[0]) == "D")
        line += text.count("\n", start, end)
