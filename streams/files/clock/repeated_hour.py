"""The marks by which a file tells apart the two hours that share their clock times when the clocks go back."""

import re

import pandas as pd

from rampwatch.streams.files.cells.headers import words
from rampwatch.streams.files.tables.table import Table
from rampwatch.streams.times import HOUR_S

_FLAG_NAME = re.compile(
    r"\b(dst|dstflag|isdst|daylight|summer ?time|sommerzeit|zomertijd)\b|(repeat|duplicat)\w* ?hour"
)
_YES = ("y", "yes", "true", "t", "1", "j", "ja", "x", "*")
# `02*`, `02:00*`, `2X` and `2B:00`.
_SECOND_PASS = r"(?i)\d(?:\*|[xb](?:[^a-z]|$))"


def find_flag_column(table: Table) -> str | None:
    return next(
        (name for name in table.headers if _FLAG_NAME.search(words(name)) and len(set(table.sample(name))) <= 2), None
    )


def second_pass(table: Table, rows: pd.DataFrame, time_columns: list[str], flag: str | None) -> pd.Series | None:
    """Whether each row, should its time come twice, is the second. None if only the order of the rows can tell."""
    if flag and (is_set := table.text(flag).str.lower().isin(_YES)).any():
        # ERCOT's DSTFlag is set in the repeated hour alone. Others set theirs all summer, and so in the first pass.
        flagged = rows[is_set]
        is_one_hour = flagged["clock_s"].max() - flagged["clock_s"].min() <= HOUR_S
        has_earlier = (rows["day_s"].isin(flagged["day_s"]) & (rows["clock_s"] < flagged["clock_s"].min())).any()
        marks_repeat = is_one_hour and (has_earlier or re.search("flag|repeat|duplicat", words(flag)))
        return is_set if marks_repeat else ~is_set
    wall_s = rows["day_s"] + rows["clock_s"]
    if time_columns and not (wall_s.diff() > 0).iloc[1:].all():
        for name in time_columns:
            if (is_marked := table.text(name).str.contains(_SECOND_PASS)).any():
                return is_marked
    return None
