"""Heavy work, off the event loop."""

import asyncio
import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from typing import Any, TypeVar

T = TypeVar("T")

# While a thread computes, the event loop waits this long for the interpreter after each system call. Python's is 5 ms.
SWITCH_INTERVAL_S = 0.001
CHECKS_PER_LIMIT = 4
# A thread that gets less of a core than this is taken to be blocked.
MIN_CORE_SHARE = 0.01


async def in_thread(work: Callable[..., T], *arguments: Any) -> T:
    """Like `asyncio.to_thread`, except that work which never ends holds up neither later work nor the exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work(*arguments))
            except BaseException as error:
                outcome.set_exception(error)

    sys.setswitchinterval(SWITCH_INTERVAL_S)
    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)


async def in_thread_within(limit_s: float, work: Callable[..., T], *arguments: Any) -> T:
    """Raises `TimeoutError` after `limit_s`, unless the work is late only because it has to share the processor."""
    clock = _ThreadClock()

    def timed() -> T:
        clock.attach()
        return work(*arguments)

    running = asyncio.ensure_future(in_thread(timed))
    interval_s = limit_s / CHECKS_PER_LIMIT
    used_s = 0.0
    try:
        for checks in count(1):
            before_s = used_s
            await asyncio.wait([running], timeout=interval_s)
            used_s = clock.used_s()
            is_at_fault = used_s >= limit_s or used_s - before_s < MIN_CORE_SHARE * interval_s
            if running.done():
                break
            if checks >= CHECKS_PER_LIMIT and is_at_fault:
                raise TimeoutError
        return running.result()
    finally:
        running.cancel()


class _ThreadClock:
    """The processor time of one thread. It stays at zero on a system that does not tell it, such as macOS."""

    def __init__(self) -> None:
        self._clock_id: int | None = None

    def attach(self) -> None:
        if hasattr(time, "pthread_getcpuclockid"):
            self._clock_id = time.pthread_getcpuclockid(threading.get_ident())

    def used_s(self) -> float:
        try:
            return 0.0 if self._clock_id is None else time.clock_gettime(self._clock_id)
        except OSError:
            # The thread has just ended, and its result is on its way.
            return math.nan
