"""The groups agent, live. Its only use of the clock is to stop waiting for a member."""

import asyncio
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import msgspec
from msgspec import Struct

from rampwatch.agents.groups.arrivals import Waited
from rampwatch.agents.groups.past import add_up_history
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.runner import History, Runner, Work
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.bus import Message
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.groups import MemberReadings
from rampwatch.streams.messages.readings import Inbound

# A step's wait counts from the group's last reading, but readings that keep coming put it off by at most this.
MAX_EXTENSION_S = 25.0

_decode = msgspec.msgpack.Decoder(list[MemberReadings]).decode


@dataclass
class _Wait:
    """The steps up to `time_s` have been pending since `since_s`, by this worker's clock."""

    time_s: int
    since_s: float


class FleetRunner(Runner):
    """For an agent whose processors depend on the settings of every site in their group."""

    def reconfigure(self, context: AgentContext) -> asyncio.Future[None]:
        applied = super().reconfigure(context)
        self.schedule(self._reopen_groups)
        return applied

    async def _reopen_groups(self) -> None:
        for name in self.context.fleet.groups:
            if self.processor_of(name):
                await self.reload(name)


class GroupsRunner(FleetRunner):
    name = "groups"
    topics = (topics.MEMBERS,)

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, self._history_of_group)
        self._history_of_site = history
        self._waits: dict[str, _Wait] = {}
        self._is_release_scheduled = False

    def serves(self, site: Site) -> bool:
        return site.name in self.context.fleet.groups

    def open(self, site: Site, stored: dict[str, bytes]) -> GroupProcessor:
        fleet = self.context.fleet
        return GroupProcessor(fleet.groups[site.name], fleet, stored)

    def learn(self, site: Site, processor: GroupProcessor, history: Iterator[Inbound]) -> None:
        for _ in add_up_history(processor, self.context.fleet, self._history_of_site):
            pass

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        for record in _decode(message.value):
            work[record.site].append(record)

    def resets_silence(self, records: list[MemberReadings]) -> bool:
        return any(record.checked.readings for record in records)

    def owns_alert(self, alert: Alert) -> bool:
        return self.context.fleet.agent_of(alert) == self.name

    def firing_ids(self, processor: GroupProcessor) -> Collection[str]:
        return processor.firing_ids()

    async def compute(self, work: Work, waited_s: float) -> dict[str, list[Struct]]:
        # The subgroups' alerts must be out before the step whose incident they belong to.
        inner_first = sorted(work, key=lambda name: name in self.context.fleet.outermost)
        results = await super().compute({name: work[name] for name in inner_first}, waited_s)
        # A processor takes a backlog a part at a time, so that the other agents' alerts do not wait for it.
        has_more = any(self.processor_of(name).can_advance(Waited(0, 0)) for name in work)
        if has_more and not self._is_release_scheduled:
            self._is_release_scheduled = True
            self.schedule(self._release)
        return results

    async def tick(self) -> None:
        # A member's reading may be among the messages that are waiting.
        if not self._is_release_scheduled:
            self._is_release_scheduled = True
            self.schedule(self._release)

    async def _release(self) -> None:
        """Assess the steps that have waited long enough."""
        self._is_release_scheduled = False
        work: Work = {}
        for task in self.tasks.values():
            for name in task.processors:
                processor = self.processor_of(name)
                waited = self._waited(name, processor, task.last_record_at_s[name])
                if processor.can_advance(waited):
                    work[name] = [waited]
        if work:
            await self.commit(await self.compute(work, 0))

    def _waited(self, name: str, processor: GroupProcessor, last_reading_at_s: float) -> Waited:
        now_s = time.monotonic()
        newest_s = processor.newest_pending_s
        wait = self._waits.pop(name, None)
        if newest_s is None:
            return Waited(0, 0)
        if wait is None or wait.time_s <= (processor.assessed_s or 0):
            wait = _Wait(newest_s, now_s)
        self._waits[name] = wait
        quiet_s = now_s - last_reading_at_s
        overrun_s = now_s - wait.since_s - MAX_EXTENSION_S
        return Waited(newest_s, quiet_s) if quiet_s >= overrun_s else Waited(wait.time_s, overrun_s)

    def _history_of_group(self, name: str) -> Iterator[Inbound] | None:
        """Only whether there is any. `learn` reads the members' side by side."""
        histories = map(self._history_of_site, self.context.fleet.groups[name].signs)
        return next((history for history in histories if history is not None), None)
