"""Turns the bytes on the two input topics into readings and weather. A bad record never costs its neighbours."""

import json
import math
from collections.abc import Container, Iterable, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Protocol

import msgspec
from msgspec import Meta, Struct

from rampwatch.streams import topics
from rampwatch.streams.messages.quality import is_marked_bad
from rampwatch.streams.messages.readings import (
    BAD_FIELD,
    KNOWN_IN_ADVANCE,
    MAX_CAPACITY_MW,
    MIN_CAPACITY_MW,
    OF_GENERATION,
    Inbound,
    Reading,
    Rejected,
    Weather,
)
from rampwatch.streams.times import DAY_S, MINUTE_S, format_time, to_seconds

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
QUOTED_CHARACTERS = 300
# Beyond any meter's code for an error, and small enough that no sum or square of such numbers overflows.
_MAX_NUMBER = 1e100
_Number = Annotated[float, Meta(ge=-_MAX_NUMBER, le=_MAX_NUMBER)]


class _CommonRecord(Struct, forbid_unknown_fields=True, gc=False):
    """The commonest record, which msgspec can check by itself at ten times the speed."""

    site: str
    time: Annotated[datetime, Meta(tz=True)]
    power_mw: _Number
    capacity_mw: Annotated[float, Meta(ge=MIN_CAPACITY_MW, le=MAX_CAPACITY_MW)] | None = None
    available_mw: _Number | None = None


_parse_common = msgspec.json.Decoder(_CommonRecord | list[_CommonRecord]).decode


class _RefusedError(Exception):
    def __init__(self, reason: str, message: str) -> None:
        self.reason = reason
        self.message = message


class _Site(Protocol):
    @property
    def kind(self) -> str: ...


