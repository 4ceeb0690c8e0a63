"""The tables, the writer and the queries, on SQLite and on a real PostgreSQL."""

from datetime import UTC, datetime
from itertools import count

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec import json, msgpack, structs
from sqlalchemy import select, text

from rampwatch.streams.archive import reader, tables, upkeep, writer
from rampwatch.streams.archive.database import PASSWORD_VARIABLE, REVISION, Database
from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.archive.queue import Entry
from rampwatch.streams.archive.records import AuditEntry
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast, Lead
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.readings import Checked, CheckedReading
from rampwatch.streams.times import to_datetime
from tests.support.postgres import PASSWORD, PostgresServer

QUEUED_AT_MS = count(1_750_000_000_000)


def hour(number):
    return 1_735_689_600 + 3600 * number


def readings(powers_mw, site="north", backfill=False):
    checked = [CheckedReading(hour(at), power_mw, 100.0, power_mw) for at, power_mw in powers_mw.items()]
    return "readings", msgpack.encode([Checked(site, [], checked, backfill)])


def forecast(at, median_mw=5.0, site="north"):
    lead = Lead(1, to_datetime(hour(at + 1)), 0.0, 1.0, median_mw, 8.0, 9.0, 0.1, 0.2)
    return "forecast", json.encode(Forecast(site, to_datetime(hour(at)), "mgmn", [lead]))


def alert(alert_id, at, state="firing", severity="warning", site="north"):
    time = to_datetime(hour(at))
    return "alert", json.encode(Alert(alert_id, site, "ramp", state, severity, "down", time, time, "It fell."))


def incident(at, state, alerts):
    time = to_datetime(hour(at))
    return "incident", json.encode(
        Incident("i", "fleet", "ramp", "down", state, "warning", time, time, -9, [], alerts, "")
    )


def write(database, *items):
    with database.transaction(writes=True) as connection:
        writer.write_entries(connection, [Entry(f"{next(QUEUED_AT_MS)}-0", msgpack.encode(items))])


def query(database, function, *arguments):
    with database.transaction(writes=True) as connection:
        return function(connection, *arguments)


def history(database, site="north", known_at_s=None):
    return query(database, reader.history, site, hour(-100), hour(100), known_at_s, True)


@pytest.fixture(scope="module")
def postgres():
    with PostgresServer() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    is_file = request.param == "sqlite"
    database = Database(
        tmp_path / "a?b %" / "x.sqlite" if is_file else request.getfixturevalue("postgres").new_database()
    )
    yield database
    database.close()


def test_the_migrations_make_the_tables_that_the_code_uses(database):
    with database.transaction() as connection:
        context = MigrationContext.configure(connection)
        assert (compare_metadata(context, tables.metadata), context.get_current_revision()) == ([], REVISION)


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_postgresql_compiles_no_statement_however_costly_it_thinks_it(database):
    with database.transaction() as connection:
        connection.exec_driver_sql("SET LOCAL jit_above_cost = 0")
        plan = connection.exec_driver_sql("EXPLAIN SELECT * FROM alerts WHERE id = 'a'").scalars().all()
    assert "alerts" in plan[0]
    assert "JIT:" not in plan


def test_a_reading_is_shown_as_it_was_known_at_each_time(database):
    write(database, readings({0: 10.0, 1: 11.0, 3: 13.0}))
    write(database, readings({1: 21.0, 2: 12.0}), readings({4: 14.0}), readings({1: 31.0}))
    write(database, readings({-1: 9.0}, backfill=True))

    def powers_mw(known_at_s):
        return [reading.power_mw for reading in history(database, known_at_s=known_at_s).readings]

    assert powers_mw(hour(3)) == [9, 10, 11, 13]
    assert powers_mw(hour(4)) == [9, 10, 21, 12, 13, 14]
    assert powers_mw(None) == [9, 10, 31, 12, 13, 14]
    assert [reading.first_power_mw for reading in history(database).readings] == [None, None, 11, None, None, None]
    assert query(database, reader.snapshot, ["north"], hour(2)).readings["north"].power_mw == 11
    assert query(database, reader.readings, ["north", "south"], hour(0), hour(1), None) == {
        "north": history(database).readings[1:2],
        "south": [],
    }


def test_writing_everything_again_changes_no_row(database):
    action = ("action", json.encode(AuditEntry(datetime.now(UTC), "Ana", "acknowledge", "a")))
    items = [readings({0: 1.0, 1: 2.0}), forecast(0), alert("a", 0), alert("a", 1, severity="critical"), action]

    def rows(connection):
        return [sorted(connection.execute(select(table))) for table in tables.metadata.sorted_tables]

    write(database, *items)
    before = query(database, rows)
    write(database, *items)
    assert query(database, rows) == before
    assert sum(map(len, before)) == 8


