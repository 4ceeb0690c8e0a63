"""Why a worker is not ready, and waiting retry until it is."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable, Iterator
from typing import TypeVar

from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.redis.connection import PASSING_ERRORS

log = logging.getLogger("rampwatch")
T = TypeVar("T")

FIRST_WAIT_S, LONGEST_WAIT_S = 0.1, 5.0


def back_off() -> Iterator[float]:
    """Waits that double, with jitter so that workers do not all come back at once."""
    wait_s = FIRST_WAIT_S
    while True:
        yield wait_s * random.uniform(0.5, 1)
        wait_s = min(2 * wait_s, LONGEST_WAIT_S)


class Health:
    def __init__(self) -> None:
        self._problems: dict[object, str] = {}

    @property
    def problems(self) -> list[str]:
        """In an operator's words; empty when the worker is ready."""
        return sorted(set(self._problems.values()))

    def report(self, part: object, problem: str | None) -> None:
        if problem is None:
            self._problems.pop(part, None)
        else:
            self._problems[part] = problem

    async def retry(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until Redis and the broker allow it, and meanwhile say what is in the way."""
        waits_s = back_off()
        try:
            while True:
                try:
                    return await attempt()
                except PASSING_ERRORS as error:
                    problem = str(error) if isinstance(error, UnreachableError) else f"Redis cannot be used ({error})"
                    if problem not in self._problems.values():
                        log.warning("%s; trying again", problem)
                    self.report(waits_s, problem)
                await asyncio.sleep(next(waits_s))
        finally:
            self.report(waits_s, None)
