"""Lets the ramps agent go first when a whole fleet reports at once. A worker's agents share one interpreter."""

import asyncio
import time
from contextlib import suppress


class Priority:
    def __init__(self) -> None:
        self._is_free = asyncio.Event()
        self._is_free.set()

    def set_busy(self, is_busy: bool) -> None:
        """For the agent that goes first: whether it has messages in hand."""
        if is_busy:
            self._is_free.clear()
        else:
            self._is_free.set()

    async def give_way(self, until_s: float) -> None:
        """For the others, before each piece of work. `until_s`, a Unix time, keeps a backlog from starving them."""
        if not self._is_free.is_set() and (wait_s := until_s - time.time()) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._is_free.wait()
