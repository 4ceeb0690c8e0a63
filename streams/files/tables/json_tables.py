"""The tables in JSON and JSON Lines: lists of records, lists of rows, or a list for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files import limits
from rampwatch.streams.files.cells.stamps import is_stamp
from rampwatch.streams.files.tables.table import Origin, Table

_SPACE = re.compile(r"[\s\x1e]*")
_NAMING_KEYS = ("name", "title", "label", "type", "id")


def json_tables(name: str, text: str) -> list[Table]:
    document = _load(name, text)
    _check_depth(name, document)
    return list(_find_tables(name, document, (), ()))


def _load(name: str, text: str) -> Any:
    """The one document in `text`, or a list of them if there is one on each line."""
    decoder = json.JSONDecoder()
    documents = []
    position = 0
    try:
        while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}: line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}); "
            "JSON allows no comment and no trailing comma, so correct it, or download the file again"
        ) from None
    except RecursionError:
        raise _too_deep(name) from None
    except ValueError:
        raise InputError(f"{name}: a number has thousands of digits; correct it") from None
    if len(documents) == 1:
        return documents[0]
    are_batches = all(isinstance(document, list) and _all_of(document, dict) for document in documents)
    return [record for batch in documents for record in batch] if are_batches else documents


def _check_depth(name: str, document: Any) -> None:
    nodes = [document]
    for _ in range(limits.MAX_NESTING):
        inside = (child for node in nodes for child in (node.values() if isinstance(node, dict) else node))
        nodes = [child for child in inside if isinstance(child, dict | list)]
    if nodes:
        raise _too_deep(name)


def _too_deep(name: str) -> InputError:
    return InputError(f"{name}: the JSON is nested past the limit of {limits.MAX_NESTING} levels; flatten it")


def _all_of(values: Any, kind: Any) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _find_tables(name: str, node: Any, path: tuple[str, ...], title: tuple[str, ...]) -> Iterator[Table]:
    origin = Origin(": ".join([name, ".".join(path)]) if path else name, title, "record")
    if isinstance(node, list):
        if len(node) > 1 and _all_of(node, list) and _all_of(node[0], str) and not any(map(is_stamp, node[0])):
            yield from _find_tables(name, {"columns": node[0], "rows": node[1:]}, path, title)
        elif records := [record for item in node for record in _records(item)]:
            yield _from_records(origin, records)
        return
    # What stands beside a table, such as its unit or zone, serves as its title.
    title += tuple(f"{key}: {value}" for key, value in node.items() if _is_scalar(value))[:50]
    if columns := _columns(node):
        yield _from_columns(Origin(origin.name, title, "record"), columns)
    elif _is_keyed_by_time(node):
        rows = [
            {"time": time, **(_flat(value) if isinstance(value, dict) else {"value": value})}
            for time, value in node.items()
        ]
        yield _from_records(origin, rows)
    else:
        inner = {
            key: _with_units(child, node.get(f"{key}_units")) for key, child in node.items() if not _is_scalar(child)
        }
        found = [table for key, child in inner.items() for table in _find_tables(name, child, (*path, key), title)]
        yield from found or ([] if path else [_from_records(origin, [_flat(node)])])


def _with_units(columns: Any, units: Any) -> Any:
    """Open-Meteo gives the units of `hourly` in `hourly_units`."""
    if not (isinstance(columns, dict) and isinstance(units, dict)):
        return columns
    return {f"{key} ({units[key]})" if key in units else key: values for key, values in columns.items()}


def _is_keyed_by_time(node: Any) -> bool:
    keys = list(node)[:5] if isinstance(node, dict) else []
    return bool(keys) and all(is_stamp(key) or (key.isdecimal() and len(key) >= 10) for key in keys)


def _columns(node: dict[str, Any]) -> dict[str, list[Any]]:
    """The columns of an object that is a table by columns, in one of the layouts that pandas and web APIs write."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    headers = lists.get("columns") or lists.get("fields") or lists.get("headers") or []
    rows = next((value for value in lists.values() if _all_of(value, list)), [])
    if _all_of(headers, str) and rows:
        limits.check_shape("the JSON", len(rows), len(headers))
        index = {"index": lists["index"]} if len(lists.get("index", ())) == len(rows) else {}
        return index | {
            header: [row[position] for row in rows if position < len(row)] for position, header in enumerate(headers)
        }
    if _all_of(node.values(), dict) and len({tuple(column) for column in node.values()}) == 1:
        first = next(iter(node.values()))
        if _is_keyed_by_time(first) or "0" in first:
            return {"index": list(first)} | {key: list(column.values()) for key, column in node.items()}
    columns = {key: value for key, value in lists.items() if all(map(_is_scalar, value))}
    length = max(map(len, columns.values()), default=0)
    if any(_all_of(value, dict | list) and len(value) > length for value in lists.values()):
        return {}
    for series in (item for value in lists.values() for item in value if columns and isinstance(item, dict)):
        label = next((series[key] for key in _NAMING_KEYS if isinstance(series.get(key), str)), None)
        for values in series.values():
            if label and isinstance(values, list) and len(values) == length:
                columns[label] = values
    return columns if len(columns) > 1 else {}


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """The fields of nested objects join their parent's, under a dotted name."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": cell for inner, cell in _flat(value).items()}
        else:
            flat[key] = value
    return flat


def _records(item: Any) -> list[dict[str, Any]]:
    """A record's rows: itself, or one for each entry of the longest list inside it."""
    if isinstance(item, list):
        return [{f"column {position}": cell for position, cell in enumerate(item, 1)}]
    if not isinstance(item, dict):
        return []
    if all(map(_is_scalar, item.values())):
        return [item]
    flat = _flat(item)
    nested = [value for value in flat.values() if isinstance(value, list) and _all_of(value, dict | list)]
    shared = {key: value for key, value in flat.items() if _is_scalar(value)}
    return [shared | record for entry in max(nested, key=len) for record in _records(entry)] if nested else [shared]


def _from_records(origin: Origin, records: list[dict[str, Any]]) -> Table:
    keys = list({key: None for record in records for key in record})
    limits.check_shape(origin.name, len(records), len(keys), limits.MAX_SHEET_CELLS * 2)
    return _from_columns(origin, {key: [record.get(key) for record in records] for key in keys})


def _from_columns(origin: Origin, columns: dict[str, list[Any]]) -> Table:
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{key!r} {len(values):,}" for key, values in list(columns.items())[:10])
        raise InputError(f"{origin.name}: the lists differ in length ({lengths}); download the file again")
    # `fields.measured` is just `measured`, unless that is taken or says nothing.
    leaves = [key if " " in key else key.rpartition(".")[2] for key in columns]
    taken = pd.Index(leaves).duplicated(keep=False)
    headers = [
        key if clash or leaf in ("value", "") else leaf for key, leaf, clash in zip(columns, leaves, taken, strict=True)
    ]
    headers = ["" if re.fullmatch(r"column \d+", header) else _encodable(header) for header in headers]
    return Table.of(origin, headers, pd.DataFrame(dict(enumerate(map(_column, columns.values())))))


def _column(values: list[Any]) -> pd.Series:
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {int, float, bool}:
            return pd.Series(values, dtype=float)
        if kinds == {str}:
            return pd.Series(values, dtype=str)
    except (OverflowError, UnicodeError):
        pass
    cells = [value if value is None or isinstance(value, float) else _encodable(str(value)) for value in values]
    return pd.Series(cells, dtype=object)


def _encodable(text: str) -> str:
    """JSON can escape half of a surrogate pair, which is no character."""
    return text.encode(errors="replace").decode()
