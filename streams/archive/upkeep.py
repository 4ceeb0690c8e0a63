"""Changes to what is already archived: deleting what is past its retention, and renaming a site."""

from sqlalchemy import Connection, delete, exists, func, select, update

from rampwatch.streams.archive import tables
from rampwatch.streams.archive.database import insert


def delete_expired(connection: Connection, site: str, before_s: int, plans_before_s: int) -> None:
    """Forecasts and set-points go by `plans_before_s`. An alert or incident that is still open stays."""
    for table in tables.OF_A_SITE:
        is_plan = table in (tables.forecasts, tables.setpoints)
        limit_s = max(before_s, plans_before_s) if is_plan else before_s
        statement = delete(table).where(table.c.site == site, table.c.time_s < limit_s)
        connection.execute(statement.where(table.c.until_s + 0 < limit_s) if "until_s" in table.c else statement)


def delete_expired_audit(connection: Connection, before_s: int) -> None:
    connection.execute(delete(tables.audit).where(tables.audit.c.recorded_ns < before_s * 1_000_000_000))


def rename_site(connection: Connection, old: str, new: str) -> None:
    """Where both names have a row with the same key, the new name's stays."""
    for table in tables.OF_A_SITE:
        other = table.alias("other")
        same_key = [other.c[column.name] == column for column in table.primary_key if column.name != "site"]
        connection.execute(delete(table).where(table.c.site == old, exists().where(other.c.site == new, *same_key)))
        connection.execute(update(table).where(table.c.site == old).values(site=new))
    series = tables.series
    newest_s = connection.scalar(select(func.max(series.c.newest_s)).where(series.c.site.in_([old, new])))
    connection.execute(delete(series).where(series.c.site.in_([old, new])))
    connection.execute(insert(connection, series).values(site=new, newest_s=newest_s))
