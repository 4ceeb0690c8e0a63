"""The column in which a file marks its bad readings."""

import re

import pandas as pd

from rampwatch.streams.files.cells.headers import listed, words
from rampwatch.streams.files.options import Note
from rampwatch.streams.files.tables.table import Table, labels
from rampwatch.streams.messages.quality import is_marked_bad

# Not `status`: a turbine whose status is "Error" really gives no power.
_QUALITY = re.compile(r"((data|value|opc|power) )?(quality|qualitat|qualite|calidad|kwaliteit)( (flag|code))?")
_OPC_CLASSIC_GOOD = "192"
_OPC_CLASSIC_BAD_BELOW = 64


def without_bad_readings(table: Table, free: list[str], power: pd.Series, note: Note) -> pd.Series:
    """`power` with a gap in each row that is marked as bad. The marks may be the whole row's or that column's own."""
    own = words(str(power.name)) + " "
    for name in free:
        if not _QUALITY.fullmatch(words(name).removeprefix(own)):
            continue
        marks = labels(table.cells[name])
        distinct = list(marks.unique())
        bad = [mark for mark in distinct if _is_bad(mark, is_opc_classic=_OPC_CLASSIC_GOOD in distinct)]
        if bad:
            note(f"{marks.isin(bad).sum():,} readings whose {name!r} is {listed(bad)} are gaps")
            power = power.mask(marks.isin(bad))
        elif len(distinct) > 1:
            note(f"{name!r} has {listed(distinct)}, and none is known to be bad; --where keeps only the good rows")
    return power


def _is_bad(mark: str, is_opc_classic: bool) -> bool:
    """0 is bad in OPC Classic and good elsewhere. A whole column, unlike one message, shows which is meant."""
    if not re.fullmatch(r"\d{1,10}", mark):
        return is_marked_bad(mark)
    return is_marked_bad(int(mark)) or (is_opc_classic and int(mark) < _OPC_CLASSIC_BAD_BELOW)
