"""Turns the bytes on the two input topics into readings and weather. A bad record never costs its neighbours."""

import json
import math
from collections.abc import Container, Iterator
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from rampwatch.streams import topics
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Inbound, Reading, Rejected, Weather
from rampwatch.streams.times import MINUTE_S, format_time

MAX_MESSAGE_BYTES = 1_000_000
MAX_RECORD_BYTES = 16_000
# More than a message has room for, unless they are junk.
MAX_RECORDS = 20_000
MAX_WEATHER_VALUES = 32
# Room for a clock that runs ahead, but less than a wrong time zone would need.
FUTURE_AFTER_S = 15 * MINUTE_S
MEASURED_WEATHER = ("wind_speed_ms", "wind_direction_deg", "temperature_c", "pressure_hpa")

_METERED = ("power_mw", "capacity_mw", "available_mw", "price", "load_mw")
_EARLIEST = datetime(1970, 1, 2, tzinfo=UTC)
_LATEST = datetime(9999, 1, 1, tzinfo=UTC)
_QUOTED_CHARACTERS = 300


class _CommonRecord(Struct, forbid_unknown_fields=True, gc=False):
    """The commonest record, which msgspec can check by itself at ten times the speed."""

    site: str
    time: Annotated[datetime, Meta(tz=True)]
    power_mw: float
    capacity_mw: Annotated[float, Meta(gt=0)] | None = None
    available_mw: float | None = None


_parse_common = msgspec.json.Decoder(_CommonRecord | list[_CommonRecord]).decode


class _RefusedError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.reason = reason
        self.message = message


def decode(topic: str, raw: bytes, sites: Container[str], now_s: float) -> tuple[list[Inbound], list[Rejected]]:
    """What a message holds for each known site, and what must be rejected."""
    if topic == topics.GENERATION and (inbound := _decode_common(raw, sites, now_s)):
        return [inbound], []
    try:
        records = _parse(raw)
    except _RefusedError as error:
        start = raw[:_QUOTED_CHARACTERS].decode(errors="replace")
        return [], [Rejected(error.reason, error.message, topic, record=start)]

    by_site: dict[str, Inbound] = {}
    rejected = []
    for record in records:
        site = None
        try:
            site = _site(record, sites)
            inbound = by_site.get(site) or by_site.setdefault(site, Inbound(site, [], []))
            _add_record(topic, record, inbound, now_s)
        except _RefusedError as error:
            rejected.append(Rejected(error.reason, error.message, topic, site, _quote(record)))
    return list(by_site.values()), rejected


def _add_record(topic: str, record: dict[str, Any], inbound: Inbound, now_s: float) -> None:
    time_s = _time_s(record, "time")
    if topic == topics.WEATHER:
        issued_s = None if record.get("issued_at") is None else _time_s(record, "issued_at")
        if issued_s is None and time_s > now_s + FUTURE_AFTER_S:
            raise _RefusedError("future", "a measurement cannot lie in the future; give a forecast its issued_at")
        names = record.keys() - {"site", "time", "issued_at"}
        if not (values := _weather_values(record, sorted(names))):
            raise _RefusedError("missing_field", "there is no weather in it; add a number such as wind_speed_ms")
        inbound.weather.append(Weather(time_s, values, issued_s))
        return

    forecast = _weather_values(record, [name for name in record if name.startswith("forecast_")])
    measured = _weather_values(record, MEASURED_WEATHER)
    if "power_mw" not in record and not forecast and not measured:
        raise _RefusedError("missing_field", "power_mw is missing; give it, or null for a gap")
    reading = _reading(record, time_s, measured.get("wind_speed_ms"))
    if reading and time_s > now_s + FUTURE_AFTER_S:
        inbound.future_s = inbound.future_s or time_s
        raise _RefusedError("future", f"{format_time(time_s)} has not come yet; check the sender's clock and zone")
    inbound.backfill = record.get("backfill") is True
    if forecast:
        inbound.weather.append(Weather(time_s, forecast, KNOWN_IN_ADVANCE))
    if measured and time_s <= now_s + FUTURE_AFTER_S:
        inbound.weather.append(Weather(time_s, measured))
    if reading:
        inbound.readings.append(reading)


def _decode_common(raw: bytes, sites: Container[str], now_s: float) -> Inbound | None:
    if len(raw) > MAX_MESSAGE_BYTES:
        return None
    try:
        decoded = _parse_common(raw)
    except ValueError:
        return None
    records = decoded if isinstance(decoded, list) else (decoded,)
    if not records or (site := records[0].site) not in sites:
        return None
    readings = []
    latest_s = now_s + FUTURE_AFTER_S
    for record in records:
        time_s = int(record.time.timestamp())
        if record.site != site or not 86400 <= time_s <= latest_s:
            return None
        readings.append(Reading(time_s, record.power_mw, record.capacity_mw, record.available_mw))
    return Inbound(site, [], readings)


