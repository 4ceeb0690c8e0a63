"""A fleet in Redis, made of copies of one site. Training thousands would take hours, and copies cost as much to run."""

import asyncio
from contextlib import closing

import msgspec

from benchmarks.streaming.rig import PARTITIONS, START_S, Rig, wind_powers_mw
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.agents.site import Site
from rampwatch.settings.monitor import load_settings
from rampwatch.streams.archive.database import Database
from rampwatch.streams.archive.writer import mark_copied
from rampwatch.streams.messages.readings import Checked, Inbound, Reading
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.partition_store import PartitionStore
from rampwatch.streams.topics import home_partition
from tests.support.monitor import Worker

STEP_S = 300

Stored = dict[str, tuple[dict[str, bytes], bytes]]


def trained_site(readings: int) -> Stored:
    """By agent, the fields and the view of a site on 5-minute steps with that many readings."""
    site = Site(name="s0", capacity_mw=100, step="5min")  # type: ignore[call-arg]
    ramps = RampsProcessor(site, {})
    forecast = ForecastProcessor(site, {})
    # Backwards, so that it ends at half power, from which it can ramp either way.
    powers_mw = reversed(wind_powers_mw(0, readings, STEP_S))
    history = Inbound("s0", [], [Reading(START_S + n * STEP_S, power_mw) for n, power_mw in enumerate(powers_mw)])
    forecast.learn_history([output for output in ramps.take([history]) if isinstance(output, Checked)])
    return {
        agent: (
            {name: value for name, value in processor.changes().items() if value is not None},
            msgspec.json.encode(processor.view()),
        )
        for agent, processor in (("ramps", ramps), ("forecast", forecast))
    }


def store_copies(rig: Rig, stored: Stored, sites: int) -> None:
    async def store() -> None:
        async with connect(rig.redis.url, namespace=rig.namespace.name) as redis:
            for agent, (fields, view) in stored.items():
                stores = [PartitionStore(redis, agent, partition) for partition in range(PARTITIONS)]
                await asyncio.gather(*(store.claim() for store in stores))
                for name in (f"s{number}" for number in range(sites)):
                    await stores[home_partition(name, PARTITIONS)].commit({name: fields}, {name: view}, {}, [])

    asyncio.run(store())


def skip_copy_to_archive(worker: Worker, sites: int) -> None:
    """A new archive first copies all that Redis holds. That happens once, and is no part of a round."""
    database = Database(load_settings(worker.config).archive_location)
    with closing(database), database.transaction(writes=True) as connection:
        for number in range(sites):
            mark_copied(connection, f"s{number}", is_copied=True, is_history_copied=True)
