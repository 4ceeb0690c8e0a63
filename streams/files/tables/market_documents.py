"""ENTSO-E's XML, as its API and its Transparency Platform give generation and load."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from rampwatch.streams.errors import InputError
from rampwatch.streams.files import limits
from rampwatch.streams.files.tables.table import Origin, Table
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S, format_duration, to_seconds

_PRODUCTION_TYPES = {
    "B01": "Biomass",
    "B02": "Fossil Brown coal",
    "B03": "Fossil Coal-derived gas",
    "B04": "Fossil Gas",
    "B05": "Fossil Hard coal",
    "B06": "Fossil Oil",
    "B07": "Fossil Oil shale",
    "B08": "Fossil Peat",
    "B09": "Geothermal",
    "B10": "Hydro Pumped Storage",
    "B11": "Hydro Run-of-river",
    "B12": "Hydro Water Reservoir",
    "B13": "Marine",
    "B14": "Nuclear",
    "B15": "Other renewable",
    "B16": "Solar",
    "B17": "Waste",
    "B18": "Wind Offshore",
    "B19": "Wind Onshore",
    "B20": "Other",
    "B25": "Energy storage",
}
_LOAD_DOCUMENT = "A65"
_REALISED_PROCESS = "A16"
# In this kind of curve a point is left out where it would repeat the one before.
_VARIABLE_BLOCKS = "A03"
_RESOLUTIONS_S = {"PT{}M": MINUTE_S, "PT{}H": HOUR_S, "P{}D": DAY_S}


def is_market_document(text: str) -> bool:
    return re.match(r"\s*(<\?[^>]*>\s*|<!--[^>]*>\s*)*<(\w+:)?\w+_MarketDocument\b", text[:5000]) is not None


def market_tables(name: str, text: str) -> list[Table]:
    """A column for each series. Series of different resolutions go into different tables."""
    document = _parse(name, text)
    all_series = document.findall("{*}TimeSeries")
    if not all_series:
        reason = _text(document, "Reason/text")[:300] or "it has no TimeSeries"
        raise InputError(f"{name}: ENTSO-E sent no data ({reason}); correct the request")
    # In a document of generation, what flows out of the zone is the plants' own consumption.
    generation = [series for series in all_series if not _text(series, "outBiddingZone_Domain.mRID")]
    all_series = generation or all_series
    has_zones = len(set(map(_zone, all_series))) > 1
    periods: dict[str, list[pd.Series]] = defaultdict(list)
    resolutions_s: dict[str, set[int]] = defaultdict(set)
    rows = 0
    for series in all_series:
        header = _header(document, series, has_zones)
        for period in series.findall("{*}Period"):
            times_s = _times_s(name, period)
            rows += len(times_s)
            limits.check_shape(name, rows, 2)
            periods[header].append(_quantities(name, period, times_s, _text(series, "curveType") == _VARIABLE_BLOCKS))
            resolutions_s[header].add(times_s.step)
    return list(_tables(name, periods, resolutions_s))


def _parse(name: str, text: str) -> Element:
    if len(text) > limits.MAX_XML_CHARACTERS:
        raise InputError(f"{name}: the XML is over the limit of {limits.MAX_XML_CHARACTERS // 2**20} MiB; ask for less")
    try:
        return ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{name}: this is not valid XML ({error}); download the file again") from None


def _text(element: Element, path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/"))) or "").strip()


def _zone(series: Element) -> str:
    return _text(series, "inBiddingZone_Domain.mRID") or _text(series, "outBiddingZone_Domain.mRID")


def _header(document: Element, series: Element, has_zones: bool) -> str:
    code = _text(series, "MktPSRType/psrType")
    is_load = _text(document, "type") == _LOAD_DOCUMENT
    parts = (
        _zone(series) if has_zones else "",
        _text(series, "MktPSRType/PowerSystemResources/name"),
        "Load" if is_load else _PRODUCTION_TYPES.get(code, code or "Quantity"),
        "consumption" if code and _text(series, "outBiddingZone_Domain.mRID") else "",
        "" if _text(document, "process.processType") in ("", _REALISED_PROCESS) else "forecast",
        f"({_text(series, 'quantity_Measure_Unit.name').replace('MAW', 'MW') or 'MW'})",
    )
    return " ".join(filter(None, parts))


def _times_s(name: str, period: Element) -> range:
    resolution = _text(period, "resolution")
    count = re.search(r"[1-9]\d{0,3}", resolution)
    unit_s = next(
        (unit_s for form, unit_s in _RESOLUTIONS_S.items() if count and form.format(count[0]) == resolution), 0
    )
    if not count or not unit_s:
        raise InputError(f"{name}: the resolution {resolution!r} is not one of readings; ask for generation or load")
    with suppress(ValueError):
        start, end = (datetime.fromisoformat(_text(period, f"timeInterval/{side}")) for side in ("start", "end"))
        if start.tzinfo and end.tzinfo and start < end:
            return range(to_seconds(start), to_seconds(end), int(count[0]) * unit_s)
    raise InputError(f"{name}: a Period has no valid timeInterval; download the file again")


def _quantities(name: str, period: Element, times_s: range, repeats: bool) -> pd.Series:
    quantities = np.full(len(times_s), None)
    for point in period.findall("{*}Point"):
        position = _text(point, "position")
        if not re.fullmatch(r"[0-9]{1,9}", position) or not 1 <= int(position) <= len(times_s):
            raise InputError(f"{name}: position {position[:20]!r} lies outside its Period; download the file again")
        quantities[int(position) - 1] = _text(point, "quantity")
    column = pd.Series(quantities, times_s, dtype=str)
    return column.ffill() if repeats else column


def _tables(name: str, periods: dict[str, list[pd.Series]], resolutions_s: dict[str, set[int]]) -> Iterator[Table]:
    by_resolution: dict[str, dict[str, pd.Series]] = defaultdict(dict)
    for header, parts in periods.items():
        column = pd.concat(parts)
        resolution = " and ".join(map(format_duration, sorted(resolutions_s[header])))
        by_resolution[resolution][header] = column[~column.index.duplicated(keep="last")]
    for resolution, columns in by_resolution.items():
        limits.check_shape(name, max(map(len, columns.values())), len(columns))
        cells = pd.DataFrame(columns).sort_index()
        cells.insert(0, "time", np.datetime_as_string(cells.index.to_numpy(np.int64).astype("M8[s]"), timezone="UTC"))
        origin = Origin(f"{name}: {resolution}" if len(by_resolution) > 1 else name, row_word="point")
        # With a comma as the separator, a point in a number is its decimal mark.
        yield replace(Table.of(origin, list(cells), cells), separator=",")
