"""What the routes share, and their one way to the service."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.streams.redis.connection import PASSING_ERRORS
from rampwatch.web.access import Access
from rampwatch.web.alerts import AlertList
from rampwatch.web.fleet import Fleet
from rampwatch.web.replies import RefusedError

# How long Redis and the broker may take: as a rule, and once the worker knows that something is wrong.
PATIENCE_S, PATIENCE_IN_TROUBLE_S = 5.0, 2.0


class Backend:
    def __init__(self, monitor: WorkerStatus) -> None:
        self.monitor, self.access = monitor, Access(monitor.settings, os.environ)
        self.fleet, self.alerts = Fleet(), AlertList()

    @asynccontextmanager
    async def service(self) -> AsyncIterator[FleetService]:
        """Turns an outage inside the block into a prompt 503."""
        health = self.monitor.health
        if self.monitor.service is None:
            raise _unavailable(health.problems)
        try:
            async with asyncio.timeout(PATIENCE_IN_TROUBLE_S if health.problems else PATIENCE_S):
                yield self.monitor.service
        except PASSING_ERRORS:
            raise _unavailable(health.problems) from None


def _unavailable(problems: list[str]) -> RefusedError:
    return RefusedError(503, f"{'; '.join(problems) or 'Redis or the broker does not answer'}; try again shortly")
