"""The state that the routes share, and their access to the fleet service."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.web.access import Access
from rampwatch.web.alerts import AlertList
from rampwatch.web.fleet import FleetCache
from rampwatch.web.replies import RefusedError

# How long Redis and the broker may take: as a rule, and once the worker knows that something is wrong.
TIMEOUT_S = 5.0
TIMEOUT_WHEN_UNREADY_S = 2.0


class Backend:
    def __init__(self, monitor: WorkerStatus) -> None:
        self.monitor = monitor
        self.access = Access(monitor.settings, os.environ)
        self.fleet = FleetCache()
        self.alerts = AlertList()

    @asynccontextmanager
    async def service(self) -> AsyncIterator[FleetService]:
        """Turns an outage inside the block into a prompt 503."""
        health = self.monitor.health
        if self.monitor.service is None:
            raise _unavailable(health.problems)
        try:
            async with asyncio.timeout(TIMEOUT_WHEN_UNREADY_S if health.problems else TIMEOUT_S):
                yield self.monitor.service
        except TRANSIENT_ERRORS:
            raise _unavailable(health.problems) from None


def _unavailable(problems: list[str]) -> RefusedError:
    return RefusedError(503, f"{'; '.join(problems) or 'Redis or the broker does not answer'}; try again shortly")
