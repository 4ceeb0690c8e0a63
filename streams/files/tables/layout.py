"""Finds the title, the header and the first row of data among a table's first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np
import pandas as pd

from rampwatch.streams.files.cells.headers import TIME_WORD, name_key, words
from rampwatch.streams.files.cells.numbers import is_no_value, is_number
from rampwatch.streams.files.cells.stamps import is_stamp
from rampwatch.streams.files.cells.units import units_in
from rampwatch.streams.files.tables.second_table import names_column
from rampwatch.streams.files.tables.table import Origin, Table

HEAD_ROWS = 400

_BLANK = " "
_NUMBER = "n"
_STAMP = "s"
_TEXT = "t"
_HOUR_HEADER = re.compile(r"(?:h|he|hr|hour|hora|ora|p|sp|period)?[ _]?(\d{1,3})[abx*h]?(?::(\d\d)(?:\D.*)?)?", re.I)
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.{0,2}|m/s|km/h|deg\w*|hpa|units?|[dmyhs/.: -]{5,}|utc", re.IGNORECASE)
_MIN_HOUR_COLUMNS = 12

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    # The rows above the data, and how many of them are title.
    head: Sequence[Row]
    title_rows: int
    headers: Row

    def table(self, origin: Origin, cells: pd.DataFrame, lines: np.ndarray) -> Table:
        title = tuple(" ".join(filter(None, row)) for row in self.head[: self.title_rows] if any(row))
        table = Table.of(replace(origin, title=title), self.headers, cells, lines)
        return replace(table, head=frozenset(name_key(" ".join(row)) for row in self.head))


def find_layout(rows: Sequence[Row], wanted: Sequence[str]) -> Layout:
    """`rows` are trimmed text. A short table above a longer one is taken if only it has the `wanted` columns."""
    layout = _usual_layout(rows)
    above = rows[: layout.title_rows]
    if not names_column(layout.headers, wanted) and any(names_column(row, wanted) for row in above):
        first = _usual_layout(above)
        if names_column(first.headers, wanted):
            return first
    return layout


def _usual_layout(rows: Sequence[Row]) -> Layout:
    """The data is what most rows look like, and the header is the text just above it."""
    kinds = ["".join(map(cell_kind, row)).rstrip() for row in rows]
    for number, row in enumerate(rows[:50]):
        if hour_columns(row):
            return Layout(rows[: number + 1], number, row)
    usual = _usual_kinds(kinds)
    if usual is None:
        # No row has a value, so the widest is the header.
        header = max(range(len(rows)), key=lambda number: kinds[number].count(_TEXT), default=0)
        return Layout(rows[: header + 1], header, rows[header] if rows else [])
    anchor = usual.index(_STAMP if _STAMP in usual else _NUMBER)
    first = next(number for number, row_kinds in enumerate(kinds) if _is_data(row_kinds, usual, anchor))
    last = _last_header_row(rows, kinds, first, usual, anchor)
    if last is None:
        while first and kinds[first - 1][anchor : anchor + 1] == usual[anchor]:
            first -= 1
        return Layout(rows[:first], first, [])
    names = _row_of_names(rows, kinds, last, usual, anchor)
    headers = list(rows[names])
    for below in rows[names + 1 : last + 1]:
        pairs = zip_longest(headers, below, fillvalue="")
        headers = [f"{name} ({more})" if name and not is_no_value(more) else name or more for name, more in pairs]
    if names and _needs_group_names(headers, rows[names - 1], usual):
        names -= 1
        headers = _under_groups(rows[names], headers)
    return Layout(rows[: last + 1], names, headers)


def cell_kind(text: str) -> str:
    if is_no_value(text):
        return _BLANK if len(text) < 2 or not text.startswith("# ") else _TEXT
    if not text.isdecimal() and is_stamp(text):
        return _STAMP
    return _NUMBER if is_number(text) else _TEXT


def hour_columns(headers: Row) -> list[int]:
    """The positions of headers that count through a day, as `H1` to `H24` or `00:00` to `23:45`."""
    found = {position: match for position, text in enumerate(headers) if (match := _HOUR_HEADER.fullmatch(text))}
    counts = [int(match[1]) + int(match[2] or 0) / 60 for match in found.values()]
    if len(counts) < _MIN_HOUR_COLUMNS or counts[0] > 1 or max(counts) < 23:
        return []
    if any(is_stamp(text) for position, text in enumerate(headers) if position not in found) and all(
        match[0].isdecimal() for match in found.values()
    ):
        return []  # A date and rising numbers are a row of data.
    steady = sum(0 < later - earlier <= 1 for earlier, later in pairwise(counts))
    return list(found) if steady >= len(counts) - 3 else []


def _usual_kinds(kinds: Sequence[str]) -> str | None:
    """The pattern of cells that holds most of the values. Between equals the lower one wins."""
    counts = Counter(row_kinds for row_kinds in reversed(kinds) if _NUMBER in row_kinds or _STAMP in row_kinds)

    def weight(row_kinds: str) -> int:
        is_reading = _NUMBER in row_kinds and _STAMP in row_kinds
        return counts[row_kinds] * (10 if is_reading else min(3, row_kinds.count(_NUMBER) + row_kinds.count(_STAMP)))

    return max(counts, key=weight, default=None)


def _is_data(kinds: str, usual: str, anchor: int) -> bool:
    if kinds[anchor : anchor + 1] != usual[anchor] or len(kinds) < min(2, len(usual)):
        return False
    if _STAMP not in usual and 2 * len(kinds) <= len(usual):
        return False
    return all(kind in (wanted, _BLANK) for kind, wanted in zip(kinds, usual, strict=False) if wanted in "ns")


def _is_header(kinds: str, usual: str) -> bool:
    """Whether the row has names where the data has values, and is more than a title in the first cell."""
    pairs = [(kind, wanted) for kind, wanted in zip(kinds, usual, strict=False) if wanted in "ns"]
    names = sum(kind != _BLANK for kind, _ in pairs)
    return len(kinds) > 1 and names > 0 and all(kind != wanted for kind, wanted in pairs)


def _names_time(row: Row, anchor: int) -> bool:
    return anchor < len(row) and bool(TIME_WORD.search(words(row[anchor])))


def _last_header_row(rows: Sequence[Row], kinds: Sequence[str], first: int, usual: str, anchor: int) -> int | None:
    """The nearest header above the first valid row of data. Rows between the two are faulty data, not title."""
    numbered = None
    for number in reversed(range(first)):
        if _is_header(kinds[number], usual):
            # Above a table without a header, a title may have a few cells too.
            is_title = len(kinds[number]) < len(usual) - 1 and not _names_time(rows[number], anchor)
            if is_title and not (number and _is_header(kinds[number - 1], usual)):
                return numbered
            return number
        # Stations and turbines may be named by numbers.
        if (
            len(kinds[number]) >= len(usual)
            and kinds[number][anchor] != usual[anchor]
            and not rows[number][anchor][:1].isdigit()
        ):
            if _names_time(rows[number], anchor):
                return number
            numbered = number if numbered is None else numbered
    return numbered


def _row_of_names(rows: Sequence[Row], kinds: Sequence[str], last: int, usual: str, anchor: int) -> int:
    """Among the header's rows the one with the names; those beneath it hold units and the like."""
    stacked = [last]
    while len(stacked) < 3 and stacked[-1] > 0 and _is_header(kinds[stacked[-1] - 1], usual):
        stacked.append(stacked[-1] - 1)
    for number in stacked:
        row = rows[number]
        lead = row[anchor] if anchor < len(row) else ""
        if _names_time(row, anchor) and not _is_unit(lead):
            return number
        are_units = [_is_unit(cell) for position, cell in enumerate(row) if position != anchor and cell]
        has_names_above = any(_names_time(rows[above], anchor) for above in stacked if above < number)
        if not all(are_units) and not (has_names_above and (any(are_units) or not lead)):
            return number
    return last


def _is_unit(cell: str) -> bool:
    return bool(_UNIT_CELL.fullmatch(cell) or (len(cell) < 6 and units_in(cell)))


def _needs_group_names(headers: Row, above: Row, usual: str) -> bool:
    if "".join(above[:1]).startswith("#"):
        return False  # A comment, or one of InfluxDB's annotations.
    filled = [header for header in headers if header]
    unnamed = [position for position, header in enumerate(headers[: len(usual)]) if not header]
    if any(position < len(above) and above[position] for position in unnamed) and any(above[1:]):
        return True
    return len(set(filled)) < len(filled) and any(above[1:])


def _under_groups(groups: Row, headers: Row) -> list[str]:
    """A group's name stands over its first column only, as a merged cell leaves it."""
    joined = []
    group = ""
    for above, header in zip_longest(groups, headers, fillvalue=""):
        group = above or group
        joined.append(f"{group} {header}".strip() if header else above)
    return joined
