"""The monitor's log: one line for each event, as text or as JSON, on standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

LogFormat = Literal["text", "json"]

_STREAM_LIBRARIES = ("faust", "mode", "aiokafka", "kafka", "asyncio")
_LIBRARIES = (*_STREAM_LIBRARIES, "alembic", "sqlalchemy", "psycopg", "asyncua", "pymodbus", "mqtt")


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        # A name or note with a line break must not pass for a line of the log.
        return f"{_time(record)} {record.levelname} {' | '.join(record.message.splitlines())}"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _time(record), "level": record.levelname, "logger": record.name, "message": record.getMessage()}
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def start_logging(verbose: bool, quiet: bool = False, log_format: LogFormat = "text") -> None:
    """The libraries log every retry as an error, so by default only the monitor's own lines are shown."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if log_format == "json" else _TextFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING if quiet else logging.INFO)
    logging.captureWarnings(log_format == "json")
    for library in _LIBRARIES:
        # At INFO, SQLAlchemy would log every statement.
        shown_from = logging.WARNING if library == "sqlalchemy" else logging.INFO
        logging.getLogger(library).setLevel(shown_from if verbose else logging.CRITICAL + 1)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
