"""The replay buffer: a site's recent steps as rows of named columns, in pages so that a reading changes little."""

import numpy as np

# The first two columns: available power as a share of capacity, and days since Monday began on the site's clock.
LEVEL = 0
CLOCK = 1
# What the calendar alone suggests: the clear sky of a solar site, or last week's load.
USUAL = "usual"
DAY_BEFORE = "day_before"
FORECAST_PREFIX = "forecast_"

# A window is the rows that one forecast may see: the past, the horizon, and a little weather beyond it.
LOOKBACK_STEPS = 72
BEYOND_STEPS = 4
NOW = LOOKBACK_STEPS - 1

PAGE_STEPS = 64
MAX_BYTES = 560_000


class ReplayBuffer:
    """Rows are numbered in steps since 1970, and hold NaN where nothing is known. A long gap takes no room."""

    def __init__(self, names: list[str] | None = None, pages: dict[int, np.ndarray] | None = None) -> None:
        self.names = names or ["level", "clock"]
        self.pages = pages or {}
        self.changed_pages: set[int] = set()

    def column(self, name: str) -> int:
        """The column's position; a new name gets the next one."""
        if name not in self.names:
            self.names.append(name)
        return self.names.index(name)

    def read(self, first: int, count: int) -> np.ndarray:
        rows = np.full((count, len(self.names)), np.nan, np.float32)
        for number, in_page, in_rows in _spans(first, count):
            if (page := self.pages.get(number)) is not None:
                rows[in_rows, : page.shape[1]] = page[in_page]
        return rows

    def write(self, first: int, rows: np.ndarray) -> None:
        for number, in_page, in_rows in _spans(first, len(rows)):
            page = self.pages.get(number)
            if page is None or page.shape[1] < rows.shape[1]:
                page = self.pages[number] = self.read(number * PAGE_STEPS, PAGE_STEPS)
                self._forget_oldest()
            page[in_page, : rows.shape[1]] = rows[in_rows]
            self.changed_pages.add(number)

    def table(self, margin_steps: int) -> np.ndarray:
        """A copy of all rows, oldest first. Empty rows stand at both ends, and in place of each long gap."""
        margin = np.full((margin_steps, len(self.names)), np.nan, np.float32)
        parts = [margin]
        for number in sorted(self.pages):
            parts.append(self.read(number * PAGE_STEPS, PAGE_STEPS))
            if number + 1 not in self.pages:
                parts.append(margin)
        return np.concatenate(parts)

    def _forget_oldest(self) -> None:
        max_pages = MAX_BYTES // (PAGE_STEPS * len(self.names) * 4)
        for number in sorted(self.pages)[:-max_pages]:
            del self.pages[number]
            self.changed_pages.add(number)


def _spans(first: int, count: int) -> list[tuple[int, slice, slice]]:
    """For each page under these rows: its number, the part of it, and the matching part of the rows."""
    spans = []
    for number in range(first // PAGE_STEPS, (first + count - 1) // PAGE_STEPS + 1):
        page_start = number * PAGE_STEPS
        start = max(first, page_start)
        stop = min(first + count, page_start + PAGE_STEPS)
        spans.append((number, slice(start - page_start, stop - page_start), slice(start - first, stop - first)))
    return spans


def fill_forward(values: np.ndarray) -> np.ndarray:
    """Along the last axis, each NaN takes the last number before it."""
    newest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.take_along_axis(values, newest, axis=-1)


def named(rows: np.ndarray, names: list[str], name: str) -> np.ndarray:
    """One column of the rows; NaN if there is no such column."""
    return rows[:, names.index(name)] if name in names else np.full(len(rows), np.nan, np.float32)
