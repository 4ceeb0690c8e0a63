"""Keeps the embedded Redis running, and says so at once when it is not."""

import asyncio
import time

from rampwatch.agents.runtime.health import log
from rampwatch.agents.runtime.threads import in_thread
from rampwatch.service.status import WorkerStatus
from rampwatch.streams.errors import InputError
from rampwatch.streams.redis.embedded import EmbeddedRedis

WATCH_EVERY_S = 0.05
RETRY_EVERY_S = 1.0


class EmbeddedRedisSupervisor:
    def __init__(self, server: EmbeddedRedis, status: WorkerStatus) -> None:
        self._server = server
        self._status = status

    async def start(self) -> None:
        """Waits while the disk is full. Data that no server can open is an InputError."""
        while problem := await in_thread(self._server.disk_problem):
            self._report(f"{problem}; readings are refused until there is room")
            await asyncio.sleep(RETRY_EVERY_S)
        await in_thread(self._server.start)
        log.info("the embedded Redis runs: %s, with its data in %s", self._server.program, self._server.data_dir)
        self._report(None)

    async def watch(self) -> None:
        """Runs until it is cancelled."""
        started_at_s = -RETRY_EVERY_S
        while True:
            if self._server.is_running:
                await asyncio.sleep(WATCH_EVERY_S)
                continue
            if self._status.store_failure is None:
                self._report("the embedded Redis has stopped, and is being started again")
            await asyncio.sleep(started_at_s + RETRY_EVERY_S - time.monotonic())
            try:
                await self.start()
            except (InputError, OSError) as error:
                self._report(str(error))
            started_at_s = time.monotonic()

    def _report(self, problem: str | None) -> None:
        if problem and problem != self._status.store_failure:
            log.error("%s", problem)
        self._status.store_failure = problem
        self._status.health.report(self, problem)