def test_a_snapshot_has_what_was_newest_and_open_then(database):
    write(database, forecast(0), forecast(1), forecast(1, median_mw=6.0), forecast(2), forecast(1, site="south"))
    write(database, readings({0: 1.0}), alert("a", 1), alert("b", 1), alert("a", 2, severity="critical"))
    write(database, alert("b", 2, "resolved"), alert("a", 4, "resolved"), alert("a", 6))

    def open_alerts(at):
        return [(each.id, each.severity) for each in query(database, reader.snapshot, ["north"], hour(at)).alerts]

    assert [open_alerts(at) for at in (0, 1, 2, 4, 7)] == [
        [],
        [("a", "warning"), ("b", "warning")],
        [("a", "critical")],
        [],
        [("a", "warning")],
    ]
    [newest] = query(database, reader.snapshot, ["north"], hour(1) + 1800).forecasts.values()
    assert json.encode(newest) == forecast(1, median_mw=6.0)[1]
    assert [each.leads[0].p50_mw for each in history(database).forecasts] == [5, 5, 6, 5]
    assert len(query(database, reader.alerts, None, hour(2), hour(6))) == 3


def test_an_incident_comes_with_its_alerts_and_what_operators_did(database):
    note = "=1+1 '; DROP TABLE audit; <b>風</b>\n\0"
    action = AuditEntry(to_datetime(hour(2)), "Ana", "acknowledge", "a", note, "north")
    write(database, alert("a", 1), alert("other", 1), incident(1, "firing", []), ("action", json.encode(action)))
    write(database, incident(3, "resolved", ["a"]), alert("a", 3, "resolved"))

    found = query(database, reader.incident, "i")
    assert [record.state for record in found.records + found.alerts] == ["firing", "resolved"] * 2
    assert found.actions == [structs.replace(action, note=note[:-1] + "\N{REPLACEMENT CHARACTER}")]
    periods = [(0, 1), (2, 3), (4, 9)]
    in_periods = [query(database, reader.incidents, hour(start), hour(end)) for start, end in periods]
    assert in_periods == [[], found.records[-1:], []]
    assert query(database, reader.incident, "unknown") is None


def test_a_renamed_site_keeps_its_past(database):
    write(database, readings({0: 1.0, 1: 2.0}), forecast(0), alert("a", 0), readings({1: 3.0}, site="nord"))
    write(database, readings({2: 4.0}), ("rename", b'["north", "nord"]'), readings({3: 5.0}, site="nord"))
    renamed = history(database, "nord")
    assert [reading.power_mw for reading in renamed.readings] == [1, 3, 4, 5]
    assert [record.site for record in renamed.forecasts + renamed.alerts] == ["nord", "nord"]
    assert (history(database).readings, list(query(database, reader.all_series))) == ([], ["nord"])


def test_expiry_spares_open_alerts_and_other_sites(database):
    write(database, readings({0: 1.0, 2: 2.0, 5: 3.0}), readings({0: 1.0}, site="south"), forecast(2), forecast(5))
    write(database, alert("open", 0), alert("over", 0), alert("over", 1, "resolved"))
    query(database, upkeep.delete_expired, "north", hour(2), hour(4))
    left = history(database)
    assert [reading.power_mw for reading in left.readings] == [2, 3]
    assert ([each.id for each in left.alerts], len(left.forecasts)) == (["open"], 1)
    assert len(history(database, "south").readings) == 1


def test_a_newer_archive_is_refused(tmp_path):
    query(
        Database(tmp_path / "a.sqlite"),
        lambda each: each.execute(text("UPDATE alembic_version SET version_num='0999'")),
    )
    with pytest.raises(ArchiveError, match="newer release"):
        Database(tmp_path / "a.sqlite").open()


def test_errors_name_the_archive_and_not_its_password(postgres, tmp_path, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with pytest.raises(ArchiveError, match="password authentication failed") as refusal:
        Database(postgres.new_database().replace("@", ":wrong-secret@")).check()
    assert "wrong-secret" not in str(refusal.value)
    (tmp_path / "text.sqlite").write_text("This is no database. " * 100)
    with pytest.raises(ArchiveError, match=r"text\.sqlite cannot be used"):
        Database(tmp_path / "text.sqlite").open()
