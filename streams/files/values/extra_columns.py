"""The columns that travel with the power: the plain CSV's own, and weather under any name and unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import words
from rampwatch.streams.files.cells.numbers import holds_numbers, read_numbers, without_sentinels
from rampwatch.streams.files.cells.units import is_energy, to_mw, unit_of
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.table import Table
from rampwatch.streams.files.values.row_units import find_units
from rampwatch.streams.files.values.vocabulary import FORECAST, PLAIN_COLUMNS, plain_name, snake_case


@dataclass(frozen=True)
class _Quantity:
    stem: str
    unit: str
    pattern: str
    # From other units, by the words that name them.
    conversions: dict[str, Callable[[pd.Series], pd.Series]]
    # Anything outside is a logger's mark for no value.
    possible: tuple[float, float]


_QUANTITIES = (
    _Quantity(
        "wind_speed",
        "ms",
        r"wind ?(speed|spd|geschw|snelheid)|vitesse.*vent|velocidad.*viento|^(ws|wspd|wdsp)\d*m?\b|^wind m s$",
        {
            r"km ?h|kph": lambda x: x / 3.6,
            r"kn|kts?|knots?": lambda x: x * 1852 / 3600,
            r"mp ?h": lambda x: x * 0.44704,
        },
        (0, 98),
    ),
    _Quantity("wind_direction", "deg", r"wind ?(dir|richt)|direc.*v(ie|e)nt|^(wd|wdir|wddir)\d*m?\b", {}, (-180, 360)),
    _Quantity(
        "temperature",
        "c",
        r"^(forecast )?((ambient|outdoor|outside|external|air) ?|luft|aussen)?temp(eratur[ea]?)?"
        r"( \d+ ?m)?( (deg ?)?[cfk]| avg)*$",
        {r"(deg)?f": lambda x: (x - 32) / 1.8, r"k": lambda x: x - 273.15},
        (-90, 70),
    ),
    _Quantity(
        "pressure",
        "hpa",
        r"^(forecast )?((surface|air|barometric|atmospheric) )?pressure( msl)?( ([hk]?pa|mbar|mb))?$|^luftdruck",
        {r"pa": lambda x: x / 100, r"kpa": lambda x: x * 10},
        (300, 1100),
    ),
)
_NOT_A_MEAN = re.compile(r"gust|\b(max|min|maximum|minimum|std|stddev|dev|deviation|sd|rel|relative)\b")
_HUB_HEIGHT_M = 100


def read_extra_columns(
    table: Table, free: list[str], options: ReadOptions, note: Note, *, is_plain: bool
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """The values under their plain names, and the header that each came from.

    In a plain file, unknown columns in MW or MWh are kept as well: they hold the state of a plant's units.
    """
    values: dict[str, pd.Series] = {}
    headers: dict[str, str] = {}
    for header in free:
        if name := _kept_name(table, header, is_plain):
            if headers.setdefault(name, header) != header:
                raise InputError(
                    f"{table.name}: {headers[name]!r} and {header!r} are both {name}; rename or remove one"
                )
            values[name] = _read_plain(table, header, name, options, note)
    others = sorted(set(free) - set(headers.values()), key=table.cells.columns.get_loc)
    for quantity in _QUANTITIES:
        for name, header in _weather_columns(table, quantity, others, set(values)).items():
            numbers = read_numbers(table, header, options, note, strict=False)
            for pattern, convert in quantity.conversions.items():
                if re.search(rf"\b({pattern})\b", words(header)):
                    numbers = convert(numbers).round(6)
            values[name] = numbers.where(numbers.between(*quantity.possible))
            headers[name] = header
    return values, headers


def _kept_name(table: Table, header: str, is_plain: bool) -> str | None:
    name = plain_name(header)
    if name in PLAIN_COLUMNS:
        # Only a plain name makes text in the column an error, and an export's prices may be in any currency.
        is_sure = is_plain or header.lower() == name or (name != "price" and holds_numbers(table, header))
        return name if name != "power_mw" and is_sure else None
    if name is None and is_plain and snake_case(header).endswith(("_mw", "_mwh")):
        name = header if header.endswith(("_mw", "_mwh")) else snake_case(header)  # A unit's name keeps its case.
    # `Forecast wind speed (km/h)` is weather, whose unit has to be converted.
    is_weather = not is_plain and header != name and any(re.search(kind.pattern, words(header)) for kind in _QUANTITIES)
    return name if name and not is_weather and (holds_numbers(table, header) or not table.sample(header)) else None


def _read_plain(table: Table, header: str, name: str, options: ReadOptions, note: Note) -> pd.Series:
    numbers = read_numbers(table, header, options, note)
    if name != "price":  # Prices do fall to -999.
        numbers = without_sentinels(numbers, note)
    if not name.endswith("_mw"):
        return numbers
    rows_by_unit, _ = find_units(table, header, numbers, unit_of(header) or "MW")
    scaled = [numbers[rows] if is_energy(unit) else to_mw(numbers[rows], unit) for unit, rows in rows_by_unit.items()]
    return pd.concat(scaled).reindex(numbers.index)


def _weather_columns(table: Table, quantity: _Quantity, free: list[str], taken: set[str]) -> dict[str, str]:
    """The height nearest a turbine's hub gets the plain name, and others keep theirs, as in `wind_speed_10m_ms`."""

    def height_m(header: str) -> int | None:
        match = re.search(r"(\d{1,3}) ?m\b(?! s)", words(header))
        return int(match[1]) if match else None

    found = [name for name in free if re.search(quantity.pattern, words(name)) and not _NOT_A_MEAN.search(words(name))]
    names: dict[str, str] = {}
    for header in sorted(found, key=lambda name: abs((height_m(name) or _HUB_HEIGHT_M) - _HUB_HEIGHT_M)):
        stem = "forecast_" * bool(FORECAST.search(words(header))) + quantity.stem
        name = f"{stem}_{quantity.unit}"
        if name in taken | names.keys() and height_m(header):
            name = f"{stem}_{height_m(header)}m_{quantity.unit}"
        if name not in taken and holds_numbers(table, header):
            names.setdefault(name, header)
    return names
