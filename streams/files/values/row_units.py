"""The unit of each value in a column of power or energy."""

import re

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import listed, words
from rampwatch.streams.files.cells.numbers import holds_numbers
from rampwatch.streams.files.cells.units import distinct_units, has_doubtful_multiplier, is_energy, unit_of
from rampwatch.streams.files.tables.table import Table, labels

ASSUMED = " (assumed; --unit changes that)"

_UNIT_HEADER = re.compile(
    r"\b(units?|uom|einheit|unite|unidade?|unita|eenheid|enhet|enhed|jednostka)\b|单位|単位|единиц"
)
_PLACE_HEADER = re.compile(r"country|region|zone|area|site|station")
_OTHER_UNIT = re.compile(r"(?i)[km]?va(rh?|h)?|[kmg]j|m{0,2}btu|therms?|hp|%|p\.?u\.?|k?[av]|m/s|w/m.?2?|hz|°c")
_MAX_UNIT_CHARACTERS = 20


def find_units(table: Table, name: str, numbers: pd.Series, given: str | None) -> tuple[dict[str, pd.Index], str]:
    """The rows that are in each unit, and what to say of it. A unit in a cell comes even before the `given` one."""
    own = _in_cells(table, name)
    if own is None and not unit_of(name):
        own = _in_unit_column(table, name, given)
    if own is None:
        unit, remark = (given, "") if given else _of_column(table, name)
        return {unit: numbers.index}, remark
    stated = list(own.dropna().unique())
    usual = given or unit_of(name) or (stated[0] if len(stated) == 1 else None)
    if usual is None and (is_bare := own.isna() & (numbers.abs() > 0)).any():
        raise InputError(
            f"{table.place(is_bare.idxmax())}: this value of {name!r} has no unit, and others are in "
            f"{' or '.join(stated)}; give the unit of such values with --unit"
        )
    units = own.fillna(usual or stated[0])
    return dict(units.groupby(units).groups), ", as each row says"


def _in_cells(table: Table, name: str) -> pd.Series | None:
    """As in `830 kW` above `1.045 MW`."""
    if pd.api.types.is_numeric_dtype(table.cells[name]):
        return None
    text = table.text(name)
    if not text.str.endswith(("W", "w", "h", "H")).any():
        return None
    written = text.str.extract(r"[\d.]\s?([kKmMgG]?[wW][hH]?)$")[0]
    spellings = set(written.dropna())
    # Beside `W`, as in a dashboard that scales each value, `mW` is no careless `MW`.
    is_milli = bool(spellings & {"W", "Wh", "MW", "MWh"})
    units = {each: each if is_milli and each in ("mW", "mWh") else unit_of(f"({each})") for each in spellings}
    return written.map(units) if units else None


def _in_unit_column(table: Table, name: str, given: str | None) -> pd.Series | None:
    """A column that holds only units, whatever its header. Of several, the column's own or the next to its right."""
    position = table.headers.index(name)
    others = [*table.headers[position + 1 :], *reversed(table.headers[:position])]
    for other in sorted(others, key=lambda other: not words(other).startswith(words(name))):
        if not _holds_units(table, other) or _is_anothers(table, other, name):
            continue
        written = labels(table.cells[other])
        units = {text: unit_of(f"({text})") for text in written.unique() if text}
        if given and len(set(units.values())) == 1:
            return None
        if foreign := [text for text, unit in units.items() if not unit and _OTHER_UNIT.fullmatch(text)]:
            raise InputError(
                f"{table.name}: {other!r} has {listed(foreign)}, which is no unit of active power or its energy; "
                "keep the right rows with --where, or give --unit"
            )
        return written.map(units)
    return None


def _is_anothers(table: Table, unit_column: str, name: str) -> bool:
    """`Energy unit` says nothing of `Power`, and the country code KW is no unit at all."""
    owners = [
        other for other in table.headers if other != unit_column and words(unit_column).startswith(f"{words(other)} ")
    ]
    return bool(owners and name not in owners) or bool(_PLACE_HEADER.search(words(unit_column)))


def _holds_units(table: Table, name: str) -> bool:
    sample = set(table.sample(name))
    if not sample or len(sample) > 10 or holds_numbers(table, name):
        return False
    is_named_so = bool(_UNIT_HEADER.search(words(name)))
    # `W` alone may be a point of the compass, and `A` a turbine.
    return any(
        (
            unit_of(f"({text})")
            and (is_named_so or (len(text) <= _MAX_UNIT_CHARACTERS and len(text) > 1) or len(sample) == 1)
        )
        or (is_named_so and len(text) > 1 and _OTHER_UNIT.fullmatch(text))
        for text in sample
    )


def _of_column(table: Table, name: str) -> tuple[str, str]:
    """From the header, or else from the title."""
    if has_doubtful_multiplier(name):
        raise InputError(f"{table.name}: the multiplier in {name!r} may be meant either way; give --unit and --scale")
    if unit := unit_of(name):
        return unit, ""
    if any(word in ("%", "pu", "percent") for word in words(name).split()):
        raise InputError(f"{table.name}: {name!r} is a share, not a power; choose a column in MW with --power-column")
    # A line such as `Total (MWh): 1234` gives the unit of its own figure.
    units = distinct_units(line for line in table.title if not re.search(r"(?i)wh?\W+[\d.,]+$", line))
    if re.search("power|leistung", words(name)) and any(map(is_energy, units)):
        units = [unit for unit in units if not is_energy(unit)] or [units[0], units[0].removesuffix("h")]
    elif not units and re.search(r"energ(y|ie|ia)\b", words(name)):
        units = ["kWh", "MWh"]
    if len(units) > 1:
        raise InputError(f"{table.name}: {name!r} may be in {' or '.join(units)}; give its unit with --unit")
    return (units[0], "") if units else ("MW", ASSUMED)
