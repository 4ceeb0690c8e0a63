"""The ramps agent, live. It is quick enough to run on the event loop, so an alert waits for nothing else."""

import time
from collections.abc import Iterator

import msgspec
from msgspec import Struct

from rampwatch.agents.ramps.processor import Held, RampsProcessor, Silence
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.agents.runtime.runner import History, Runner, Work
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.bus import Message
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.decode import decode
from rampwatch.streams.messages.readings import Inbound

# A site that may be silent, as a solar one is at night, is asked again after this long.
ASK_AGAIN_S = 60

_decode_rerouted = msgspec.msgpack.Decoder(list[Inbound]).decode


class RampsRunner(Runner):
    name = "ramps"
    topics = (topics.GENERATION, topics.WEATHER, topics.REROUTED)

    def __init__(self, context: AgentContext, history: History) -> None:
        super().__init__(context, history)
        self._excused_until_s: dict[str, float] = {}
        self._ticked_at_s = 0.0

    def serves(self, site: Site) -> bool:
        return site.name in self.context.fleet.sites

    def open(self, site: Site, stored: dict[str, bytes]) -> RampsProcessor:
        return RampsProcessor(site, stored, outputs_ramps=self.context.on_outputs is not None)

    def learn(self, site: Site, processor: RampsProcessor, history: Iterator[Inbound]) -> None:
        for inbound in history:
            processor.take([inbound])

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        if message.topic == topics.REROUTED:
            records = _decode_rerouted(message.value)
        else:
            records, rejected = decode(message.topic, message.value, self.context.fleet.sites, time.time())
            outputs += rejected
        for inbound in records:
            if topics.home_partition(inbound.site, self.context.bus.partitions) == message.partition:
                work[inbound.site].append(inbound)
            else:
                outputs.append(inbound)

    def resets_silence(self, records: list[Inbound]) -> bool:
        """Only a newer reading does, since a broker may repeat its last message for ever."""
        newest_s = self.processor_of(records[0].site).newest_s
        return any(reading.time_s > newest_s for inbound in records for reading in inbound.readings)

    def owns_alert(self, alert: Alert) -> bool:
        return self.context.fleet.agent_of(alert) == self.name

    def firing_ids(self, processor: RampsProcessor) -> list[str]:
        return processor.firing_ids()

    async def tick(self) -> None:
        now_s = time.monotonic()
        self._excused_until_s = {site: until_s for site, until_s in self._excused_until_s.items() if until_s > now_s}
        work: Work = {}
        for task in self.tasks.values():
            for name, last_record_at_s in task.last_record_at_s.items():
                site = task.sites[name]
                if now_s - last_record_at_s > site.silence_limit_s:
                    if not task.views[name].stale and name not in self._excused_until_s:  # type: ignore[attr-defined]
                        work[name] = [Silence(int(time.time()), site.silence_limit_s)]
                        self._excused_until_s[name] = now_s + min(ASK_AGAIN_S, site.silence_limit_s)
                elif site.hold_for_s and self._ticked_at_s < last_record_at_s + site.confirm_for_s <= now_s:
                    work[name] = [Held()]
        self._ticked_at_s = now_s
        if work:
            await self.commit(await self.compute(work, 0))
