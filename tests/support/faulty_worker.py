"""`rampwatch` with a fault built in: python faulty_worker.py FAULT run CONFIG."""

import os
import signal
import sys
import threading
import time
from importlib import import_module

# Each step of the commit order.
STEPS = {
    "commit": ("rampwatch.streams.redis.partition_store", "PartitionStore", "commit"),
    "publish": ("rampwatch.streams.kafka.cluster", "KafkaBus", "send"),
    "clear": ("rampwatch.streams.redis.partition_store", "PartitionStore", "clear_outbox"),
    "acknowledge": ("rampwatch.agents.runtime.kafka_source", "KafkaSource", "acknowledge"),
}


def signal_before(step, signal_number):
    """The first time that the step is reached."""
    module, name, method = STEPS[step]
    owner = getattr(import_module(module), name)
    original = getattr(owner, method)

    async def interrupted(*arguments):
        setattr(owner, method, original)
        os.kill(os.getpid(), signal_number)
        return await original(*arguments)

    setattr(owner, method, interrupted)


def break_heavy_steps(deadline_s):
    """Unless it is told to fall back, the forecast or the solve of a site named for it throws, hangs or dawdles."""
    from rampwatch.agents.processor import Pace
    from rampwatch.agents.runtime import isolation
    from rampwatch.agents.runtime.control import ControlRunner
    from rampwatch.agents.runtime.forecast import ForecastRunner

    def broken(original):
        def take(runner, work, pace):
            names = {records[0].site for _, records in work} if pace is not Pace.FALLBACK else set()
            if f"{runner.name}-throws" in names:
                raise RuntimeError("broken on purpose")
            if f"{runner.name}-hangs" in names:
                threading.Event().wait()
            if f"{runner.name}-dawdles" in names:
                time.sleep(0.6)
            return original(runner, work, pace)

        return take

    isolation.DEADLINE_S, isolation.DEADLINE_PER_READING_S = deadline_s, 0.05
    for runner in (ForecastRunner, ControlRunner):
        runner.take = broken(runner.take)


if __name__ == "__main__":
    sys.path.pop(0)
    action, _, step = sys.argv.pop(1).partition(":")
    if action == "break":
        break_heavy_steps(float(step))
    else:
        signal_before(step, {"die": signal.SIGKILL, "pause": signal.SIGSTOP}[action])
    import_module("rampwatch.cli.app").main()
