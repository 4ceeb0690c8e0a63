"""Why a worker is not ready, and retrying until it is."""

import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type, wait_exponential, wait_random

from rampwatch.streams.bus import UnreachableError
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS

log = logging.getLogger("rampwatch")
T = TypeVar("T")

# The jitter keeps workers from all coming back at once.
BACK_OFF = wait_exponential(multiplier=0.05, max=4) + wait_random(0, 0.5)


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
        # Nearly every call succeeds, and should not pay for setting up the retries.
        try:
            return await attempt()
        except TRANSIENT_ERRORS:
            pass

        def report_problem(state: RetryCallState) -> None:
            error = state.outcome and state.outcome.exception()
            problem = str(error) if isinstance(error, UnreachableError) else f"Redis cannot be used ({error})"
            if problem not in self._problems.values():
                log.warning("%s; trying again", problem)
            self.report(retrying, problem)

        async def awaited() -> T:
            return await attempt()

        retrying = AsyncRetrying(
            retry=retry_if_exception_type(TRANSIENT_ERRORS), wait=BACK_OFF, before_sleep=report_problem
        )
        try:
            result: T = await retrying(awaited)
        finally:
            problem = self._problems.pop(retrying, None)
        if problem and problem not in self._problems.values():
            log.info("recovered from: %s", problem)
        return result
