"""The archive's tables as they are now. A change here needs a migration, and a test compares the two.

Times ending in `_s` are seconds since 1970 on the data's own clock. `recorded_ns` is the wall clock, and orders
the rows.
"""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, LargeBinary, MetaData, Table, Text, false

metadata = MetaData()

# One row, with a random name by which workers tell whether they share an archive.
identity = Table("identity", metadata, Column("id", Text, primary_key=True))

series = Table(
    "series",
    metadata,
    Column("site", Text, primary_key=True),
    Column("newest_s", BigInteger),
    # Whether the readings that Redis held have been copied, and whether the site's `history` was among them.
    Column("is_copied", Boolean, nullable=False, server_default=false()),
    Column("is_history_copied", Boolean, nullable=False, server_default=false()),
)

# A step has a further row for each revision. `known_s` is the earliest time at which that value was known.
readings = Table(
    "readings",
    metadata,
    Column("site", Text, primary_key=True),
    Column("time_s", BigInteger, primary_key=True),
    Column("known_s", BigInteger, primary_key=True),
    Column("power_mw", Double, nullable=False),
    Column("capacity_mw", Double, nullable=False),
    Column("fault", Text),
    sqlite_with_rowid=False,
)


def _outputs(name: str, *columns: Any) -> Table:
    """The checksum of a record makes a repeat of it the same row."""
    return Table(
        name,
        metadata,
        Column("site", Text, primary_key=True),
        Column("time_s", BigInteger, primary_key=True),
        Column("checksum", BigInteger, primary_key=True),
        Column("recorded_ns", BigInteger, nullable=False),
        *columns,
    )


def _episodes(name: str) -> Table:
    """A record holds from `time_s` until `until_s`, which is null while it is the latest of an open episode."""
    return _outputs(
        name,
        Column("id", Text, nullable=False),
        Column("until_s", BigInteger),
        Column("record", Text, nullable=False),
        Index(f"{name}_by_id", "id"),
        Index(f"{name}_by_period", "until_s", "time_s"),
    )


# Their records are JSON in zlib, and those of alerts and incidents are plain JSON.
forecasts = _outputs("forecasts", Column("record", LargeBinary, nullable=False))
setpoints = _outputs("setpoints", Column("record", LargeBinary, nullable=False))
alerts = _episodes("alerts")
incidents = _episodes("incidents")

audit = Table(
    "audit",
    metadata,
    Column("recorded_ns", BigInteger, primary_key=True),
    Column("checksum", BigInteger, primary_key=True),
    Column("who", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("site", Text),
    Column("detail", Text, nullable=False),
    Index("audit_by_subject", "subject"),
)

OF_A_SITE = (readings, forecasts, setpoints, alerts, incidents)
