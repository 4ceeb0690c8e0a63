"""Turns a plant's own JSON messages into plain records, whether they come by MQTT, Kafka or HTTP."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.plant import FieldMapping
from rampwatch.streams.files.cells.headers import listed
from rampwatch.streams.files.cells.numbers import is_no_value
from rampwatch.streams.files.clock.zones import find_zone
from rampwatch.streams.files.values.vocabulary import PLAIN_COLUMNS
from rampwatch.streams.messages.decode import MAX_MESSAGE_BYTES
from rampwatch.streams.messages.quality import is_marked_bad
from rampwatch.streams.times import EPOCHS_S, format_time

_ABSENT = object()

Record = dict[str, Any]


class MessageMapper:
    """Maps the messages of one topic for all the sites that read it. Each message is parsed once."""

    def __init__(self, mappings: Mapping[str, FieldMapping]) -> None:
        self._mappings = mappings
        # The paths of a `where`, then the values that they must have, then the sites.
        self._sites: dict[tuple[str, ...], dict[tuple[object, ...], list[str]]] = defaultdict(lambda: defaultdict(list))
        for site, mapping in mappings.items():
            self._sites[tuple(mapping.where)][tuple(map(_comparable, mapping.where.values()))].append(site)

    def map(self, body: bytes, arrival_s: float | None) -> Iterator[tuple[str, Record | InputError]]:
        """Each site that an item of the message is for, with its record or with why there is none.

        An item without a time gets `arrival_s`. That is None for an old message, whose arrival says nothing.
        """
        try:
            items = _items(body)
        except InputError as error:
            yield from ((site, error) for site in self._mappings)
            return
        for item in items:
            for paths, sites in self._sites.items():
                for site in sites.get(tuple(_comparable(_at(item, path)) for path in paths), ()):
                    try:
                        yield site, {"site": site} | _record(self._mappings[site], item, arrival_s)
                    except InputError as error:
                        yield site, error


def map_message(mapping: FieldMapping, site: str, body: bytes, now_s: float) -> tuple[list[Record], list[str]]:
    """One site's plain records from a message, and the reason for each item that could not be mapped."""
    results = [result for _, result in MessageMapper({site: mapping}).map(body, now_s)]
    records = [result for result in results if isinstance(result, dict)]
    return records, [str(result) for result in results if isinstance(result, InputError)]


def _items(body: bytes) -> list[Any]:
    if len(body) > MAX_MESSAGE_BYTES:
        raise InputError(f"a message is over the limit of {MAX_MESSAGE_BYTES:,} bytes; send smaller ones")
    text = body.decode("utf-8-sig", errors="replace").strip("\0 \t\r\n")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        if not (len(text) < 100 and (is_no_value(text) or _as_float(text) is not None)):
            raise InputError("a message is neither JSON nor a number; check the topic and the sender") from None
        document = text
    return document if isinstance(document, list) else [document]


def _at(node: Any, path: str) -> Any:
    """What a dotted path leads to. A key may hold dots itself, and a number picks from a list."""
    if isinstance(node, list):
        node = {str(position): child for position, child in enumerate(node)}
    if not isinstance(node, dict):
        return _ABSENT
    if path in node:
        return node[path]
    for dot in (position for position, character in enumerate(path) if character == "."):
        if path[:dot] in node and (found := _at(node[path[:dot]], path[dot + 1 :])) is not _ABSENT:
            return found
    return _ABSENT


def _comparable(value: Any) -> object:
    """7, 7.0 and "7" are one tag."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, str | int | float) else None


def _record(mapping: FieldMapping, item: Any, arrival_s: float | None) -> Record:
    columns = {"time", "power_mw", "quality", *(mapping.fields or PLAIN_COLUMNS)}
    if isinstance(item, dict | list):
        values = {column: _at(item, mapping.path_of(column)) for column in sorted(columns)}
    else:
        values = {"power_mw": item}
    values = {column: value for column, value in values.items() if value is not _ABSENT}
    if "power_mw" not in values:
        has = f"it has {listed(item) or 'nothing'}" if isinstance(item, dict) else "it is a list"
        raise InputError(f"a message has no {mapping.path_of('power_mw')!r} ({has}); correct `fields`, or add `where`")
    record: Record = {"time": format_time(_time_s(mapping, values.pop("time", None), arrival_s))}
    is_bad = _is_bad(mapping, values.pop("quality", None))
    power = values.pop("power_mw")
    record["power_mw"] = None if is_bad else _number(mapping, "power_mw", power)
    for column, value in values.items():
        # A faulty side field costs that field alone.
        with suppress(InputError):
            if (number := _number(mapping, column, value)) is not None:
                record[column] = number
    return record


def _is_bad(mapping: FieldMapping, mark: Any) -> bool:
    if mark is None:
        return False
    if mapping.good_quality:
        return _comparable(mark) not in map(_comparable, mapping.good_quality)
    return is_marked_bad(mark)


def _as_float(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        return float(value)
    return None


def _number(mapping: FieldMapping, column: str, value: Any) -> float | None:
    if value is None or (isinstance(value, str) and is_no_value(value.strip()[:100])):
        return None
    number = _as_float(value)
    if number is None or (isinstance(value, bool) and column != "capped"):
        raise InputError(f"{mapping.path_of(column)!r} in a message is not a number; correct `fields` or the sender")
    if column == "power_mw":
        return mapping.power_mw(number)
    if not math.isfinite(number):
        return None
    return mapping.in_mw(number) if column.endswith("_mw") and column in mapping.fields else number


def _time_s(mapping: FieldMapping, value: Any, arrival_s: float | None) -> float:
    path = mapping.path_of("time")
    if value is None:
        if arrival_s is None:
            raise InputError("a retained message without a time may be of any age, so it is not used")
        return arrival_s
    if (number := _as_float(value)) is not None:
        for per_s in (1, 1e3, 1e6, 1e9):
            if EPOCHS_S[0] < number / per_s < EPOCHS_S[1]:
                return number / per_s
    try:
        time = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        time = None
    if time is None or not 1970 < time.year < 2200:
        raise InputError(f"{path!r} in a message is not a time; send ISO 8601, or seconds or milliseconds since 1970")
    if time.tzinfo:
        return time.timestamp()
    if mapping.timezone is None:
        raise InputError(f'{path!r} in a message has no offset from UTC; give the source a zone, like timezone = "UTC"')
    # Of the two meanings that a time has when the clocks go back, the one nearer to its arrival is meant.
    meanings_s = (time.replace(tzinfo=find_zone(mapping.timezone), fold=fold).timestamp() for fold in (0, 1))
    return min(meanings_s, key=lambda time_s: abs(time_s - (arrival_s or 0)))
