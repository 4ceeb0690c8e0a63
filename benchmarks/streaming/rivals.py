"""What the ramps agent is measured against: `python -m benchmarks.streaming.rivals faust|quix BROKER MESSAGES`.

Each prints the seconds from its first message to its last.
"""

import asyncio
import os
import sys
import tempfile
import time
from datetime import datetime
from typing import Any

from rampwatch.streams import topics


class Stopwatch:
    def __init__(self, messages: int) -> None:
        self._left = messages
        self._started_s = 0.0

    def count(self, _: object = None) -> None:
        self._started_s = self._started_s or time.perf_counter()
        self._left -= 1
        if not self._left:
            print(time.perf_counter() - self._started_s, flush=True)
            os._exit(0)


async def count_in_faust(address: str, stopwatch: Stopwatch) -> None:
    """The monitor's own Faust settings, and an agent that does not even decode."""
    from rampwatch.agents.runtime.kafka_source import faust_app
    from rampwatch.streams.kafka.cluster import Cluster

    app = faust_app("counter", Cluster(address), 6)

    @app.agent(app.topic(topics.GENERATION))
    async def count(stream: Any) -> None:
        async for _ in stream:
            stopwatch.count()

    app.finalize()
    await app.start()
    await asyncio.Event().wait()


def file_ramp(reading: dict, state: Any) -> dict:
    """Time-of-day statistics and RIF, with a key of state for each slot and direction."""
    time_s = datetime.fromisoformat(reading["time"]).timestamp()
    before = state.get("last")
    state.set("last", [time_s, reading["power_mw"]])
    if before is None or time_s - before[0] != 900 or reading["power_mw"] == before[1]:
        return {"rif": 0}
    change_mw = reading["power_mw"] - before[1]
    key = f"{before[0] % 86400}:{change_mw > 0}"
    ramps = [ramp for ramp in state.get(key, []) if ramp[0] >= before[0] - 365 * 86400]
    rif = abs(change_mw) / max(size_mw for _, size_mw in ramps) if len(ramps) >= 30 else 0
    state.set(key, [*ramps, [before[0], abs(change_mw)]])
    return {"site": reading["site"], "time": reading["time"], "change_mw": change_mw, "rif": rif}


def statistics_in_quix(address: str, stopwatch: Stopwatch) -> None:
    from quixstreams import Application

    app = Application(
        address,
        consumer_group="quix",
        auto_offset_reset="earliest",
        state_dir=tempfile.mkdtemp(dir="."),
        consumer_extra_config={"session.timeout.ms": 6000},
        loglevel="WARNING",
    )
    messages = app.dataframe(app.topic(topics.GENERATION)).update(stopwatch.count)
    readings = messages.apply(lambda value: value if isinstance(value, list) else [value], expand=True)
    readings.apply(file_ramp, stateful=True).filter(lambda ramp: ramp["rif"] >= 0.8).to_topic(app.topic(topics.ALERTS))
    app.run()


if __name__ == "__main__":
    rival, broker, expected = sys.argv[1:]
    if rival == "faust":
        asyncio.run(count_in_faust(broker, Stopwatch(int(expected))))
    else:
        statistics_in_quix(broker, Stopwatch(int(expected)))
