"""A worker that archives to a real PostgreSQL, which goes away for a while."""

import pandas as pd

import rampwatch
from rampwatch.streams.archive.database import PASSWORD_VARIABLE
from tests.support.archive import archived, history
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
            assert archived(worker) == [record["power_mw"] for record in records]
            replayed = rampwatch.replay(pd.DataFrame(records), capacity_mw=100).alerts
            in_archive = [
                (each["id"], each["state"]) for each in history(worker)["alerts"] if each["kind"] != "forecast"
            ]
            assert sorted(in_archive) == sorted(zip(replayed["id"], replayed["state"], strict=True))
            assert [(entry["who"], entry["subject"]) for entry in worker.get("/api/audit")] == [("Ana", alert["id"])]
            assert (worker.stop(), "the archive works again" in worker.log, PASSWORD in worker.log) == (0, True, False)
