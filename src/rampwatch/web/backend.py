"""The state that the routes share, and their access to the fleet service."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.streams.archive.errors import ArchiveError
from rampwatch.streams.redis.connection import TRANSIENT_ERRORS
from rampwatch.web.access import Access
from rampwatch.web.alerts import ResolvedAlerts
from rampwatch.web.fleet import FleetCache
from rampwatch.web.past import PastCache
from rampwatch.web.replies import RefusedError

# How long Redis and the broker may take: as a rule, and once the worker knows that something is wrong.
TIMEOUT_S = 5.0
TIMEOUT_WHEN_UNREADY_S = 2.0
ARCHIVE_TIMEOUT_S = 30.0


class Backend:
    def __init__(self, monitor: WorkerStatus) -> None:
        self.monitor = monitor
        self.access = Access(monitor.settings, os.environ)
        self.fleet = FleetCache()
        self.resolved = ResolvedAlerts()
        self.past = PastCache()

    @asynccontextmanager
    async def service(self, uses_archive: bool = False) -> AsyncIterator[FleetService]:
        """Turns an outage inside the block into a prompt 503."""
        monitor = self.monitor
        if monitor.service is None:
            raise _unavailable(monitor.problems)
        timeout_s = TIMEOUT_WHEN_UNREADY_S if monitor.problems else ARCHIVE_TIMEOUT_S if uses_archive else TIMEOUT_S
        try:
            async with asyncio.timeout(timeout_s):
                yield monitor.service
        except ArchiveError as error:
            raise RefusedError(503, str(error)) from None
        except TRANSIENT_ERRORS:
            raise _unavailable(monitor.problems, "the archive" if uses_archive else "the broker") from None


BACKEND = web.AppKey("backend", Backend)


def _unavailable(problems: list[str], other_server: str = "the broker") -> RefusedError:
    return RefusedError(503, f"{'; '.join(problems) or f'Redis or {other_server} does not answer'}; try again shortly")
