"""Follows a file that is appended to, rewritten or replaced, at a cost that does not grow with the file."""

import os
from pathlib import Path
from typing import NamedTuple

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.skip_bad_lines import line_end
from rampwatch.streams.files.tables.archives import read_bytes

# New lines are read after the file's first and latest ones, which give them their header, step and clock change.
CONTEXT_BYTES = 32_000
_NOT_BY_LINES = (".json", ".parquet", ".xls", ".xlsx", ".xlsb", ".ods", ".zip", ".gz", ".bz2", ".xz")


class Excerpt(NamedTuple):
    """The whole lines at the start of a file, and those that lead up to `end`."""

    head: bytes
    tail: bytes
    end: int


class GrowingFile:
    """Raises `InputError`. A line counts once its line end is written: half of 123.4 would look like a ramp."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._status: os.stat_result | None = None
        self._known: Excerpt | None = None
        self.ends_mid_line = False

    def has_changed(self) -> bool:
        if not os.path.isfile(self._path):  # noqa: PTH113 (Path.is_file raises in a folder that may not be read)
            raise InputError(f"there is no file {self._path}; a relative path starts at the settings file's folder")
        before = self._status
        self._status = self._path.stat()
        if before and before.st_size >= self._status.st_size and _version(before) != _version(self._status):
            self._known = None
        return before is None or _version(before) != _version(self._status)

    def read_appended(self) -> tuple[bytes, bytes] | None:
        """Known lines, and the lines that were added after them. None if the file has to be read whole."""
        if (known := self._known) is None:
            return None
        with self._path.open("rb") as stream:
            head = stream.read(len(known.head))
            stream.seek(known.end - len(known.tail))
            if (head, stream.read(len(known.tail))) != (known.head, known.tail):
                return None
            appended = stream.read(1000 * CONTEXT_BYTES)
            if stream.read(1):
                return None
        newline = line_end(head)
        appended = self._finished(appended, newline)
        self._known = Excerpt(head, _last_lines(known.tail + appended, newline), known.end + len(appended))
        return head + known.tail, appended

    def read_whole(self) -> bytes:
        """Empty while the file has no more than a header."""
        data = read_bytes(self._path)
        self._known = None
        if self._path.suffix.lower() in _NOT_BY_LINES:
            return data
        newline = line_end(data)
        data = self._finished(data, newline)
        if len(data) > 2 * CONTEXT_BYTES and (head := _whole_lines(data[:CONTEXT_BYTES], newline)):
            self._known = Excerpt(head, _last_lines(data, newline), len(data))
        return data if data.startswith(b"{") or data.rstrip().count(newline, 0, -len(newline)) else b""

    def _finished(self, data: bytes, newline: bytes) -> bytes:
        lines = _whole_lines(data, newline)
        self.ends_mid_line = bool(data[len(lines) :].strip())
        return lines


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_ctime_ns


def _whole_lines(data: bytes, newline: bytes) -> bytes:
    lines, found, _ = data.rpartition(newline)
    return lines + found


def _last_lines(data: bytes, newline: bytes) -> bytes:
    return data if len(data) <= CONTEXT_BYTES else data[-CONTEXT_BYTES:].partition(newline)[2]
