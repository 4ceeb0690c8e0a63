"""What the ramps agent is measured against: `python -m benchmarks.streaming.quix BROKER NAMESPACE MESSAGES`.

It prints the seconds from its first message to its last, by the clock and in processor time.
"""

import os
import sys
import tempfile
import time
from datetime import datetime
from typing import Any

from quixstreams import Application


class Stopwatch:
    def __init__(self, messages: int) -> None:
        self._left = messages
        self._started_s: tuple[float, float] | None = None

    def count(self, _: object = None) -> None:
        self._started_s = self._started_s or (time.perf_counter(), time.process_time())
        self._left -= 1
        if not self._left:
            print(time.perf_counter() - self._started_s[0], time.process_time() - self._started_s[1], flush=True)
            os._exit(0)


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


def run(address: str, namespace: str, stopwatch: Stopwatch) -> None:
    app = Application(
        address,
        consumer_group=f"{namespace}-quix",
        auto_offset_reset="earliest",
        state_dir=tempfile.mkdtemp(dir="."),
        loglevel="WARNING",
    )
    messages = app.dataframe(app.topic(f"{namespace}.generation")).update(stopwatch.count)
    readings = messages.apply(lambda value: value if isinstance(value, list) else [value], expand=True)
    intense = readings.apply(file_ramp, stateful=True).filter(lambda ramp: ramp["rif"] >= 0.8)
    intense.to_topic(app.topic(f"{namespace}.alerts"))
    app.run()


if __name__ == "__main__":
    run(sys.argv[1], sys.argv[2], Stopwatch(int(sys.argv[3])))
