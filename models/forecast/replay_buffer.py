"""A site's recent steps as rows of named columns, in pages so that a reading changes little."""

from collections.abc import Mapping

import numpy as np

PAGE_STEPS = 64
# A page is packed once it lies this many before the newest reading's, and so outside every forecast's window.
PACK_AFTER_PAGES = 2
# A page that is not packed yet is stored in parts of this many steps.
PART_STEPS = 16
# Past this much memory in packed pages, the oldest are dropped. Python needs the overhead for each.
MAX_BYTES = 320_000
PAGE_OVERHEAD_BYTES = 104

_PARTS_A_PAGE = PAGE_STEPS // PART_STEPS
_UNKNOWN = 2**16 - 1
# A column of a packed page: its lowest value and its increment as 32-bit floats, and 16 bits for each step.
_PACKED_COLUMN_BYTES = 8 + 2 * PAGE_STEPS


class ReplayBuffer:
    """Rows are numbered in steps since 1970, and hold NaN where nothing is known. A long gap takes no room.

    It is stored as `recent:PART`, with rows of little-endian 32-bit floats, and as `packed:PAGE`.
    """

    def __init__(self, names: list[str], stored: Mapping[str, bytes], newest_step: int | None = None) -> None:
        self.names = names or ["level", "clock"]
        self._recent: dict[int, np.ndarray] = {}
        self._packed: dict[int, bytes] = {}
        self._first_recent_page = -np.inf if newest_step is None else newest_step // PAGE_STEPS - PACK_AFTER_PAGES
        self._changed_parts: set[int] = set()
        self._changed_pages: set[int] = set()
        for number, value in _numbered(stored, "recent:"):
            self.write(number * PART_STEPS, np.frombuffer(value, "<f4").reshape(PART_STEPS, -1))
        self._packed.update(_numbered(stored, "packed:"))
        self._changed_parts.clear()
        # The first release stored whole pages of floats.
        self._outdated_fields = [name for name in stored if name.startswith("history:")]
        for number, value in _numbered(stored, "history:"):
            self.write(number * PAGE_STEPS, np.frombuffer(value, "<f4").reshape(PAGE_STEPS, -1))

    def column(self, name: str) -> int:
        """The column's position; a new name gets the next one."""
        if name not in self.names:
            self.names.append(name)
        return self.names.index(name)

    def has_page_of(self, step: int) -> bool:
        return step // PAGE_STEPS in self._recent or step // PAGE_STEPS in self._packed

    def first_steps(self) -> list[int]:
        """Where each page begins, oldest first."""
        return [number * PAGE_STEPS for number in sorted((*self._packed, *self._recent))]

    def read(self, first: int, count: int) -> np.ndarray:
        rows = np.empty((count, len(self.names)), np.float32)
        rows.fill(np.nan)
        for number, in_page, in_rows in _spans(first, count):
            page = _unpack(self._packed[number]) if number in self._packed else self._recent.get(number)
            if page is not None:
                rows[in_rows, : page.shape[1]] = page[in_page]
        return rows

    def write(self, first: int, rows: np.ndarray) -> None:
        for number, in_page, in_rows in _spans(first, len(rows)):
            page = self._recent.get(number)
            if page is None or page.shape[1] < rows.shape[1]:
                page = self.read(number * PAGE_STEPS, PAGE_STEPS)
            page[in_page, : rows.shape[1]] = rows[in_rows]
            if number < self._first_recent_page:
                self._keep_packed(number, page)
            else:
                self._recent[number] = page
                parts = range(in_page.start // PART_STEPS, (in_page.stop - 1) // PART_STEPS + 1)
                self._changed_parts.update(number * _PARTS_A_PAGE + part for part in parts)

    def advance(self, newest_step: int) -> None:
        """Pack the pages that the newest reading has left behind."""
        self._first_recent_page = newest_step // PAGE_STEPS - PACK_AFTER_PAGES
        for number in [number for number in self._recent if number < self._first_recent_page]:
            self._keep_packed(number, self._recent.pop(number))
            self._changed_parts.update(range(number * _PARTS_A_PAGE, (number + 1) * _PARTS_A_PAGE))

    def copy(self) -> "ReplayBuffer":
        """A copy to read from. It is cheap, since packed pages never change in place."""
        other = ReplayBuffer(list(self.names), {})
        other._packed = dict(self._packed)
        other._recent = {number: page.copy() for number, page in self._recent.items()}
        return other

    def table(self, margin_steps: int) -> np.ndarray:
        """All rows, oldest first. Empty rows stand at both ends, and in place of each long gap."""
        margin = np.full((margin_steps, len(self.names)), np.nan, np.float32)
        parts = [margin]
        for first in self.first_steps():
            parts.append(self.read(first, PAGE_STEPS))
            if not self.has_page_of(first + PAGE_STEPS):
                parts.append(margin)
        return np.concatenate(parts)

    def changes(self) -> dict[str, bytes | None]:
        changed: dict[str, bytes | None] = dict.fromkeys(self._outdated_fields)
        for part in self._changed_parts:
            page = self._recent.get(part // _PARTS_A_PAGE)
            first = part % _PARTS_A_PAGE * PART_STEPS
            changed[f"recent:{part}"] = None if page is None else page[first:][:PART_STEPS].astype("<f4").tobytes()
        changed |= {f"packed:{number}": self._packed.get(number) for number in self._changed_pages}
        self._outdated_fields = []
        self._changed_parts = set()
        self._changed_pages = set()
        return changed

    def _keep_packed(self, number: int, page: np.ndarray) -> None:
        self._packed[number] = _pack(page)
        self._changed_pages.add(number)
        max_pages = MAX_BYTES // (len(self.names) * _PACKED_COLUMN_BYTES + PAGE_OVERHEAD_BYTES)
        while len(self._packed) > max_pages:
            oldest = min(self._packed)
            del self._packed[oldest]
            self._changed_pages.add(oldest)


def _pack(page: np.ndarray) -> bytes:
    """Each column in 65,534 even increments from its lowest value in the page to its highest."""
    lowest = np.fmin.reduce(page)
    increment = (np.fmax.reduce(page) - lowest) / (_UNKNOWN - 1)
    counts = np.rint((page - lowest) / np.where(increment > 0, increment, 1)).clip(0, _UNKNOWN - 1)
    scales = np.array([lowest, increment], "<f4")
    return scales.tobytes() + np.where(np.isnan(counts), _UNKNOWN, counts).astype("<u2").tobytes()


def _unpack(packed: bytes) -> np.ndarray:
    columns = len(packed) // _PACKED_COLUMN_BYTES
    scales = np.frombuffer(packed, "<f4", 2 * columns)
    counts = np.frombuffer(packed, "<u2", offset=scales.nbytes).reshape(PAGE_STEPS, columns)
    page = counts * scales[columns:] + scales[:columns]
    page[counts == _UNKNOWN] = np.nan
    return page


def _numbered(stored: Mapping[str, bytes], prefix: str) -> list[tuple[int, bytes]]:
    return [(int(name.removeprefix(prefix)), value) for name, value in stored.items() if name.startswith(prefix)]


def _spans(first: int, count: int) -> list[tuple[int, slice, slice]]:
    """For each page under these rows: its number, the part of it, and the matching part of the rows."""
    spans = []
    for number in range(first // PAGE_STEPS, (first + count - 1) // PAGE_STEPS + 1):
        page_start = number * PAGE_STEPS
        start = max(first, page_start)
        stop = min(first + count, page_start + PAGE_STEPS)
        spans.append((number, slice(start - page_start, stop - page_start), slice(start - first, stop - first)))
    return spans
