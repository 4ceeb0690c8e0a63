"""A pandas DataFrame as a table, so that it is read by the same rules as a file."""

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.tables.table import Origin, Table


def frame_table(name: str, frame: pd.DataFrame) -> Table:
    """The index comes after the columns, which so keep their positions. One that only numbers the rows is left out."""
    if frame.empty:
        raise InputError(f"{name} has no rows or no columns; check how it was made")
    headers = [_header(label) for label in frame.columns]
    columns = [column for _, column in frame.items()]
    for position, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(position)
        numbers_rows = label is None and pd.api.types.is_integer_dtype(index) and index.max() < 10**8
        if not numbers_rows and label not in frame.columns:
            headers.append("index" if label is None else _header(label))
            columns.append(index.to_series())
    cells = {position: _cells(column.reset_index(drop=True)) for position, column in enumerate(columns)}
    return Table.of(Origin(name, row_word="row"), headers, pd.DataFrame(cells))


def _header(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _cells(column: pd.Series) -> pd.Series:
    column = column.infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if pd.api.types.is_integer_dtype(column) and not column.hasnans:
        return column.astype("int64")
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    if column.dtype == object:
        # True numbers stay numbers, so that their decimal mark is not in doubt.
        return column.map(lambda cell: cell if isinstance(cell, int | float) else str(cell), na_action="ignore")
    return column.astype(str)
