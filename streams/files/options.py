"""What a user can say about a file when it does not speak for itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from rampwatch.streams.errors import InputError
from rampwatch.streams.times import parse_duration_s

# Takes one line about what was understood.
Note = Callable[[str], None]


def under_heading(name: str, note: Note) -> Note:
    """Names the file once, and indents the lines about it."""
    note(f"Reading {name}")
    return lambda line: note(f"  {line.removeprefix(f'{name}: ')}")


_CHOICES = {
    "kind": ("wind", "solar", "load", "net-load"),
    "unit": ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"),
    "stamps": ("start", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
_OTHER_SPELLINGS = {"day-first": "dmy", "month-first": "mdy", "point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """Named as the command line's options. A column is a name or a 1-based position."""

    site: str | None = None
    # The sites of a settings file, by which a table with a column for each site is known.
    sites: tuple[str, ...] = ()
    kind: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    power_columns: tuple[str, ...] = ()
    unit: str | None = None
    scale: float = 1.0
    # Whether the values are a meter's running total. If they look like one, the user has to say.
    counter: bool | None = None
    stamps: str | None = None
    where: tuple[str, ...] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    row_length: str | timedelta | None = None
    weather: Path | None = None
    weather_timezone: str | None = None
    weather_is_forecast: bool = False

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            if (given := getattr(self, field)) is None:
                continue
            spelling = str(given).strip().lower()
            chosen = [choice for choice in choices if choice.lower() == _OTHER_SPELLINGS.get(spelling, spelling)]
            if not chosen:
                option = field.replace("_", "-")
                raise InputError(f"--{option} cannot be {given!r}; give one of {', '.join(map(repr, choices))}")
            object.__setattr__(self, field, chosen[0])
        if not 0 < abs(self.scale) < math.inf:
            raise InputError(f"--scale cannot be {self.scale:g}; give a number such as -1 or 0.1")
        if self.row_length_s == 0:
            raise InputError("--row-length must be above zero; write it like 15min")

    @property
    def row_length_s(self) -> int | None:
        return None if self.row_length is None else parse_duration_s(self.row_length)
