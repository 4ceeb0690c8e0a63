"""Units of power and energy, as headers, titles and cells write them. A unit may have a multiplier: `1000 kW`."""
# ruff: noqa: RUF001 (the letters of other scripts are meant)

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

import pandas as pd

Numbers = TypeVar("Numbers", float, pd.Series)

# MW for each unit of power, and MWh for each unit of energy.
_POWER_MW = {"mW": 1e-9, "W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6}
_SCALE = _POWER_MW | {f"{unit}h": scale for unit, scale in _POWER_MW.items()}
# Of two units that differ only in letter case, the later is meant.
_SPELLINGS = {unit.lower(): unit for unit in _SCALE}

# Other scripts and languages, and the codes of market documents, in the order in which they are replaced.
_IN_LATIN = [
    (re.compile(pattern), latin)
    for pattern, latin in (
        (r"(?i)(?<![а-я])квт|киловатт\w*|千瓦|瓩|キロワット|킬로와트|กิโลวัตต์|كيلو ?وا[طت]", " kW"),
        (r"(?i)(?<![а-я])мвт|мегаватт\w*|兆瓦|メガワット|메가와트|เมกะวัตต์|مي[غج]ا ?وا[طت]", " MW"),
        (r"(?i)(?<![а-я])гвт|吉瓦|ギガワット", " GW"),
        (r"(?i)(?<![а-я])вт(?![а-цш-я])|(?<=[(\[])(瓦|ワット)", " W"),
        (r"(?<=W)[ ·⋅∙*.×/-]{0,3}(?:час\w*|ч|год)(?![а-я])|(?<=W)(?:小?[时時]|アワー|시)|(?<=W)[⋅∙*.-]h\b", "h"),
        (r"(?<=[(\[千万萬亿億])度(?=[)\]]|$)", " kWh"),
        (r"\bMAW\b", "MW"),
        (r"\bKWT\b", "kW"),
    )
]
_PREFIXES = {"kilo": "k", "mega": "m", "giga": "g", "": ""}
_SPELLED_OUT = re.compile(
    r"(kilo|m[eé]ga|giga|\b)(?:watt|vatio)(?:s?[ -]?(hours?|stunden?|heures?|uu?r(?:en)?|h?oras?|timm?\w+)|s?)", re.I
)
_MULTIPLIERS = {
    1e8: r"[亿億]",
    1e6: r"百[万萬]|백만|millions?|millionen|millones|mio\.?|mln\.?|млн\.?|10\^6|1e6",
    1e5: r"lakhs?",
    1e4: r"[万萬만]|10\^4|(?:[x×*]|in) ?10[,. ]?000",
    1e3: r"[千천]|thousands?|tausend|tsd\.?|milliers?|miles|mil|тыс\w*\.?|тис\.?|tys\.?|10\^3|1e3|(?<!\d)'000s?"
    r"|(?:[x×*(\[]|in) ?(?:1[,.' ]?000|000)s?",
    1e2: r"百|hundreds?|(?:[x×*]|in) ?100",
    1e1: r"(?:[x×*]|in) ?10",
    1e-1: r"(?:[x×*(\[]|in) ?0[.,]1",
    1e-2: r"(?:[x×*(\[]|in) ?0[.,]01",
}
_MULTIPLIED = re.compile(
    rf"(?<![a-z])(?:{'|'.join(f'({pattern})' for pattern in _MULTIPLIERS.values())})"
    r"[ (]*(?:of |de )?\(?([kmg]?wh?)(?![a-z])",
    re.IGNORECASE,
)
# `kW x 10` may be tens of kW, or tenths.
_DOUBTFUL_MULTIPLIER = re.compile(r"(?i)(?<![a-z])[kmg]?wh? ?[x×*/] ?10+(?![\d ]*(min|s|h))|[(\[]100? ?kwh?[)\]]")
_UNIT = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z]{2})(?=[KMG]W|kW))(?i:([kmg]w|t?wh|(?<=[(\[_])w|(?<=in )w|^w$|(?<= )w(?=[)\]]|$))"
    r"([ ·]?h)?(/h)?(?:e|el|ac|med)?)(?![A-Za-z]| ?/ ?[A-Za-z])"
)
# A rating, as in `Farm 20 MW`, or a price, as in `EUR/MWh`.
_NOT_A_COLUMNS_UNIT = re.compile(
    r"(?:(?<![\w.])\d[\d.,]* *|(?:eur|usd|gbp|aud|dkk|[€$£]) ?/ ?)[kmg]wh?\b", re.IGNORECASE
)


def units_in(text: str) -> list[str]:
    text = _in_latin(text)
    multiplied = [_with_multiplier(match) for match in _MULTIPLIED.finditer(text)]
    text = _NOT_A_COLUMNS_UNIT.sub(" ", _MULTIPLIED.sub(" ", text))
    found = [(base.lower() + ("h" if hours else ""), per_hour) for base, hours, per_hour in _UNIT.findall(text)]
    spellings = [unit.removesuffix("h") if per_hour else unit for unit, per_hour in found]
    return [_SPELLINGS[spelling] for spelling in spellings if spelling in _SPELLINGS] + multiplied


def unit_of(header: str) -> str | None:
    """The last unit in a header, so that a row of units beneath it overrides it."""
    return next(reversed(units_in(header)), None)


def distinct_units(texts: Iterable[str]) -> list[str]:
    return sorted({unit for text in texts for unit in units_in(text)})


def has_doubtful_multiplier(text: str) -> bool:
    return _DOUBTFUL_MULTIPLIER.search(_in_latin(text)) is not None


def to_mw(values: Numbers, unit: str) -> Numbers:
    """Energy comes out in MWh. Dividing by 1000 is exact more often than multiplying by 0.001."""
    multiplier, _, base = unit.rpartition(" ")
    scale = float(multiplier or 1) * _SCALE[base]
    return values * round(scale) if scale > 0.5 else values / round(1 / scale)


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


def _in_latin(text: str) -> str:
    text = re.sub("10([³⁴⁶])", r"10^\1", text[:1000])
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(?<=[(\[][kKMG]) (?=[wW])|(?<=[^A-Za-z][kKMG]) (?=Wh?\b)", "", text)
    for pattern, latin in _IN_LATIN:
        text = pattern.sub(latin, text)
    return _SPELLED_OUT.sub(_abbreviated, text)


def _abbreviated(match: re.Match[str]) -> str:
    return f"({_PREFIXES[match[1].lower().replace('é', 'e')]}w{'h' if match[2] else ''})"


def _with_multiplier(match: re.Match[str]) -> str:
    *words, base = match.groups()
    multiplier = next(multiplier for multiplier, word in zip(_MULTIPLIERS, words, strict=True) if word)
    return f"{multiplier:.10g} {_SPELLINGS[base.lower()]}"
