import asyncio
import time

from rampwatch.agents.runtime.priority import Priority


async def test_others_wait_while_the_first_is_busy_but_not_past_their_limit():
    priority = Priority()
    priority.set_busy(True)
    patient = asyncio.create_task(priority.give_way(time.time() + 3600))
    await priority.give_way(time.time() + 0.05)
    assert not patient.done()
    priority.set_busy(False)
    await asyncio.wait_for(patient, 30)
