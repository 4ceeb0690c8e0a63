"""Heavy work, off the event loop."""

import asyncio
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

# While a thread computes, the event loop waits this long for the interpreter after each system call. Python's is 5 ms.
SWITCH_INTERVAL_S = 0.001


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
