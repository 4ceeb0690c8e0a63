"""The archive's queries. A period includes its start and not its end."""

import zlib
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from msgspec import json
from sqlalchemy import ColumnElement, Connection, Select, Table, func, select, true, union_all

from rampwatch.streams.archive import tables
from rampwatch.streams.archive.records import ArchivedReading, AuditEntry, IncidentHistory, SiteHistory, Snapshot
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import DAY_S, to_datetime

# A snapshot shows no reading, forecast or set-point that was older than this.
SNAPSHOT_REACH_S = DAY_S

# Both databases limit the number of a query's parameters.
_MAX_NAMES = 10_000
_DECODERS: dict[Table, json.Decoder] = {
    tables.forecasts: json.Decoder(Forecast),
    tables.setpoints: json.Decoder(Setpoint),
    tables.alerts: json.Decoder(Alert),
    tables.incidents: json.Decoder(Incident),
}


class Series(NamedTuple):
    """A row of the table `series`."""

    site: str
    newest_s: int | None
    is_copied: bool
    is_history_copied: bool


def identity(connection: Connection) -> str:
    return connection.execute(select(tables.identity.c.id)).scalar_one()


def all_series(connection: Connection) -> dict[str, Series]:
    return {row.site: Series(*row) for row in connection.execute(select(tables.series))}


def one_series(connection: Connection, site: str) -> Series | None:
    row = connection.execute(select(tables.series).where(tables.series.c.site == site)).first()
    return Series(*row) if row else None


def history(
    connection: Connection, site: str, from_s: int, to_s: int, known_at_s: int | None, with_forecasts: bool
) -> SiteHistory:
    outputs_to_s = to_s if known_at_s is None else min(to_s, known_at_s + 1)

    def issued(table: Table) -> list[Any]:
        return _records(connection, table, table.c.site == site, *_in_period(table, from_s, outputs_to_s))

    return SiteHistory(
        readings(connection, [site], from_s, to_s, known_at_s)[site],
        issued(tables.forecasts) if with_forecasts else [],
        issued(tables.setpoints) if with_forecasts else [],
        issued(tables.alerts),
        issued(tables.incidents),
    )


def readings(
    connection: Connection, sites: Collection[str], from_s: int, to_s: int, known_at_s: int | None
) -> dict[str, list[ArchivedReading]]:
    """The latest value of each step, or the one that was known at `known_at_s`."""
    table = tables.readings
    wanted = select(tables.series.c.site).where(_among(tables.series.c.site, sites))
    query = select(table).where(table.c.site.in_(wanted), *_in_period(table, from_s, to_s))
    found = _readings(connection, query if known_at_s is None else query.where(table.c.known_s <= known_at_s))
    return {site: found.get(site, []) for site in sites}


def alerts(connection: Connection, site: str | None, from_s: int, to_s: int) -> list[Alert]:
    table = tables.alerts
    of_site = table.c.site.in_(select(tables.series.c.site)) if site is None else table.c.site == site
    return _records(connection, table, of_site, *_in_period(table, from_s, to_s))


def snapshot(connection: Connection, sites: Collection[str], at_s: int) -> Snapshot:
    wanted = set(sites)
    newest = _newest(tables.readings, wanted, at_s).where(tables.readings.c.known_s <= at_s)

    def newest_issued(table: Table) -> dict[str, Any]:
        rows = connection.execute(_newest(table, wanted, at_s).order_by(table.c.recorded_ns))
        return {record.site: record for record in _decoded(table, rows) if record.site in wanted}

    def open_then(table: Table) -> list[Any]:
        latest = {record.id: record for record in _holding(connection, table, at_s + 1, at_s + 1)}
        return [record for record in latest.values() if record.site in wanted]

    return Snapshot(
        {site: of_site[-1] for site, of_site in _readings(connection, newest).items() if site in wanted},
        newest_issued(tables.forecasts),
        newest_issued(tables.setpoints),
        open_then(tables.alerts),
        open_then(tables.incidents),
    )


def incidents(connection: Connection, from_s: int, to_s: int) -> list[Incident]:
    """The latest record of each incident that was open in the period, in the order in which they began."""
    ids = dict.fromkeys(incident.id for incident in _holding(connection, tables.incidents, from_s, to_s))
    latest = {incident.id: incident for incident in _episodes(connection, tables.incidents, ids)}
    return [latest[incident_id] for incident_id in ids]


