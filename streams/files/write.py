"""Writes CSV that any spreadsheet opens safely."""

from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Text that a spreadsheet would run gets an apostrophe in front. So does text that only looks escaped already,
# which lets the reader take exactly one apostrophe off again.
FORMULA_START = r"'*(?:\s*[=+\-@]|[\t\r])"

_BATCH_ROWS = 200_000


def write_csv(frame: pd.DataFrame, target: Path | str | TextIO) -> None:
    """The frame without its index: times in UTC with `Z`, gaps as empty cells, and no text as a formula."""
    if isinstance(target, Path | str):
        with Path(target).open("w", encoding="utf-8", newline="") as stream:
            write_csv(frame, stream)
        return
    target.write(",".join(_text_cells(pd.Series(frame.columns)).to_pylist()) + "\n")
    for first in range(0, len(frame), _BATCH_ROWS):
        columns = [_cells(column) for _, column in frame.iloc[first : first + _BATCH_ROWS].items()]
        lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
        target.write("\n".join(lines.to_pylist()) + "\n")


def without_noise(values: np.ndarray) -> np.ndarray:
    """0.3 for 0.30000000000000004. A value that is not within rounding error of a short decimal keeps every digit."""
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(values)
        # The difference of two large numbers carries their error, hence the wider margin for the shorter decimals.
        for decimals, margin in ((12, 4e-16 * size), (9, np.minimum(4e-12 + 1e-15 * size, 1e-9 * size))):
            short = np.round(values, decimals)
            values = np.where(np.abs(values - short) <= margin, short, values)
    return values + 0.0  # Adding zero turns -0.0 into 0.0.


def _cells(column: pd.Series) -> pa.Array:
    column = column.infer_objects()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _time_cells(column)
    if pd.api.types.is_bool_dtype(column):
        column = column.astype("Int8")
    if column.dtype == np.float64:
        return pa.array(without_noise(column.to_numpy()), from_pandas=True).cast(pa.string())
    if pd.api.types.is_numeric_dtype(column):
        return pa.array(column).cast(pa.string())
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float"):
        return _cells(column.astype(float))
    return _text_cells(column)


def _time_cells(column: pd.Series) -> pa.Array:
    times = pa.array(column.dt.tz_convert(None))
    if not (column.dt.microsecond > 0).any():
        times = times.cast(pa.timestamp("s"), safe=False)
    return pc.binary_join_element_wise(pc.utf8_replace_slice(times.cast(pa.string()), 10, 11, "T"), "Z", "")


def _text_cells(column: pd.Series) -> pa.Array:
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct).astype(str)
    text = text.mask(text.str.match(FORMULA_START), "'" + text)
    # Semicolons and tabs are quoted too, since some spreadsheets split on them.
    text = text.mask(text.str.contains(r'[",;\t\r\n]'), '"' + text.str.replace('"', '""') + '"')
    return pa.array(text.tolist(), pa.string()).take(pa.array(codes, mask=codes < 0))
