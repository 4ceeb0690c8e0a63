import threading
import time

import pytest

from rampwatch.agents.runtime.threads import in_thread_within


def compute_for(duration_s):
    until_s = time.thread_time() + duration_s
    while time.thread_time() < until_s:
        pass


async def test_work_that_is_blocked_or_computes_without_end_times_out():
    stop = threading.Event()

    def spin():
        while not stop.is_set():
            pass

    for work in (stop.wait, spin):
        with pytest.raises(TimeoutError):
            await in_thread_within(0.1, work)
    stop.set()


async def test_work_that_gets_a_small_share_of_the_processor_is_waited_for():
    def starved():
        for _ in range(25):
            compute_for(0.01)
            time.sleep(0.09)
        return "done"

    assert await in_thread_within(2, starved) == "done"
