"""What cannot be inferred from an operator's export, filled in as the options that a user would otherwise give."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from rampwatch.streams.files.cells.headers import listed, name_key, words
from rampwatch.streams.files.cells.numbers import holds_numbers
from rampwatch.streams.files.cells.units import unit_of
from rampwatch.streams.files.options import Note, ReadOptions
from rampwatch.streams.files.tables.table import Table, labels
from rampwatch.streams.files.values.belgium import PROVINCES, area_key
from rampwatch.streams.files.values.vocabulary import POWER

_ELIA_PARTS = ("offshoreonshore", "region", "gridconnectiontype")
_ELIA_POWER = ("measured", "measuredupscaled", "realtime")
_ELIA_NAMES = {
    **dict.fromkeys(("dayaheadforecast", "dayahead6pmforecast"), "forecast_power_mw"),
    "monitoredcapacity": "capacity_mw",
}
_OPEN_METEO_NAME = re.compile(
    r"(temperature|wind_?speed|wind_?direction)_\d+m( \(.*\)|_c|_km_h)?|shortwave_radiation.*"
)


@dataclass(frozen=True)
class Export:
    table: Table
    options: ReadOptions
    # Columns that name the parts of a whole, whose rows are added up for each time.
    parts: tuple[str, ...] = ()
    is_weather: bool = False


def recognise(export: Export, note: Note) -> Export:
    headers = {name_key(header): header for header in export.table.headers}
    table = export.table
    options = export.options
    is_market_table = table.headers[:4] == [f"column {position}" for position in (1, 2, 3, 4)] or bool(
        headers.keys() & {"duid", "regionid", "totaldemand"}
    )
    if is_market_table and (time := headers.get("settlementdate") or headers.get("intervaldatetime")):
        return _aemo(export, headers, time, note)
    if "datetime" in headers and headers.keys() & {"resolutioncode", "offshoreonshore", "monitoredcapacity"}:
        return _elia(export, headers, note)
    if any(map(_OPEN_METEO_NAME.fullmatch, table.headers)) and not (
        options.power_columns or any(unit_of(name) or POWER.search(words(name)) for name in table.headers)
    ):
        return _open_meteo(export)
    if "period" in headers and headers.keys() & {"respondent", "fromba", "subba"}:
        return _eia(export, headers, note)
    if any(line.startswith(("TOA5", "TOACI1")) for line in table.title):
        return _campbell(export, note)
    if {"_time", "_value"} <= set(table.headers):  # InfluxDB
        return replace(export, options=replace(options, power_columns=options.power_columns or ("_value",)))
    if _is_entsoe(table):
        return replace(export, options=replace(options, date_order=options.date_order or "dmy"))
    if any(re.search("mwh?(berechnete|original|calculated)(auflosung|resolution)", name) for name in headers):
        return _smard(export, is_german=any(name.startswith("datum") for name in headers))
    return export


def _is_entsoe(table: Table) -> bool:
    """Its ranges of market time units put the day first, also where they are written with slashes."""
    stamps = (
        table.sample(name)[:1] for name in table.headers if re.match(r"mtu\b|time (cet|eet|wet|utc)", words(name))
    )
    return any(" - " in text for first in stamps for text in first)


def _eia(export: Export, headers: dict[str, str], note: Note) -> Export:
    """In the API of the US hourly grid monitor, a period is the end of its hour, in UTC unless it has an offset."""
    options = export.options
    if not all("T" in period for period in export.table.sample(headers["period"])):
        return export
    note("recognised as EIA's")
    options = replace(options, timezone="UTC", stamps=options.stamps or "end", row_length=options.row_length or "1h")
    return replace(export, options=options)


def _campbell(export: Export, note: Note) -> Export:
    """A Campbell Scientific logger stamps an average or a total when it is complete. A sample is of that moment."""
    values = [name for name in export.table.headers if unit_of(name) or POWER.search(words(name))]
    if values and all(name.endswith("(Smp)") for name in values):
        return export
    note("recognised as a Campbell Scientific logger's")
    return replace(export, options=replace(export.options, stamps=export.options.stamps or "end"))


def _smard(export: Export, *, is_german: bool) -> Export:
    decimal = export.options.decimal or ("," if is_german else ".")
    return replace(export, options=replace(export.options, timezone="Europe/Berlin", decimal=decimal))


def _renamed(table: Table, names: dict[str, str]) -> Table:
    return replace(table, cells=table.cells.rename(columns=names))


def _titled(table: Table, *title: str) -> Table:
    return replace(table, origins=tuple(replace(origin, title=title) for origin in table.origins))


def _aemo(export: Export, headers: dict[str, str], time: str, note: Note) -> Export:
    """Stamps end their interval and keep market time, which is UTC+10 all year."""
    table = export.table
    options = export.options
    note("recognised as AEMO's")
    if "intervention" in headers:
        # During an intervention a second run gives what units were told to do; the first only sets the price.
        keys = [table.text(headers[name]) for name in (name_key(time), "duid", "regionid") if name in headers]
        is_physical = table.text(headers["intervention"]) == "1"
        is_replaced = is_physical.groupby(keys).transform("any") & ~is_physical
        if is_replaced.any():
            note(f"{is_replaced.sum():,} rows give way to INTERVENTION 1; --where INTERVENTION=0 keeps them")
            table = table.rows(~is_replaced)
    usual = headers.get("totaldemand" if options.kind == "load" else "scadavalue")
    power = options.power_columns or ((usual,) if usual else ())
    if (
        "semidispatchcap" in headers
        and list(map(name_key, power)) == ["totalcleared"]
        and _follows_weather(table, headers)
    ):
        table = _renamed(table, {headers["availability"]: "available_mw", headers["semidispatchcap"]: "capped"})
    is_dispatch = "scadavalue" in headers or "dispatchinterval" in headers
    options = replace(
        options,
        time_column=options.time_column or time,
        power_columns=power,
        timezone="UTC+10",
        stamps=options.stamps or "end",
        row_length=options.row_length or ("5min" if is_dispatch else None),
    )
    return replace(export, table=_titled(table, "MW"), options=options)


def _follows_weather(table: Table, headers: dict[str, str]) -> bool:
    """A wind or solar farm is sent all that is available unless it is capped; other plant is not."""
    if "availability" not in headers or not holds_numbers(table, headers["availability"]):
        return False
    cleared, available, capped = (
        pd.to_numeric(table.text(headers[name]), errors="coerce")
        for name in ("totalcleared", "availability", "semidispatchcap")
    )
    return bool((((cleared - available).abs() < 0.01) | (capped > 0)).mean() > 0.8)


def _elia(export: Export, headers: dict[str, str], note: Note) -> Export:
    """Wind comes in five parts. For solar, the provinces, the regions and Belgium overlap, and so do the grids."""
    table = export.table
    options = export.options
    note("recognised as Elia's")
    parts = tuple(headers[name] for name in _ELIA_PARTS if name in headers)
    if "region" in headers:
        regions = labels(table.cells[headers["region"]])
        present = {area_key(region) for region in regions.unique()}
        within = (
            present - {"belgium"}
            if "belgium" in present
            else {name for region in present for name in PROVINCES.get(region, ())}
        )
        if counted := [region for region in regions.unique() if area_key(region) in within]:
            note(f"set aside {listed(counted)}, which a larger region already counts")
            table = table.rows(~regions.isin(counted))
    if "gridconnectiontype" in headers:
        is_total = table.text(headers["gridconnectiontype"]).str.lower() == "total"
        if is_total.any() and not is_total.all():
            note(f"set aside {(~is_total).sum():,} rows of DSO and TSO, which the rows of Total already count")
            table = table.rows(is_total)
    measured = [headers[name] for name in _ELIA_POWER if name in headers][:1]
    options = replace(options, power_columns=options.power_columns or tuple(measured))
    chosen = [table.column(name, "--power-column") for name in options.power_columns]
    names = {
        headers[name]: plain for name, plain in _ELIA_NAMES.items() if name in headers and headers[name] not in chosen
    }
    table = _renamed(table, names if len(set(names.values())) == len(names) else {})
    return Export(_titled(table, "MW"), options, tuple(dict.fromkeys(parts + export.parts)))


def _open_meteo(export: Export) -> Export:
    """One fixed offset covers a whole reply, even across a clock change, and wind is in km/h unless it says not."""
    table = export.table
    options = export.options
    title = "\n".join(table.title)
    offset = re.search(r"utc_offset_seconds: (-?\d{1,5})\b", title) or re.search(
        r"utc_offset_seconds.*\n(?:\S+ ){3}(-?\d{1,5})\b", title
    )
    zone = options.timezone or "UTC"
    if offset:
        hours, minutes = divmod(abs(int(offset[1])) // 60, 60)
        zone = f"{'-' if offset[1].startswith('-') else '+'}{hours}:{minutes:02}"
    bare = {name: f"{name} (km/h)" for name in table.headers if re.fullmatch(r"wind_?speed_\d+m", name) and offset}
    table = _titled(_renamed(table, bare))
    return replace(export, table=table, options=replace(options, timezone=zone), is_weather=True)
