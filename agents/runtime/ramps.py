"""The ramps agent, live. It is quick enough to run on the event loop, so an alert waits for nothing else."""

import time
from collections.abc import Iterator

import msgspec
from msgspec import Struct

from rampwatch.agents.ramps.processor import RampsProcessor, Silence
from rampwatch.agents.runtime.runner import Runner, Work
from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.bus import Message
from rampwatch.streams.messages.decode import decode
from rampwatch.streams.messages.readings import Inbound

_decode_rerouted = msgspec.msgpack.Decoder(list[Inbound]).decode


class RampsRunner(Runner):
    name = "ramps"
    topics = (topics.GENERATION, topics.WEATHER, topics.REROUTED)

    def open(self, site: Site, stored: dict[str, bytes]) -> RampsProcessor:
        return RampsProcessor(site, stored)

    def learn(self, site: Site, processor: RampsProcessor, history: Iterator[Inbound]) -> None:
        for inbound in history:
            processor.take([inbound])

    def unpack(self, message: Message, work: Work, outputs: list[Struct]) -> None:
        if message.topic == topics.REROUTED:
            records = _decode_rerouted(message.value)
        else:
            records, rejected = decode(message.topic, message.value, self.context.sites, time.time())
            outputs += rejected
        for inbound in records:
            if topics.home_partition(inbound.site, self.context.bus.partitions) == message.partition:
                work[inbound.site].append(inbound)
            else:
                outputs.append(inbound)

    async def compute(self, work: Work, waited_s: float) -> dict[str, list[Struct]]:
        return {site: self.processor_of(site).take(records) for site, records in work.items()}

    def resets_silence(self, records: list[Inbound]) -> bool:
        return any(inbound.readings for inbound in records)

    async def tick(self) -> None:
        now_s = time.monotonic()
        silent = {}
        for task in self.tasks.values():
            for site, last_record_at_s in task.last_record_at_s.items():
                limit_s = self.context.sites[site].silence_limit_s
                if now_s - last_record_at_s > limit_s and not task.views[site].stale:  # type: ignore[attr-defined]
                    silent[site] = [Silence(int(time.time()), limit_s)]
        if silent:
            await self.commit(await self.compute(silent, 0))
