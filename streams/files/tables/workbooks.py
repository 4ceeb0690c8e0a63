"""The sheets of an xls, xlsx, xlsb or ods workbook, and Parquet files."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rampwatch.streams.errors import InputError
from rampwatch.streams.files import limits
from rampwatch.streams.files.tables.layout import HEAD_ROWS, find_layout
from rampwatch.streams.files.tables.table import Origin, Table
from rampwatch.streams.times import DAY_S

_CELL_REFERENCE = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,9})["']""")


def workbook_tables(name: str, data: bytes, wanted: Sequence[str]) -> Iterator[Table]:
    for sheet, rows in _sheets(name, data):
        layout = find_layout([[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]], wanted)
        if body := rows[len(layout.head) :]:
            cells = pd.DataFrame(dict(enumerate(map(_column, zip(*body, strict=True)))))
            yield layout.table(
                Origin(f"{name}: {sheet}", row_word="row", sheet=sheet),
                cells,
                np.arange(len(layout.head), len(rows)) + 1,
            )


def parquet_table(name: str, data: bytes) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        if sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups)) > limits.MAX_BYTES:
            raise InputError(f"{name}: unpacked, it is over the limit of {limits.MAX_BYTES // 2**30} GiB; split it")
        content = file.read()
        columns = {position: _parquet_column(column) for position, column in enumerate(content.columns)}
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: the Parquet file is damaged ({error}); export it again") from None
    return Table.of(Origin(name, row_word="row"), content.column_names, pd.DataFrame(columns))


def _parquet_column(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_nested(column.type):
        return pd.Series("", range(len(column)), dtype=str)
    if pa.types.is_integer(column.type) or pa.types.is_float64(column.type):
        return column.to_pandas()
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    text = column.cast(pa.large_string())
    # By way of text, a 32-bit 0.1 stays 0.1.
    is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return (text.cast(pa.float64()) if is_number else text).to_pandas()


def _sheets(name: str, data: bytes) -> list[tuple[str, list[list[Any]]]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(b"PK"):
            _check_extent(name, data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        return [(sheet, workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)) for sheet in shown]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the Rust library is no Exception.
        raise InputError(f"{name}: the workbook is damaged or has a password ({error}); save it again") from None


def _check_extent(name: str, data: bytes) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            if member.endswith(".xml") and "sheets/" in member:
                rows = 0
                letters = set()
                for match in _CELL_REFERENCE.finditer(archive.read(member)):
                    letters.add(match[1])
                    rows = max(rows, int(match[2]))
                numbers = (sum((c - 64) * 26**place for place, c in enumerate(reversed(word))) for word in letters)
                limits.check_shape(name, rows, max(numbers, default=0), limits.MAX_SHEET_CELLS)


def _column(cells: tuple[Any, ...]) -> pd.Series:
    values = [cell if isinstance(cell, int | float) else _text(cell) or None for cell in cells]
    return pd.Series(values, dtype=object).infer_objects()


def _text(cell: Any) -> str:
    # Times are stored as fractions of a day, so 00:15 may come back a millisecond short.
    if isinstance(cell, datetime):
        return (min(cell, datetime.max - timedelta(1)) + timedelta(seconds=0.5)).isoformat(" ", "seconds")  # noqa: DTZ901
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.combine(date.min, time.min)
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" if seconds < 2 * DAY_S else str(cell)
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
