"""Numbers with any decimal mark and grouping, and the many ways to say that there is none."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.table import Table, as_text

_NO_VALUE = (
    "(?i)[-\u2013\u2014.?*_/ ]*|#.*|[-+]?(nan|inf|infinity)|n[./ ]?[aedv]\\.?|<na>|k\\.? ?a\\.?|s/d|x+|m"
    r"|null|none|nil|nat|\\n|missing|undefined|unknown|invalid|err|error|offline"
    r"|no ?(data|value)|not? ?available|unavailable"
    r"|bad( input| data)?|comm fail|i/o timeout|calc failed|(\[-\d+\] )?no good data.*"
)
# Loggers write these for a missing value. They count as values only where the column comes near them anyway.
_SENTINELS = np.array([-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999, -9999999, -32768])
_UNIT = r"(?i) ?([kmg]?wh?|m/s|km/h|°c?|hpa)$| ?[$€£] ?"
_NUMBER_LIKE = re.compile(r"[-+\u2212(]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-)]?( ?[kKmMgG]?[wW][hH]?)?")


def is_number(text: str) -> bool:
    return _NUMBER_LIKE.fullmatch(text) is not None


def is_no_value(text: str) -> bool:
    return re.fullmatch(_NO_VALUE, text) is not None


def holds_numbers(table: Table, name: str) -> bool:
    """Whether most of a column's values are numbers."""
    values = [text for text in table.sample(name) if not is_no_value(text)]
    return 2 * sum(map(is_number, values)) >= len(values) > 0


def read_numbers(table: Table, name: str, options: ReadOptions, note: Note, *, strict: bool = True) -> pd.Series:
    """A column as floats, with NaN for no value. Other text is an error if `strict`, and otherwise no value."""
    column = table.cells[name]
    if options.missing:
        column = column.mask(as_text(column).str.lower().isin([mark.strip().lower() for mark in options.missing]))
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.astype(float)
    elif column.dtype != object:
        numbers = _parse(table, name, as_text(column), options, note, strict)
    else:
        # A workbook or JSON may mix true numbers, whose decimal mark is not in doubt, with text.
        is_text = column.map(type).isin([str])
        numbers = _parse(table, name, as_text(column[is_text]), options, note, strict)
        if len(numbers) < len(column):
            numbers = numbers.reindex(column.index).fillna(
                pd.to_numeric(column[~is_text], errors="coerce").astype(float)
            )
    marked = [float(mark) for mark in options.missing if re.fullmatch(r"-?\d+(\.\d+)?", mark)]
    return numbers.where((numbers.abs() < 1e30) & ~numbers.isin(marked))


def without_sentinels(numbers: pd.Series, note: Note) -> pd.Series:
    if not numbers.min() <= _SENTINELS.max():
        return numbers
    suspect = numbers.round(2).isin(_SENTINELS)
    others = numbers[~suspect]
    for value in numbers[suspect].unique():
        if not others.between(1.5 * value, 0.5 * value).any():
            note(f"{value:g} is read as no value in {(numbers == value).sum():,} of {numbers.name!r}")
            numbers = numbers.mask(numbers == value)
    return numbers


def _parse(table: Table, name: str, text: pd.Series, options: ReadOptions, note: Note, strict: bool) -> pd.Series:
    if options.decimal == "." or (options.decimal is None and table.separator != ";"):
        with suppress(pa.ArrowInvalid):
            numbers = _as_floats(text.mask(text == ""))
            if options.decimal or table.separator == "," or not text.head(50).str.fullmatch(_either(".")).any():
                return numbers
    written = text[~text.str.fullmatch(_NO_VALUE)]
    bare = _bare(written)
    mark = options.decimal or _decimal_mark(table, name, bare, note)
    group = "," if mark == "." else "."
    whole = rf"(\d+|\d{{1,3}}(\{group}\d{{2,3}})*\{group}\d{{3}})"
    valid = bare.str.fullmatch(rf"[-+]?({whole}(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d{{1,3}})?") & bare.str.isascii()
    if not valid.all():
        row = valid.idxmin()
        problem = f"{table.place(row)}: {written[row][:60]!r} in column {name!r} is not a number"
        if strict:
            raise InputError(f"{problem}; correct or empty the cell, or give --missing if it stands for no value")
        note(f"{problem}, so it is left empty ({(~valid).sum():,} such cells)")
    digits = bare[valid].str.replace(group, "", regex=False).str.replace(mark, ".", regex=False)
    return _as_floats(digits).reindex(text.index)


