"""Writes queued items into the tables. Writing an item twice changes nothing."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from msgspec import Struct, json, msgpack, structs
from sqlalchemy import Connection, Table, bindparam, select, update

from rampwatch.streams.archive import tables
from rampwatch.streams.archive.database import insert
from rampwatch.streams.archive.queue import Entry, Item
from rampwatch.streams.archive.records import AuditEntry
from rampwatch.streams.archive.upkeep import rename_site
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.times import to_seconds

_SITES_PER_QUERY = 5000
_TABLES = {
    "forecast": tables.forecasts,
    "setpoint": tables.setpoints,
    "alert": tables.alerts,
    "incident": tables.incidents,
}

Row = dict[str, Any]


class SiteReadings(Struct, gc=False):
    """The part of a `Checked` that is archived."""

    site: str
    readings: list[CheckedReading]
    backfill: bool = False


class _Output(Struct, gc=False):
    """The fields by which any output is filed."""

    site: str = ""
    group: str = ""
    time: datetime | None = None
    issued_at: datetime | None = None
    id: str = ""
    state: str = ""


_decode_readings = msgpack.Decoder(list[SiteReadings]).decode
_decode_output = json.Decoder(_Output).decode


def write_entries(connection: Connection, entries: Sequence[Entry]) -> list[str]:
    """Gives the sites whose readings are to be copied from Redis again."""
    batch = _Batch(connection)
    to_copy = []
    for entry in entries:
        for recorded_ns, (kind, value) in enumerate(entry.items, entry.queued_at_ns):
            if kind == "rename":
                batch.write()
                batch = _Batch(connection)
                rename_site(connection, *json.decode(value, type=tuple[str, str]))
            elif kind == "copy":
                to_copy.append(value.decode())
                mark_copied(connection, value.decode(), is_copied=False, is_history_copied=False)
            else:
                batch.add((kind, value), recorded_ns)
    batch.write()
    return to_copy


def copy_readings(connection: Connection, site: str, readings: list[CheckedReading]) -> None:
    """Add the readings of the steps that the archive lacks, and leave the others as they are."""
    if readings:
        stored = _latest_versions(connection, site, readings)
        lacking = [reading for reading in readings if reading.time_s not in stored]
        write_readings(connection, [SiteReadings(site, lacking, backfill=True)])


def mark_copied(connection: Connection, site: str, is_copied: bool, is_history_copied: bool) -> None:
    flags = {"is_copied": is_copied, "is_history_copied": is_history_copied}
    statement = insert(connection, tables.series).values(site=site, **flags)
    connection.execute(statement.on_conflict_do_update(index_elements=["site"], set_=flags))


def write_readings(connection: Connection, records: Sequence[SiteReadings]) -> None:
    by_site = defaultdict(list)
    for record in records:
        if record.readings:
            by_site[record.site].append(record)
    newest_s = _newest_s(connection, list(by_site))
    rows: list[Row] = []
    series: list[Row] = []
    for site, of_site in by_site.items():
        site_rows, site_newest_s = _reading_rows(connection, site, of_site, newest_s.get(site))
        rows += site_rows
        series.append({"site": site, "newest_s": site_newest_s})
    _upsert(connection, tables.readings, rows)
    _upsert(connection, tables.series, series)


class _Batch:
    """Gathers rows, so that each table gets one statement."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._readings: list[SiteReadings] = []
        self._stored_readings: list[SiteReadings] = []
        self._rows: dict[Table, list[Row]] = defaultdict(list)

    def add(self, item: Item, recorded_ns: int) -> None:
        kind, value = item
        if kind == "readings":
            self._readings += _decode_readings(value)
        elif kind == "stored_readings":
            self._stored_readings += _decode_readings(value)
        elif kind == "action":
            self._rows[tables.audit].append(_audit_row(value))
        else:
            self._rows[_TABLES[kind]].append(_output_row(_TABLES[kind], value, recorded_ns))

    def write(self) -> None:
        connection = self._connection
        write_readings(connection, self._readings)
        for record in self._stored_readings:
            copy_readings(connection, record.site, record.readings)
            mark_copied(connection, record.site, is_copied=True, is_history_copied=False)
        for table, rows in self._rows.items():
            connection.execute(insert(connection, table).on_conflict_do_nothing(), rows)
            if "until_s" in table.c:
                _close_superseded(connection, table, {row["id"] for row in rows})
                sites = [{"site": site} for site in {row["site"] for row in rows}]
                connection.execute(insert(connection, tables.series).on_conflict_do_nothing(), sites)


