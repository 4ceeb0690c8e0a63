"""The first tables."""

from secrets import token_hex

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, LargeBinary, Text, false

revision = "0001"
down_revision = None


def upgrade() -> None:
    identity = op.create_table("identity", Column("id", Text, primary_key=True))
    op.bulk_insert(identity, [{"id": token_hex(8)}])
    op.create_table(
        "series",
        Column("site", Text, primary_key=True),
        Column("newest_s", BigInteger),
        Column("is_copied", Boolean, nullable=False, server_default=false()),
        Column("is_history_copied", Boolean, nullable=False, server_default=false()),
    )
    op.create_table(
        "readings",
        Column("site", Text, primary_key=True),
        Column("time_s", BigInteger, primary_key=True),
        Column("known_s", BigInteger, primary_key=True),
        Column("power_mw", Double, nullable=False),
        Column("capacity_mw", Double, nullable=False),
        Column("fault", Text),
        sqlite_with_rowid=False,
    )
    for name in ("forecasts", "setpoints"):
        op.create_table(name, *_output_columns(), Column("record", LargeBinary, nullable=False))
    for name in ("alerts", "incidents"):
        op.create_table(
            name,
            *_output_columns(),
            Column("id", Text, nullable=False),
            Column("until_s", BigInteger),
            Column("record", Text, nullable=False),
        )
        op.create_index(f"{name}_by_id", name, ["id"])
        op.create_index(f"{name}_by_period", name, ["until_s", "time_s"])
    op.create_table(
        "audit",
        Column("recorded_ns", BigInteger, primary_key=True),
        Column("checksum", BigInteger, primary_key=True),
        Column("who", Text, nullable=False),
        Column("action", Text, nullable=False),
        Column("subject", Text, nullable=False),
        Column("note", Text, nullable=False),
        Column("site", Text),
        Column("detail", Text, nullable=False),
    )
    op.create_index("audit_by_subject", "audit", ["subject"])


def _output_columns() -> list[Column]:
    return [
        Column("site", Text, primary_key=True),
        Column("time_s", BigInteger, primary_key=True),
        Column("checksum", BigInteger, primary_key=True),
        Column("recorded_ns", BigInteger, nullable=False),
    ]
