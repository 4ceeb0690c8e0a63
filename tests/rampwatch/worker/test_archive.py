"""The archive behind a running worker."""

import asyncio
from contextlib import AsyncExitStack

import pandas as pd
import pytest
from msgspec import json, msgpack

import rampwatch
from rampwatch.agents.runtime.partition_task import AgentContext
from rampwatch.service.fleet import FleetService
from rampwatch.service.status import WorkerStatus
from rampwatch.settings.monitor import load_settings
from rampwatch.streams import topics
from rampwatch.streams.archive.database import PASSWORD_VARIABLE
from rampwatch.streams.bus import Outgoing
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.readings import Checked, CheckedReading
from rampwatch.streams.redis.connection import connect
from rampwatch.streams.redis.inbox import Inbox
from rampwatch.streams.redis.journal import Journal
from rampwatch.streams.times import DAY_S, to_datetime
from rampwatch.worker import archive
from tests.support.archive import history, wait_until_archived
from tests.support.monitor import Worker, gusty_readings
from tests.support.postgres import PASSWORD, PostgresServer
from tests.support.servers import wait_for


def test_alerts_go_on_while_the_archive_is_down_and_it_then_equals_a_replay(tmp_path, redis_server):
    records = gusty_readings(120)
    records[79]["power_mw"] = (records[78]["power_mw"] + 50) % 100
    with PostgresServer() as postgres:
        settings = {"archive": postgres.new_database(), "redis": redis_server.url}
        with Worker(tmp_path, env={PASSWORD_VARIABLE: PASSWORD}, **settings) as worker:
            worker.post(records[:40])
            wait_for(lambda: len(history(worker)["forecasts"]) == 40, "the first forecasts")

            postgres.stop()
            worker.post(records[40:80])
            worker.wait_for_readings(80)
            [alert, *_] = wait_for(lambda: worker.get("/api/alerts?state=firing&kind=ramp"), "an alert")
            assert worker.request(f"/api/alerts/{alert['id']}/acknowledge", {"who": "Ana", "note": "seen"})[0] == 200
            status, text = worker.request("/api/audit")
            assert (status, "cannot be used" in text, worker.request("/readyz")[0]) == (503, True, 200)
            wait_for(lambda: "waits in Redis" in worker.log, "a warning")
            assert "rampwatch_archive_backlog_bytes" in worker.request("/metrics")[1]

            postgres.start()
            worker.post(records[80:])
            wait_for(lambda: len(history(worker)["forecasts"]) == 120, "the archive to catch up")
            wait_until_archived(worker, "north", records)
            replayed = rampwatch.replay(pd.DataFrame(records), capacity_mw=100).alerts
            in_archive = [
                (each["id"], each["state"]) for each in history(worker)["alerts"] if each["kind"] != "forecast"
            ]
            assert sorted(in_archive) == sorted(zip(replayed["id"], replayed["state"], strict=True))
            assert [(entry["who"], entry["subject"]) for entry in worker.get("/api/audit")] == [("Ana", alert["id"])]
            assert (worker.stop(), "the archive works again" in worker.log, PASSWORD in worker.log) == (0, True, False)


@pytest.fixture
async def archiver_for(tmp_path, redis_server):
    """Gives a worker's status and archiver, and a way to start its jobs, with no agents."""
    async with AsyncExitStack() as stack:

        def make(folder="a", **keys):
            settings = load_settings(Worker(tmp_path / folder, redis=redis_server.url, **keys).config)
            redis = connect(redis_server.url)
            stack.push_async_callback(redis.aclose)
            status = WorkerStatus(settings)
            archiver = archive.Archiver(status, redis)
            context = AgentContext(settings.sites, redis, Inbox(redis, (), 1), Journal(redis, 1), status.health, None)
            status.service = FleetService(settings, context, archiver.service)

            def start(job):
                task = asyncio.create_task(job)
                stack.push_async_callback(asyncio.wait, [task])
                stack.callback(task.cancel)

            return status, archiver, start

        yield make


def outputs_of_day(day):
    checked = Checked("north", [], [CheckedReading(day * DAY_S, float(day), 100.0, float(day))])
    forecast = Forecast("north", to_datetime(day * DAY_S), "mgmn", [])
    return [
        Outgoing(topics.CHECKED, None, msgpack.encode([checked])),
        Outgoing(topics.FORECASTS, None, json.encode(forecast)),
    ]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def days_archived(archiver, expected):
    """Waits for these days of readings and of forecasts."""
    async with asyncio.timeout(60):
        while True:
            past = await archiver.service.history("north", 0, 100 * DAY_S)
            found = [each.power_mw for each in past.readings], [each.issued_at.day - 1 for each in past.forecasts]
            if found == expected:
                return True


async def test_a_damaged_entry_is_passed_over_and_old_records_expire(archiver_for, caplog):
    status, archiver, start = archiver_for(retention="3d", forecast_retention="1d")
    for day in range(1, 7):
        await archiver.queue.add(outputs_of_day(day))
        await archiver.queue.add([Outgoing(topics.ALERTS, "north", b"{")])
    start(archiver.write(status.service))
    assert await days_archived(archiver, ([3, 4, 5, 6], [5, 6]))
    assert caplog.text.count("is left out") == 6


async def test_only_forecasts_are_left_out_once_too_much_waits(archiver_for):
    status, archiver, start = archiver_for(archive_queue_mb=0.0001)
    await archiver.queue.add(outputs_of_day(1))
    start(archiver.watch_backlog())
    await until(lambda: status.warnings)
    await archiver.queue.add(outputs_of_day(2))
    start(archiver.write(status.service))
    assert await days_archived(archiver, ([1, 2], [1]))
    await until(lambda: not status.warnings)


async def test_a_worker_warns_if_another_writes_to_a_different_archive(archiver_for, monkeypatch):
    monkeypatch.setattr(archive, "COMPARE_EVERY_S", 1)
    workers = [archiver_for(folder) for folder in ("a", "a", "b")]
    status, writer, start = workers[0]
    start(writer.write(status.service))
    for _, archiver, _ in workers:
        start(archiver.watch_sharing())
    await until(lambda: workers[2][0].warnings)
    assert [list(status.warnings) for status, _, _ in workers] == [[], [], ["archive sharing"]]
