"""The archive with a month of 1,000 sites: bytes for each record, the writer's speed, and the time of each query.

One site's month goes through the writer. SQL then copies it to the other sites, in the order in which a fleet writes.
Usage: python -m benchmarks.archive [--sites N] [--url POSTGRESQL_URL]
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec import json, msgpack
from sqlalchemy import func, insert, select, text, true

from rampwatch.streams.archive import reader, tables, writer
from rampwatch.streams.archive.database import Database
from rampwatch.streams.archive.queue import Entry
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.messages.forecasts import Forecast, Lead
from rampwatch.streams.messages.readings import Checked, CheckedReading
from rampwatch.streams.times import DAY_S, to_datetime

START_S = 1_735_689_600
STEP_S = 900
STEPS = 30 * DAY_S // STEP_S
LEADS = 16
STEPS_PER_ALERT = 16
MESSAGE = "Power fell by 23.4 MW (23 % of capacity) in the last hour, to 41.0 MW."


def items_of_step(site: str, step: int, random: np.random.Generator) -> list[tuple[str, bytes]]:
    time_s = START_S + step * STEP_S
    now = to_datetime(time_s)
    power_mw = round(random.uniform(0, 100), 3)
    quantiles_mw = np.sort(random.uniform(0, 100, (LEADS, 5))).round(3).tolist()
    chances = random.uniform(0, 1, (LEADS, 2)).round(4).tolist()
    leads = [Lead(n + 1, to_datetime(time_s + (n + 1) * STEP_S), *quantiles_mw[n], *chances[n]) for n in range(LEADS)]
    items = [
        ("readings", msgpack.encode([Checked(site, [], [CheckedReading(time_s, power_mw, 100.0, power_mw)])])),
        ("forecast", json.encode(Forecast(site, now, "mgmn", leads))),
    ]
    if step % STEPS_PER_ALERT < 2:
        state = "resolved" if step % STEPS_PER_ALERT else "firing"
        alert_id = content_id(site, step // STEPS_PER_ALERT)
        alert = Alert(alert_id, site, "ramp", state, "warning", "down", now, now, MESSAGE, -23.4)
        items.append(("alert", json.encode(alert)))
    return items


def write(database: Database, items: list[tuple[str, bytes]]) -> None:
    with database.transaction(writes=True) as connection:
        writer.write_entries(connection, [Entry(f"{time.time_ns() // 1_000_000}-0", msgpack.encode(items))])


def size_bytes(database: Database) -> int:
    with database.transaction() as connection:
        if connection.dialect.name == "sqlite":
            return connection.scalar(text("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"))
        return connection.scalar(text("SELECT pg_database_size(current_database())"))


def fill(database: Database, sites: list[str], random: np.random.Generator) -> None:
    write(database, [item for step in range(STEPS) for item in items_of_step(sites[0], step, random)])
    with database.transaction(writes=True) as connection:
        newest_s = START_S + (STEPS - 1) * STEP_S
        connection.execute(insert(tables.series), [{"site": site, "newest_s": newest_s} for site in sites[1:]])
    name = tables.series.c.site
    for table in (tables.readings, tables.forecasts, tables.alerts):
        before_bytes = size_bytes(database)
        own = {"site": name, "id": name + table.c.id if "id" in table.c else None}
        columns = [own.get(column.name, column) for column in table.c]
        copies = (
            select(*columns).join_from(table, tables.series, true()).where(table.c.site == sites[0], name != sites[0])
        )
        for day_s in range(START_S, newest_s, DAY_S):
            of_day = copies.where(table.c.time_s.between(day_s, day_s + DAY_S - 1)).order_by(table.c.time_s)
            with database.transaction(writes=True) as connection:
                connection.execute(insert(table).from_select(list(table.c), of_day))
        with database.transaction() as connection:
            rows = connection.scalar(select(func.count()).select_from(table))
        print(f"{table.name}: {rows:,} rows, {(size_bytes(database) - before_bytes) / rows:.0f} bytes each", flush=True)


def measure(database: Database, sites: list[str]) -> None:
    random = np.random.default_rng(0)
    fill(database, sites, random)
    print(f"in all: {size_bytes(database) / 1e9:.2f} GB")
    next_round = [item for site in sites for item in items_of_step(site, STEPS, random)]
    started_s = time.perf_counter()
    write(database, next_round)
    print(f"writing one step of every site: {time.perf_counter() - started_s:.2f} s")

    from_s = START_S + 10 * DAY_S
    queries = {
        "one site's week": lambda each, site: reader.history(each, site, from_s, from_s + 7 * DAY_S, None, True),
        "the whole fleet at a past time": lambda each, _: reader.snapshot(each, sites, from_s),
    }
    for name, query in queries.items():
        times_s = []
        for site in random.choice(sites, 10).tolist():
            started_s = time.perf_counter()
            with database.transaction() as connection:
                reply = json.encode(query(connection, site))
            times_s.append(time.perf_counter() - started_s)
        print(f"{name}: median {statistics.median(times_s):.3f} s, worst {max(times_s):.3f} s, {len(reply):,} bytes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--url", help="An empty PostgreSQL database; by default, SQLite in a temporary folder.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        database = Database(arguments.url or Path(folder) / "archive.sqlite")
        measure(database, [f"site_{number:04}" for number in range(arguments.sites)])
        database.close()


if __name__ == "__main__":
    main()
