"""The incidents agent, live. Its only use of the clock is to tell of feeds that go stale together as one."""

import time
from hashlib import blake2s

import msgspec
from msgspec import Struct

from rampwatch.agents.groups.incidents.processor import Delivered, IncidentsProcessor, StaleSettled
from rampwatch.agents.runtime.groups import FleetRunner
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.runner import History, Work
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import STALE
from rampwatch.streams import topics
from rampwatch.streams.bus import Message
from rampwatch.streams.messages.incidents import IncidentInput
from rampwatch.streams.times import to_datetime

# Stale feeds are counted once no other has gone stale for the first time, and at the latest after the second.
SETTLE_S = 2.5
MAX_SETTLE_S = 60.0

_decode = msgspec.msgpack.Decoder(list[IncidentInput]).decode


class IncidentsRunner(FleetRunner):
    name = "incidents"
    topics = (topics.INCIDENT_INPUTS,)

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, lambda _: None)
        # By group, when the first and the latest of the `stale` alerts that do not count yet came.
        self._first_stale_at_s: dict[str, float] = {}
        self._last_stale_at_s: dict[str, float] = {}

    def serves(self, site: Site) -> bool:
        return site.name in self.context.fleet.outermost

    def open(self, site: Site, stored: dict[str, bytes]) -> IncidentsProcessor:
        return IncidentsProcessor(site, self.context.fleet, stored)

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        digest = blake2s(message.value, digest_size=8).digest()
        by_group: dict[str, Delivered] = {}
        for record in _decode(message.value):
            if record.site not in by_group:
                by_group[record.site] = Delivered(digest, [])
                work[record.site].append(by_group[record.site])
            by_group[record.site].records.append(record)
            if record.alert and record.alert.reason == STALE and record.site in self.context.fleet.groups:
                self._last_stale_at_s[record.site] = time.monotonic()

    async def tick(self) -> None:
        now_s = time.monotonic()
        work: Work = {}
        for name in self.context.fleet.groups:
            processor = self.processor_of(name)
            first_at_s = self._first_stale_at_s.pop(name, now_s)
            if not (processor and processor.has_unsettled_stale):
                continue
            if now_s - self._last_stale_at_s.get(name, first_at_s) >= SETTLE_S or now_s - first_at_s >= MAX_SETTLE_S:
                work[name] = [StaleSettled(int(time.time()))]
            else:
                self._first_stale_at_s[name] = first_at_s
        if work:
            await self.commit(await self.compute(work, 0))

    async def orphans(self) -> list[Struct]:
        """Ends the incidents of a group that was removed or put into another, or whose stored state was replaced."""
        resolved: list[Struct] = []
        for incident in await self.context.health.retry(self.context.journal.firing_incidents):
            task = self.task_of(incident.group)
            if task is None or incident.group in task.failures:
                continue
            processor = self.processor_of(incident.group)
            if processor is None or incident.id not in {one.id for one in processor.view().incidents}:
                now = to_datetime(int(time.time()))
                message = "Withdrawn: the settings or the stored readings were changed."
                resolved.append(msgspec.structs.replace(incident, state="resolved", time=now, message=message))
        return resolved
