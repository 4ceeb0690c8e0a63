"""The recent changes of all points, and how far each master has acknowledged them."""

import asyncio

from rampwatch.outlets.iec104.points import Point

# A connected master that falls further behind is cut off. It connects and interrogates again, which puts it right.
MAX_CHANGES = 100_000

Change = tuple[int, Point]


class EventBuffer:
    """A change's position counts up from 0."""

    def __init__(self) -> None:
        self.end = 0
        self._changes: dict[int, Change] = {}
        self._acknowledged: dict[str, int] = {}
        self._grown = asyncio.Event()

    def append(self, address: int, point: Point) -> None:
        self._changes[self.end] = (address, point)
        self._changes.pop(self.end - MAX_CHANGES, None)
        self.end += 1
        self._grown.set()

    async def get(self, position: int) -> Change | None:
        """Waits for the change at `position`. None if it is no longer kept."""
        while position >= self.end:
            self._grown.clear()
            await self._grown.wait()
        return self._changes.get(position)

    def acknowledge(self, host: str, position: int) -> None:
        self._acknowledged[host] = max(self._acknowledged.get(host, 0), position + 1)

    def first_unacknowledged(self, host: str) -> int:
        """A host that is new, such as a standby that takes over, gets what no other master has had."""
        return self._acknowledged.setdefault(host, max(self._acknowledged.values(), default=0))
