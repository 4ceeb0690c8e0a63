"""Units of power and energy, as headers and titles write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

import pandas as pd

Numbers = TypeVar("Numbers", float, pd.Series)

# MW for each unit of power, and MWh for each unit of energy. Japan's operators count in ten thousand kW.
_POWER_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "万kW": 10.0}
SCALE = _POWER_MW | {f"{unit}h": scale for unit, scale in _POWER_MW.items()}

_SPELLINGS = {unit.lower(): unit for unit in SCALE}
_PREFIXES = {"kilo": "k", "mega": "m", "giga": "g", "": ""}
_SPELLED_OUT = re.compile(r"(kilo|mega|giga|\b)watts?(?:[ -]?(h)ours?)?", re.IGNORECASE)
_UNIT = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z]{2})(?=[KMG]W|kW))(?i:(万?[kmg]w|wh|(?<=[(\[_])w|(?<=in )w|^w$|(?<= )w$)"
    r"([ ·]?h)?(/h)?(?:e|el|ac|med)?)(?![A-Za-z]| ?/ ?[A-Za-z])"
)
# A rating, as in `Farm 20 MW`, or a price, as in `EUR/MWh`.
_NOT_A_COLUMNS_UNIT = re.compile(r"(?:(?<![\w.])[\d.,]+ ?|(?:eur|usd|gbp|aud|dkk|[€$£]) ?/ ?)[kmg]wh?\b", re.IGNORECASE)


def units_in(text: str) -> list[str]:
    text = _NOT_A_COLUMNS_UNIT.sub(" ", unicodedata.normalize("NFKC", text[:1000]))
    text = re.sub(r"(?<=[(\[][kKMG]) (?=[wW])", "", text)
    text = _SPELLED_OUT.sub(lambda match: f"({_PREFIXES[match[1].lower()]}w{match[2] or ''})", text)
    found = [(base.lower() + ("h" if hours else ""), per_hour) for base, hours, per_hour in _UNIT.findall(text)]
    spellings = [unit.removesuffix("h") if per_hour else unit for unit, per_hour in found]
    return [_SPELLINGS[spelling] for spelling in spellings if spelling in _SPELLINGS]


def unit_of(header: str) -> str | None:
    """The last unit in a header, so that a row of units beneath it overrides it."""
    return next(reversed(units_in(header)), None)


def distinct_units(texts: Iterable[str]) -> list[str]:
    return sorted({unit for text in texts for unit in units_in(text)})


def to_mw(values: Numbers, unit: str) -> Numbers:
    """Energy comes out in MWh. Dividing by 1000 is exact more often than multiplying by 0.001."""
    return values * SCALE[unit] if SCALE[unit] >= 1 else values / round(1 / SCALE[unit])


def is_energy(unit: str) -> bool:
    return unit.endswith("h")
