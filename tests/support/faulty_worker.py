"""`rampwatch` with a fault built in: python faulty_worker.py FAULT run CONFIG."""

import os
import signal
import sys
import threading
import time
from importlib import import_module

# Each stage of the commit order.
STAGES = {
    "commit": ("rampwatch.streams.redis.partition_store", "PartitionStore", "commit"),
    "publish": ("rampwatch.streams.kafka.bus", "KafkaBus", "send"),
    "clear": ("rampwatch.streams.redis.partition_store", "PartitionStore", "clear_outbox"),
    "acknowledge": ("rampwatch.agents.runtime.kafka_source", "KafkaSource", "acknowledge"),
}


def signal_before(stage, signal_number):
    """The first time that the stage is reached."""
    module, name, method = STAGES[stage]
    owner = getattr(import_module(module), name)
    original = getattr(owner, method)

    async def interrupted(*arguments):
        # At the start a worker commits its offsets alone.
        if stage != "commit" or arguments[1]:
            setattr(owner, method, original)
            os.kill(os.getpid(), signal_number)
        return await original(*arguments)

    setattr(owner, method, interrupted)


def break_processors(deadline_s):
    """Unless it is told to fall back, the forecast or the solve of a site named for it throws, hangs or is slow."""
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
            if f"{runner.name}-is-slow" in names:
                time.sleep(0.6)
            return original(runner, work, pace)

        return take

    isolation.DEADLINE_S = deadline_s
    isolation.DEADLINE_PER_READING_S = 0.05
    for runner in (ForecastRunner, ControlRunner):
        runner.take = broken(runner.take)


if __name__ == "__main__":
    sys.path.pop(0)
    action, _, stage = sys.argv.pop(1).partition(":")
    if action == "break":
        break_processors(float(stage))
    else:
        signal_before(stage, {"die": signal.SIGKILL, "pause": signal.SIGSTOP}[action])
    import_module("rampwatch.cli.app").main()