class _SideFields:
    """A record's optional fields. One that cannot be used counts as absent, and its error is kept."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record
        self.errors: list[_RefusedError] = []

    def number(self, name: str) -> float | None:
        try:
            return _number(self.record, name)
        except _RefusedError as error:
            self.errors.append(error)
            return None

    def numbers(self, names: Iterable[str]) -> dict[str, float]:
        return {name: value for name in names if (value := self.number(name)) is not None}

    def flag(self, name: str) -> bool:
        if self.record.get(name) not in (None, 0, 1):
            self.errors.append(_RefusedError("wrong_type", f"{name} must be 0 or 1"))
        return self.record.get(name) == 1

    def weather(self, names: Iterable[str]) -> dict[str, float]:
        # A feed may label its records, as in "model": "icon"; a name that carries a unit must hold a number.
        values = self.numbers(name for name in names if "_" in name or not isinstance(self.record[name], str | bool))
        if len(values) > MAX_WEATHER_VALUES:
            self.errors.append(_RefusedError("oversized", f"a record may hold {MAX_WEATHER_VALUES} weather values"))
            return {}
        return {name.removeprefix("forecast_"): value for name, value in values.items()}

    def raise_first(self) -> None:
        """For a record that has nothing else to give."""
        if self.errors:
            raise self.errors[0]


def decode(topic: str, raw: bytes, sites: Mapping[str, _Site], now_s: float) -> tuple[list[Inbound], list[Rejected]]:
    """What a message holds for each known site, and what must be rejected.

    A site has one Inbound for each run of its records that are alike in `backfill`.
    """
    if topic == topics.GENERATION and (common := _decode_common(raw, sites, now_s)):
        return common, []
    try:
        records = _parse(raw)
    except _RefusedError as error:
        start = raw[:QUOTED_CHARACTERS].decode(errors="replace")
        return [], [Rejected(error.reason, error.message, topic, record=start)]

    inbounds = []
    latest: dict[str, Inbound] = {}
    rejected = []
    for record in records:
        site = None
        try:
            site = _site(record, sites)
            backfill = topic == topics.GENERATION and record.get("backfill") is True
            if site not in latest or latest[site].backfill != backfill:
                latest[site] = Inbound(site, [], [], backfill)
                inbounds.append(latest[site])
            fields = _SideFields(record)
            if topic == topics.WEATHER:
                _add_weather(fields, latest[site], now_s)
            else:
                if "load_mw" in record and sites[site].kind in ("load", "net-load"):
                    fields.record = _as_load(record, sites[site].kind)
                _add_reading(fields, latest[site], now_s)
            if fields.errors:
                message = f"{fields.errors[0].message}; the rest of the record is used"
                rejected.append(Rejected(BAD_FIELD, message, topic, site, _quote(record)))
        except _RefusedError as error:
            rejected.append(Rejected(error.reason, error.message, topic, site, _quote(record)))
    return inbounds, rejected


def _add_weather(fields: _SideFields, inbound: Inbound, now_s: float) -> None:
    record = fields.record
    time_s = _time_s(record, "time")
    issued_s = None if record.get("issued_at") is None else _time_s(record, "issued_at")
    if issued_s is None and time_s > now_s + FUTURE_AFTER_S:
        raise _RefusedError("future", "a measurement cannot lie in the future; give a forecast its issued_at")
    values = fields.weather(sorted(record.keys() - {"site", "time", "issued_at"}))
    if not values:
        fields.raise_first()
        raise _RefusedError("missing_field", "there is no weather in it; add a number such as wind_speed_ms")
    inbound.weather.append(Weather(time_s, values, issued_s))


def _add_reading(fields: _SideFields, inbound: Inbound, now_s: float) -> None:
    record = fields.record
    time_s = _time_s(record, "time")
    forecast = fields.weather([name for name in record if name.startswith("forecast_")])
    measured = fields.weather(MEASURED_WEATHER)
    if "power_mw" not in record and not forecast and not measured:
        fields.raise_first()
        raise _RefusedError("missing_field", "power_mw is missing; give it, or null for a gap")
    is_bad = "quality" in record and is_marked_bad(record["quality"])
    reading = None if is_bad else _reading(fields, time_s, measured.get("wind_speed_ms"))
    if reading and time_s > now_s + FUTURE_AFTER_S:
        inbound.future_s = inbound.future_s or time_s
        raise _RefusedError("future", f"{format_time(time_s)} has not come yet; check the sender's clock and zone")
    if forecast:
        inbound.weather.append(Weather(time_s, forecast, KNOWN_IN_ADVANCE))
    if measured and time_s <= now_s + FUTURE_AFTER_S:
        inbound.weather.append(Weather(time_s, measured))
    if reading:
        inbound.readings.append(reading)


def _as_load(record: dict[str, Any], kind: str) -> dict[str, Any]:
    """`load_mw` takes the place of the generation, as it does in a file. A net load is their difference."""
    power_mw = _number(record, "load_mw")
    if kind == "net-load":
        if "power_mw" not in record:
            raise _RefusedError("missing_field", "a net load needs power_mw beside load_mw; give null for a gap")
        generation_mw = _number(record, "power_mw")
        power_mw = None if power_mw is None or generation_mw is None else power_mw - generation_mw
    return {name: value for name, value in record.items() if name not in OF_GENERATION} | {"power_mw": power_mw}


def _decode_common(raw: bytes, sites: Container[str], now_s: float) -> list[Inbound] | None:
    """The message, if all its records are common ones and nothing is wrong with them."""
    if len(raw) > MAX_MESSAGE_BYTES:
        return None
    try:
        decoded = _parse_common(raw)
    except (ValueError, RecursionError):
        return None
    inbounds: dict[str, Inbound] = {}
    latest_s = now_s + FUTURE_AFTER_S
    for record in decoded if isinstance(decoded, list) else (decoded,):
        time_s = int(record.time.timestamp())
        if not DAY_S <= time_s <= latest_s:
            return None
        reading = Reading(time_s, record.power_mw, record.capacity_mw, record.available_mw)
        if inbound := inbounds.get(record.site):
            inbound.readings.append(reading)
        elif record.site in sites:
            inbounds[record.site] = Inbound(record.site, [], [reading])
        else:
            return None
    return list(inbounds.values())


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
            return to_seconds(time)
    except ValueError:
        pass
    raise _RefusedError("bad_time", f"{name} must be ISO 8601 with an offset, after 1970, like 2025-06-01T12:00:00Z")


def _number(record: dict[str, Any], name: str) -> float | None:
    value = record.get(name)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _RefusedError("wrong_type", f"{name[:80]} must be a number without quotes, or null")
    if abs(value) > _MAX_NUMBER or math.isnan(value):
        raise _RefusedError("not_finite", f"{name[:80]} must be finite; send null for a gap")
    return float(value)


def _reading(fields: _SideFields, time_s: int, wind_speed_ms: float | None) -> Reading | None:
    record = fields.record
    power_mw = _number(record, "power_mw")
    # The capacity scales the reading, so a wrong one is no side matter.
    capacity_mw = _number(record, "capacity_mw")
    if capacity_mw is not None and not MIN_CAPACITY_MW <= capacity_mw <= MAX_CAPACITY_MW:
        raise _RefusedError("bad_value", "capacity_mw must be above 0 and at most 1e9; leave it out to use the site's")
    if power_mw is None:
        return None
    of_plant = [
        name
        for name in record
        if name.endswith(("_mw", "_mwh")) and name not in _METERED and not name.startswith("forecast_")
    ]
    return Reading(
        time_s,
        power_mw,
        capacity_mw,
        fields.number("available_mw"),
        fields.flag("capped"),
        fields.number("price"),
        fields.number("load_mw"),
        wind_speed_ms,
        fields.numbers(of_plant) or None,
    )


def _quote(record: Any) -> str:
    try:
        return json.dumps(record)[:QUOTED_CHARACTERS]
    except RecursionError:
        return ""
