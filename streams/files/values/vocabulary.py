"""What headers call things. The patterns are matched against a header's words, in lower case and without accents."""

import re

from rampwatch.streams.files.cells.headers import name_key, without_brackets, words

PLAIN_COLUMNS = (
    "power_mw", "capacity_mw", "available_mw", "capped", "price", "load_mw",
    "wind_speed_ms", "wind_direction_deg", "temperature_c", "pressure_hpa",
)  # fmt: skip

KINDS = {
    "wind": re.compile(r"wind|eolic|eolien|\bvind|tuuli|wiatr|\bwnd\b|風力|风电|풍력"),
    "solar": re.compile(
        r"solar|solaire|photovolt|fotovolt|\b(pv|sun|zon|sol|solceller|solkraft)\b|aurinko|太陽光|光伏"
    ),
    "load": re.compile(
        r"(?<!down)(?<!up)load|demand|consum|consomm|verbrauch|netzlast|\blast\b|\bcarga\b|forbrug|kulutus|\bnd\b|需要|负荷"
    ),
    "net-load": re.compile(r"\bnet ?(load|demand)|residual"),
}
OTHER_FUEL = re.compile(
    r"hydr|wasser|nucle|kernenerg|coal|kohle|lignit|\b(gas|oil)\b|fossil|thermal|biomass|pump|storage|batter|waste"
)
OFFSHORE = re.compile(r"off ?shore|\bmer\b|\bzee\b")
ONSHORE = re.compile(r"on ?shore|terrestre|\bland\b")
POWER = re.compile(
    r"power|generation|output|product|energy|energie|leistung|erzeugung|einspeis|puissance|potencia|vermogen|measured"
    r"|actual|\b(p|pac|gen|ist|istwert|real|value|quantity)\b"
)
FORECAST = re.compile(r"forecast|prognos|previs|predict|ahead|\bfcst\b|prevu|予測")
# Numbers that may be in MW, and yet are not what was delivered.
NOT_DELIVERED = re.compile(
    rf"{FORECAST.pattern}|theor|curve|capac|kapazit|install|rated|nominal|avail|possible|potential"
    r"|expected|schedul|program|set ?point|base ?point|target|limit|curtail|reactive|apparent|blind|factor|confidence"
    r"|percent|%|price|preis|prix|precio|\b(p\d0|[km]?va|[km]?var|max|(?<!\d )min|maximum|minimum"
    r"|std|stddev|dev|deviation|rrp|eur|usd|gbp|aud|plan|planned)\b"
)
NOT_POWER = re.compile(
    r"speed|geschwindigkeit|vitesse|velocidad|direction|richtung|temp|pressure|humid|irradia|radiation|gust|rain|snow"
    r"|cloud|visib|weather|volt(?!ai)|frequen|pitch|yaw|angle|status|quality|flag|version|latitude|longitude"
    r"|\b(id|no|nr|index|code|rpm|hz|amps?|m s|km h|deg|unnamed)\b"
    r"|^(\w+ )?(year|month|day|week|hour|minute|period|interval)( \w+)?$"
)
# Columns in which a revised row differs from the one that it replaces.
REVISION = re.compile(r"status|quality|flag|version|revis|note|comment|remark|valid|run")

_PLAIN_BY_LETTERS = {name_key(name): name for name in PLAIN_COLUMNS}


def plain_name(header: str) -> str | None:
    """The plain CSV's name for a header that is one, in any letter case or spacing."""
    for spelling in (header, without_brackets(header)):
        if name := _PLAIN_BY_LETTERS.get(name_key(spelling)):
            return name
    name = snake_case(header)
    return name if name.startswith("forecast_") else None


def snake_case(header: str) -> str:
    return re.sub(r"\W+", "_", without_brackets(header).lower()).strip("_")


def is_of_kind(text: str, kind: str) -> bool:
    """Whether a header or label names this kind and no other, as `Wind Onshore - Actual Consumption` does not."""
    text = words(text)
    named = {name for name, pattern in KINDS.items() if pattern.search(text)}
    if "net-load" in named:
        named.discard("load")
    return named == {kind} and not OTHER_FUEL.search(text)


def are_on_and_offshore(names: list[str]) -> bool:
    """Whether the names are the parts of a fleet, such as Energinet's two offshore and two onshore classes."""
    shores = [(bool(ONSHORE.search(words(name))), bool(OFFSHORE.search(words(name)))) for name in names]
    if set(shores) != {(True, False), (False, True)}:
        return False
    return len(names) == 2 or all(re.search(r"\d ?[km]w", name.lower()) for name in names)