def _parse(raw: bytes) -> list[Any]:
    if len(raw) > MAX_MESSAGE_BYTES:
        raise _RefusedError("oversized", f"{len(raw):,} bytes is over {MAX_MESSAGE_BYTES:,}; send smaller arrays")
    # Python's own parser lets NaN and stray bytes through, so they spoil only the record that holds them.
    text = raw.decode("utf-8-sig", errors="surrogateescape")
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError) as error:
        _check_utf8(text)
        raise _RefusedError("not_json", f"it is not JSON ({error}); send an object or an array of them") from None
    records = parsed if isinstance(parsed, list) else [parsed]
    if len(records) > MAX_RECORDS:
        raise _RefusedError("oversized", f"an array may hold {MAX_RECORDS:,} records; send smaller ones")
    return records


def _check_utf8(text: str) -> None:
    try:
        text.encode()
    except UnicodeError:
        raise _RefusedError("not_utf8", "it is not UTF-8; encode the JSON as UTF-8") from None


def _site(record: Any, sites: Container[str]) -> str:
    if not isinstance(record, dict):
        raise _RefusedError("wrong_type", "a record must be a JSON object with site and time")
    try:
        size = len(msgspec.json.encode(record))
    except UnicodeError:
        raise _RefusedError("not_utf8", "it is not UTF-8; encode the JSON as UTF-8") from None
    except RecursionError:
        size = MAX_MESSAGE_BYTES
    if size > MAX_RECORD_BYTES:
        raise _RefusedError("oversized", f"a record may take {MAX_RECORD_BYTES:,} bytes; leave out what is not used")
    site = _text(record, "site")
    if site not in sites:
        raise _RefusedError("unknown_site", f"site {site[:80]!r} is not in the settings; add it under [sites]")
    return site


def _text(record: dict[str, Any], name: str) -> str:
    if name not in record:
        raise _RefusedError("missing_field", f"{name} is missing; add it")
    if not isinstance(record[name], str):
        raise _RefusedError("wrong_type", f"{name} must be text")
    return record[name]


def _time_s(record: dict[str, Any], name: str) -> int:
    text = _text(record, name)
    try:
        time = datetime.fromisoformat(text.strip().upper())
        if time.tzinfo and _EARLIEST <= time < _LATEST:
            return int(time.timestamp())
    except ValueError:
        pass
    raise _RefusedError("bad_time", f"{name} must be ISO 8601 with an offset, after 1970, like 2025-06-01T12:00:00Z")


def _number(record: dict[str, Any], name: str) -> float | None:
    value = record.get(name)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _RefusedError("wrong_type", f"{name[:80]} must be a number without quotes, or null")
    if abs(value) > 1e308 or math.isnan(value):
        raise _RefusedError("not_finite", f"{name[:80]} must be finite; send null for a gap")
    return float(value)


def _numbers(record: dict[str, Any], names: Any) -> Iterator[tuple[str, float]]:
    return ((name, value) for name in names if (value := _number(record, name)) is not None)


def _weather_values(record: dict[str, Any], names: Any) -> dict[str, float]:
    # A feed may label its records, as in "model": "icon"; a name that carries a unit must hold a number.
    numeric = [name for name in names if "_" in name or not isinstance(record[name], str | bool)]
    values = {name.removeprefix("forecast_"): value for name, value in _numbers(record, numeric)}
    if len(values) > MAX_WEATHER_VALUES:
        raise _RefusedError("oversized", f"a record may hold {MAX_WEATHER_VALUES} weather values; send fewer")
    return values


def _reading(record: dict[str, Any], time_s: int, wind_speed_ms: float | None) -> Reading | None:
    power_mw, capacity_mw, available_mw, price, load_mw = (_number(record, name) for name in _METERED)
    if capacity_mw is not None and capacity_mw <= 0:
        raise _RefusedError("bad_value", "capacity_mw must be above 0; leave it out to use the site's")
    if record.get("capped") not in (None, 0, 1):
        raise _RefusedError("wrong_type", "capped must be 0 or 1")
    if power_mw is None:
        return None
    of_plant = [
        name
        for name in record
        if name.endswith(("_mw", "_mwh")) and name not in _METERED and not name.startswith("forecast_")
    ]
    plant = dict(_numbers(record, of_plant)) or None
    capped = bool(record.get("capped"))
    return Reading(time_s, power_mw, capacity_mw, available_mw, capped, price, load_mw, wind_speed_ms, plant)


def _quote(record: Any) -> str:
    try:
        return json.dumps(record)[:_QUOTED_CHARACTERS]
    except RecursionError:
        return ""