def incident(connection: Connection, incident_id: str) -> IncidentHistory | None:
    records = _episodes(connection, tables.incidents, [incident_id])
    if not records:
        return None
    alert_ids = {alert_id for record in records for alert_id in record.alerts}
    attached = sorted(_episodes(connection, tables.alerts, alert_ids), key=lambda alert: alert.time)
    actions = audit(connection, None, None, {incident_id, *alert_ids}, None)
    return IncidentHistory(records, attached, actions[::-1])


def audit(
    connection: Connection, from_s: int | None, to_s: int | None, subjects: Collection[str] | None, limit: int | None
) -> list[AuditEntry]:
    """Newest first."""
    columns = tables.audit.c
    query = select(tables.audit).order_by(columns.recorded_ns.desc()).limit(limit)
    if from_s is not None:
        query = query.where(columns.recorded_ns >= from_s * 1_000_000_000)
    if to_s is not None:
        query = query.where(columns.recorded_ns < to_s * 1_000_000_000)
    if subjects is not None:
        query = query.where(_among(columns.subject, subjects))
    return [
        AuditEntry(
            to_datetime(row.recorded_ns // 1_000_000_000),
            row.who,
            row.action,
            row.subject,
            row.note,
            row.site,
            row.detail,
        )
        for row in connection.execute(query)
        if subjects is None or row.subject in subjects
    ]


def _among(column: ColumnElement, names: Collection[str]) -> ColumnElement[bool]:
    """Lets everything through if the names are too many, so the caller must filter too."""
    return column.in_(list(names)) if len(names) <= _MAX_NAMES else true()


def _in_period(table: Table, from_s: int, to_s: int) -> list[ColumnElement[bool]]:
    return [table.c.time_s >= from_s, table.c.time_s < to_s]


def _newest(table: Table, sites: Collection[str], at_s: int) -> Select:
    """The rows of each site's newest time up to `at_s`."""
    series = tables.series
    recent = table.alias("recent")
    newest_s = select(func.max(recent.c.time_s)).where(
        recent.c.site == series.c.site, recent.c.time_s.between(at_s - SNAPSHOT_REACH_S, at_s)
    )
    if table is tables.readings:
        newest_s = newest_s.where(recent.c.known_s <= at_s)
    # Materialised, so that the database starts from the sites and never from the large table.
    times = select(series.c.site, newest_s.scalar_subquery().label("time_s")).where(_among(series.c.site, sites))
    newest = times.cte("newest").prefix_with("MATERIALIZED")
    return select(table).join_from(newest, table, (table.c.site == newest.c.site) & (table.c.time_s == newest.c.time_s))


def _holding(connection: Connection, table: Table, from_s: int, to_s: int) -> list[Any]:
    """The records of episodes that were issued before `to_s`, and held until `from_s` or later."""
    issued = select(table.c.site, table.c.record, table.c.recorded_ns).where(table.c.time_s < to_s)
    either = union_all(issued.where(table.c.until_s.is_(None)), issued.where(table.c.until_s >= from_s))
    return _decoded(table, sorted(connection.execute(either), key=lambda row: row.recorded_ns))


def _episodes(connection: Connection, table: Table, ids: Collection[str]) -> list[Any]:
    """All their records, in the order of issue."""
    query = select(table).where(_among(table.c.id, ids)).order_by(table.c.recorded_ns)
    return _decoded(table, (row for row in connection.execute(query) if row.id in ids))


def _records(connection: Connection, table: Table, *conditions: ColumnElement[bool]) -> list[Any]:
    query = select(table.c.site, table.c.record).where(*conditions).order_by(table.c.time_s, table.c.recorded_ns)
    return _decoded(table, connection.execute(query))


def _decoded(table: Table, rows: Iterable[Any]) -> list[Any]:
    decode = _DECODERS[table].decode
    records = []
    for row in rows:
        record = decode(row.record if isinstance(row.record, str) else zlib.decompress(row.record))
        # The site may have been renamed since.
        setattr(record, "group" if table is tables.incidents else "site", row.site)
        records.append(record)
    return records


def _readings(connection: Connection, query: Select) -> dict[str, list[ArchivedReading]]:
    rows: Sequence[Any] = connection.execute(query.order_by(*tables.readings.primary_key)).all()
    by_site: dict[str, list[ArchivedReading]] = {}
    for site, time_s, _, power_mw, capacity_mw, fault in rows:
        of_site = by_site.setdefault(site, [])
        reading = ArchivedReading(to_datetime(time_s), power_mw, capacity_mw, fault)
        if of_site and of_site[-1].time == reading.time:
            earlier = of_site.pop()
            first_power_mw = earlier.power_mw if earlier.first_power_mw is None else earlier.first_power_mw
            reading.first_power_mw = None if first_power_mw == power_mw else first_power_mw
        of_site.append(reading)
    return by_site