def _output_row(table: Table, record: bytes, recorded_ns: int) -> Row:
    output = _decode_output(record)
    time = output.issued_at or output.time
    if time is None:
        raise ValueError("the record has no time")
    time_s = to_seconds(time)
    row: Row = {
        "site": output.group or output.site,
        "time_s": time_s,
        "checksum": zlib.crc32(record),
        "recorded_ns": recorded_ns,
    }
    if "until_s" in table.c:
        return row | {
            "id": output.id,
            "until_s": None if output.state == "firing" else time_s,
            "record": record.decode(),
        }
    return row | {"record": zlib.compress(record)}


def _audit_row(record: bytes) -> Row:
    fields = structs.asdict(json.decode(record, type=AuditEntry))
    recorded_ns = round(fields.pop("time").timestamp() * 1e6) * 1000
    # PostgreSQL's text cannot hold a NUL.
    texts = {name: value and value.replace("\0", "\N{REPLACEMENT CHARACTER}") for name, value in fields.items()}
    return texts | {"recorded_ns": recorded_ns, "checksum": zlib.crc32(record)}


def _close_superseded(connection: Connection, table: Table, ids: Iterable[str]) -> None:
    """A record of an episode holds until the episode's next one."""
    later = table.alias("later")
    next_time_s = (
        select(later.c.time_s)
        .where(later.c.id == table.c.id, later.c.recorded_ns > table.c.recorded_ns)
        .order_by(later.c.recorded_ns)
        .limit(1)
        .scalar_subquery()
    )
    statement = update(table).where(table.c.id == bindparam("episode"), next_time_s.is_not(None))
    # Adding 0 keeps the database from searching by `until_s`, which would visit every open episode for each id.
    statement = statement.where((table.c.until_s + 0).is_(None)).values(until_s=next_time_s)
    connection.execute(statement, [{"episode": episode} for episode in ids])


def _reading_rows(
    connection: Connection, site: str, records: list[SiteReadings], newest_s: int | None
) -> tuple[list[Row], int | None]:
    """The rows that are new or differ, and the site's newest step after them."""
    old = [reading for record in records for reading in record.readings if newest_s and reading.time_s <= newest_s]
    versions = _latest_versions(connection, site, old) if old else {}
    rows = {}
    for record in records:
        for reading in record.readings:
            if reading.partial_until_s is not None or not math.isfinite(reading.power_mw):
                continue
            time_s = reading.time_s
            values = {"power_mw": reading.power_mw, "capacity_mw": reading.capacity_mw, "fault": reading.fault}
            if newest_s is None or time_s > newest_s:
                known_s = newest_s = time_s
            elif time_s not in versions:
                known_s = time_s if record.backfill else newest_s + 1
            elif versions[time_s] != values:
                known_s = newest_s + 1
            else:
                continue
            versions[time_s] = values
            rows[time_s, known_s] = {"site": site, "time_s": time_s, "known_s": known_s, **values}
    return list(rows.values()), newest_s


def _latest_versions(connection: Connection, site: str, readings: list[CheckedReading]) -> dict[int, Row]:
    """By time, over the period that these readings span."""
    times_s = [reading.time_s for reading in readings]
    columns = tables.readings.c
    query = (
        select(columns.time_s, columns.power_mw, columns.capacity_mw, columns.fault)
        .where(columns.site == site, columns.time_s.between(min(times_s), max(times_s)))
        .order_by(columns.time_s, columns.known_s)
    )
    return {
        time_s: {"power_mw": power_mw, "capacity_mw": capacity_mw, "fault": fault}
        for time_s, power_mw, capacity_mw, fault in connection.execute(query)
    }


def _newest_s(connection: Connection, sites: list[str]) -> dict[str, int | None]:
    columns = tables.series.c
    newest_s: dict[str, int | None] = {}
    for first in range(0, len(sites), _SITES_PER_QUERY):
        query = select(columns.site, columns.newest_s).where(columns.site.in_(sites[first : first + _SITES_PER_QUERY]))
        newest_s |= {row.site: row.newest_s for row in connection.execute(query)}
    return newest_s


def _upsert(connection: Connection, table: Table, rows: list[Row]) -> None:
    if rows:
        statement = insert(connection, table)
        values = {name: statement.excluded[name] for name in rows[0] if name not in table.primary_key.columns}
        connection.execute(statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=values), rows)
