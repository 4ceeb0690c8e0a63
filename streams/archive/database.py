"""Connects to SQLite or PostgreSQL, and brings the tables up to date. Every call blocks, so make it in a thread."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, inspect, make_url, text
from sqlalchemy.dialects import postgresql, sqlite

from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.errors import InputError

PASSWORD_VARIABLE = "RAMPWATCH_ARCHIVE_PASSWORD"
# The newest migration.
REVISION = "0001"
TIMEOUT_S = 5

# Any number will do, as long as all workers use the same one.
_MIGRATION_LOCK = 8470
_POSTGRESQL_OPTIONS = {"connect_timeout": TIMEOUT_S, "keepalives_idle": 10, "tcp_user_timeout": 30_000}

T = TypeVar("T")


class Database:
    """An SQLite file, or PostgreSQL at a URL. Nothing is reached or created until it is first used."""

    def __init__(self, location: Path | str) -> None:
        self._file = location if isinstance(location, Path) else None
        self._url = URL.create("sqlite", database=str(location)) if self._file else make_url(str(location))
        self._engine = self._sqlite_engine() if self._file else self._postgresql_engine()
        self._is_migrated = False
        self._migrating = threading.Lock()

    def __str__(self) -> str:
        return str(self._file or self._url.set(query={}).render_as_string(hide_password=True))

    @property
    def is_read_only(self) -> bool:
        """Whether it is a file whose folder can neither be written nor made."""
        if self._file is None:
            return False
        return not os.access(next(filter(os.path.exists, self._file.absolute().parents)), os.W_OK)

    def open(self) -> None:
        """Create or migrate the tables, unless that has been done."""
        with self._translating_errors():
            self._migrate_once()

    @contextmanager
    def transaction(self, writes: bool = False) -> Iterator[Connection]:
        """Raises an ArchiveError for whatever lies with the database and not with the rows."""
        self.open()
        with self._translating_errors(), self._engine.execution_options(writes=writes).begin() as connection:
            yield connection

    def read(self, query: Callable[..., T], *arguments: Any) -> T:
        """Call `query` with a connection and the arguments."""
        try:
            with self.transaction() as connection:
                return query(connection, *arguments)
        except exc.DataError as error:
            raise ArchiveError(f"the archive cannot answer that ({error.orig})") from None

    def check(self) -> None:
        """Reach the database without changing or creating anything."""
        with self._translating_errors():
            if self.is_read_only:
                raise ArchiveError(f"the archive {self} cannot be written; check its folder's permissions")
            if self._file is None or self._file.exists():
                with self._engine.connect() as connection:
                    self._revision(connection)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (exc.DataError, exc.IntegrityError):
            raise
        except (exc.DBAPIError, exc.TimeoutError, OSError) as error:
            # The database that comes back may be a new one.
            self._is_migrated = False
            self._engine.dispose()
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise ArchiveError(f"the archive {self} cannot be used ({cause})") from None

    def _migrate_once(self) -> None:
        if self._is_migrated:
            return
        if not self._migrating.acquire(timeout=2 * TIMEOUT_S):
            raise ArchiveError(f"the archive {self} is still being opened")
        try:
            if self._file:
                self._file.parent.mkdir(parents=True, exist_ok=True)
            with self._engine.connect() as connection:
                is_current = self._revision(connection) == REVISION
            if not is_current:
                self._migrate()
            self._is_migrated = True
        finally:
            self._migrating.release()

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        with self._engine.execution_options(writes=True).begin() as connection:
            if not self._file:
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    def _revision(self, connection: Connection) -> str | None:
        if not inspect(connection).has_table("alembic_version"):
            return None
        revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
        if revision and not (revision.isdigit() and len(revision) == len(REVISION) and revision <= REVISION):
            raise ArchiveError(
                f"the archive {self} was made by a newer release or another program; "
                "upgrade Rampwatch, or give it a database of its own"
            )
        return revision

    def _sqlite_engine(self) -> Engine:
        engine = create_engine(self._url, connect_args={"timeout": TIMEOUT_S, "isolation_level": None})

        @event.listens_for(engine, "connect")
        def configure(connection: Any, _: Any) -> None:
            # Readers do not wait for the writer, and a commit is on the disk before the queue lets go of its rows.
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA journal_size_limit = 16000000")

        @event.listens_for(engine, "begin")
        def begin(connection: Connection) -> None:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN"
            )

        return engine

    def _postgresql_engine(self) -> Engine:
        if not find_spec("psycopg"):
            raise InputError("an archive in PostgreSQL needs an extra; install rampwatch[postgresql]")
        url = self._url.set(drivername="postgresql+psycopg", password=os.environ.get(PASSWORD_VARIABLE))
        options = {name: value for name, value in _POSTGRESQL_OPTIONS.items() if name not in url.query}
        engine = create_engine(url, connect_args=options, pool_pre_ping=True, pool_timeout=TIMEOUT_S)

        @event.listens_for(engine, "begin")
        def begin(connection: Connection) -> None:
            # Until it has analysed a table, the server takes our small statements for large, and compiles each one.
            connection.exec_driver_sql("SET LOCAL jit = off")

        return engine


def insert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that can say what to do on a conflict."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