def _as_floats(text: pd.Series) -> pd.Series:
    return pd.Series(np.asarray(pa.array(text).cast(pa.float64())), text.index, name=text.name)


def _bare(text: pd.Series) -> pd.Series:
    """Digits, marks and a leading sign alone."""
    if not text.str.contains(r"[^0-9.,-]|.-").any():
        return text
    text = text.str.normalize("NFKC").str.replace("^'", "", regex=True).str.replace(_UNIT, "", regex=True)
    text = text.replace({"(?i)^(true|yes)$": "1", "(?i)^(false|no)$": "0"}, regex=True)
    text = text.str.replace("[\u2212\u2013]", "-", regex=True).str.replace("[ '\u2019](\\d{3})", r"\1", regex=True)
    return text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^(.+)-$", r"-\1", regex=True)


def _either(mark: str) -> str:
    """A number in which `mark` may be the decimal mark or a separator of thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}"


def _proofs(bare: pd.Series) -> dict[str, int]:
    """For each mark, the first row whose number can be read only with it as the decimal mark."""
    proofs = {}
    for mark, group in (".,", ",."):
        with_mark = rf"[-+]?(\d*|\d{{1,3}}(\{group}\d{{3}})+)\{mark}\d+([eE][-+]?\d+)?"
        proves = bare.str.fullmatch(rf"{with_mark}|[-+]?\d{{1,3}}(\{group}\d{{3}}){{2,}}") & ~bare.str.fullmatch(
            _either(mark)
        )
        if proves.any():
            proofs[mark] = proves.idxmax()
    return proofs


def _decimal_mark(table: Table, name: str, bare: pd.Series, note: Note) -> str:
    proofs = _proofs(bare)
    if len(proofs) == 2:
        first, second = sorted(proofs.values())
        raise InputError(
            f"{table.place(second)}: column {name!r} mixes decimal marks, {bare[first]!r} and {bare[second]!r}; "
            "write them all one way"
        )
    doubtful = bare[bare.str.fullmatch(f"{_either('.')}|{_either(',')}")]
    if proofs or doubtful.empty:
        return next(iter(proofs), ".")
    others = pd.Series([text for other in table.cells for text in table.sample(other)], dtype=str)
    mark = (
        next(iter(proofs)) if len(proofs := _proofs(_bare(others))) == 1 else _likely_mark(table, name, bare, doubtful)
    )
    example = f"{table.place(doubtful.index[0])}: {doubtful.iloc[0]!r} in column {name!r}"
    if mark is None:
        raise InputError(f"{example} may have decimals or thousands; give the decimal mark, --decimal . or --decimal ,")
    if not proofs and (mark == "," or mark not in doubtful.iloc[0]):
        note(f"{example} is read with {mark!r} as the decimal mark; --decimal changes that")
    return mark


def _likely_mark(table: Table, name: str, bare: pd.Series, doubtful: pd.Series) -> str | None:
    """The decimal mark of a column in which every mark is followed by three digits, if anything speaks for one."""
    seen, other = ".," if "." in doubtful.iloc[0] else ",."
    if table.separator == ",":
        return "."
    largest_whole = _as_floats(bare[bare.str.fullmatch(r"\d{1,9}")]).max()
    largest_doubtful = _as_floats(doubtful.str.replace(",", ".")).max()
    if 500 <= largest_whole < 1000 and largest_doubtful < largest_whole / 10:
        return other  # 950, 987, 1.012: the series passes a thousand.
    if seen == ",":
        return "," if table.separator == ";" and not largest_whole > 100 else None
    # Where commas are decimal marks, files have semicolons and dates have points.
    continental = table.separator == ";" or any(
        re.match(r"\d\d\.\d\d\.\d\d", cell) for cell in table.row_text(bare.index[0])
    )
    return "." if name.lower().endswith(("_mw", "_ms")) or not continental else None
