"""A table of cells that remembers where each row came from."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Self

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed, name_key, tidy, without_brackets
from rampwatch.streams.files.limits import check_shape
from rampwatch.streams.files.write import FORMULA_START

_SAMPLE_ROWS = 120


class UnsuitableTableError(InputError):
    """The table lacks what is sought, as a sheet of notes does. Another table of the file may have it."""


@dataclass(frozen=True)
class Origin:
    """A file, or a member, sheet or table within one."""

    name: str
    # The lines above the header.
    title: tuple[str, ...] = ()
    row_word: str = "line"
    sheet: str = ""


@dataclass(frozen=True)
class Table:
    """Cells are text, or numbers and times where the format has them. Headers are distinct.

    The index of `cells` points into `lines` and `origin_numbers`, so it survives when rows are dropped.
    """

    cells: pd.DataFrame
    lines: np.ndarray
    origin_numbers: np.ndarray
    origins: tuple[Origin, ...]
    # Of delimited text: its separator, and the columns past the header's last.
    separator: str | None = None
    overflow: tuple[str, ...] = ()
    # The name keys of the rows above the data, by which a repeated header is known.
    head: frozenset[str] = frozenset()
    # The rows at which a title or a repeated header interrupts the data, and whether each has words of its own.
    breaks: tuple[tuple[int, bool], ...] = ()
    _samples: dict[str, list[str]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, origin: Origin, headers: Sequence[str], cells: pd.DataFrame, lines: np.ndarray | None = None) -> Self:
        check_shape(origin.name, *cells.shape)
        names = [unescape(tidy(header)) for header in headers[: cells.shape[1]]]
        names += [""] * (cells.shape[1] - len(names))
        counts = Counter(names)
        for position, name in enumerate(names):
            if (
                not name
                or counts[name] > 1
                or (name.endswith(")") and "(column " in name)
                or name.startswith("column ")
            ):
                names[position] = f"{name} (column {position + 1})" if name else f"column {position + 1}"
        lines = np.arange(1, len(cells) + 1) if lines is None else lines
        cells = cells.set_axis(names, axis=1).reset_index(drop=True)
        return cls(cells, lines, np.zeros(len(cells), np.int32), (origin,))

    @property
    def name(self) -> str:
        first = self.origins[0].name
        return first if len(self.origins) == 1 else f"{first} and {len(self.origins) - 1} more"

    @property
    def headers(self) -> list[str]:
        return list(self.cells.columns)

    @property
    def title(self) -> tuple[str, ...]:
        return self.origins[0].title

    def place(self, row: int) -> str:
        origin = self.origins[self.origin_numbers[row]]
        return f"{origin.name}: {origin.row_word} {self.lines[row]}"

    def rows(self, keep: pd.Series | pd.Index) -> Self:
        return replace(self, cells=self.cells.loc[keep])

    def text(self, name: str) -> pd.Series:
        return as_text(self.cells[name])

    def row_text(self, row: int) -> list[str]:
        return [str(cell).strip() for cell in self.cells.loc[row].dropna() if str(cell).strip()]

    def sample(self, name: str) -> list[str]:
        """Filled cells from all along a column."""
        if name not in self._samples:
            text = as_text(_spread(self.cells[name]))
            if (text == "").all():
                text = self.text(name)
            self._samples[name] = _spread(text[text != ""]).tolist()
        return self._samples[name]

    def check_width(self) -> None:
        """A number past the header's end means that a separator inside a cell has shifted the row."""
        for name in self.overflow:
            if (has_more := self.text(name).str.match(r"-?\d")).any():
                raise InputError(
                    f"{self.place(has_more.idxmax())}: the row has more cells than the header; "
                    f"put quotes around a cell that holds a {self.separator!r}, or name every column"
                )

    def named(self, wanted: str) -> str | None:
        """The column of this name, whatever its letter case, spacing or unit in brackets."""
        for spelling in (str, name_key, lambda header: name_key(without_brackets(header))):
            target = tidy(wanted) if spelling is str else name_key(wanted)
            found = [header for header in self.cells if target and spelling(header) == target]
            if len(found) > 1:
                raise InputError(
                    f"{self.name}: {wanted!r} fits the columns {listed(found)}; "
                    "rename one, or give a position with --power-column or --time-column"
                )
            if found:
                return found[0]
        return None

    def column(self, wanted: str, option: str) -> str:
        """The column that the user gave for `option`, by name or by 1-based position."""
        wanted = str(wanted).strip()
        if found := self.named(wanted):
            return found
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(self.headers):
            return self.headers[int(wanted) - 1]
        likely = [header for header in self.headers if name_key(wanted) in name_key(header)]
        likely = likely or get_close_matches(wanted, self.headers)
        hint = f"did you mean {listed(likely)}?" if likely else f"the columns are {listed(self.headers, 30)}"
        raise UnsuitableTableError(f"{self.name}: there is no column {wanted!r} for {option}; {hint}")


def stack(tables: Sequence[Table]) -> Table:
    """Tables with the same headers, one below the other."""
    if len(tables) == 1:
        return tables[0]
    check_shape(tables[0].name, sum(len(table.cells) for table in tables), len(tables[0].headers))
    return replace(
        tables[0],
        cells=pd.concat([table.cells for table in tables], ignore_index=True),
        lines=np.concatenate([table.lines[table.cells.index] for table in tables]),
        origin_numbers=np.repeat(np.arange(len(tables)), [len(table.cells) for table in tables]),
        origins=tuple(table.origins[0] for table in tables),
    )


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, empty where there is no cell. Whole numbers have no decimals."""
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").str.strip()
    text = column.astype(str).where(column.notna(), "")
    return text.str.strip().str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)


def labels(column: pd.Series) -> pd.Series:
    """A column of names, each in one spelling and without the apostrophe that kept it from being a formula."""
    codes, distinct = pd.factorize(as_text(column))
    return pd.Series(pd.array([unescape(tidy(label)) for label in distinct], dtype=str).take(codes), column.index)


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and re.match(FORMULA_START, text) else text


def _spread(column: pd.Series) -> pd.Series:
    if len(column) <= _SAMPLE_ROWS:
        return column
    return column.iloc[np.linspace(0, len(column) - 1, _SAMPLE_ROWS).astype(int)]
