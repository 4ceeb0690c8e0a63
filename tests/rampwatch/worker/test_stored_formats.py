"""What each released format stored still opens whole. A fixture is never changed; a new format gets a new folder.

`redis.json.gz` holds every key's DUMP after `RECORDS[:STORED]`, wind forecasts for all of them and an acknowledgement.
`replies.json` is what the monitor then answered. `south.jsonl.gz` is an export. From format 2 on there are a group,
an outage, and the archive as `archive.sqlite.gz`.
"""

import base64
import gzip
import json
import shutil
from pathlib import Path

import pytest

from tests.support.archive import archived, history
from tests.support.command import run
from tests.support.monitor import Worker, gusty_readings
from tests.support.ramps import flattened, statistics_by_pandas
from tests.support.servers import wait_for

FORMATS = sorted((Path(__file__).parents[2] / "fixtures").glob("format_*"))
RECORDS = gusty_readings(270)
STORED = 260
# A ramp is under way when the state is stored.
RECORDS[STORED - 1]["power_mw"] = (RECORDS[STORED - 2]["power_mw"] + 50) % 100


def worker_for(fixture, folder, **settings):
    shutil.copy(fixture / "plant.toml", folder)
    return Worker(folder, (fixture / "sites.toml").read_text(), **settings)


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda folder: folder.name)
def test_a_monitor_carries_on_from_stored_state(fixture, tmp_path, redis_server):
    for key, dump in json.loads(gzip.decompress((fixture / "redis.json.gz").read_bytes())).items():
        redis_server.client().restore(key, 0, base64.b64decode(dump))
    before = json.loads((fixture / "replies.json").read_text())
    if has_archive := (fixture / "archive.sqlite.gz").exists():
        (tmp_path / "past.sqlite").write_bytes(gzip.decompress((fixture / "archive.sqlite.gz").read_bytes()))

    with worker_for(fixture, tmp_path, redis=redis_server.url, archive="sqlite:///past.sqlite") as worker:
        acknowledged = {alert["id"]: alert.get("acknowledged_at") for alert in worker.get("/api/alerts")}
        assert acknowledged.items() >= before["acknowledged"].items()
        assert worker.get("/api/sites/north")["stores"] == before["stores"]
        if has_archive:
            assert [incident["id"] for incident in worker.get("/api/incidents?state=firing")] == before["incidents"]
            assert worker.get("/api/sites/south/outages") == before["outages"]
            assert worker.get("/api/audit") == before["audit"]
            assert len(archived(worker, "both")) == worker.stats("both")["readings"] == STORED

        def answered():
            site = worker.get("/api/sites/north")
            return site["forecast"]["issued_at"] == site["setpoint"]["issued_at"] == RECORDS[STORED]["time"] and site

        worker.post(RECORDS[STORED : STORED + 1])
        site = wait_for(answered, "a forecast and a set-point", 120)
        assert (site["forecast"]["origin"], site["setpoint"]["mode"]) == ("mgmn", "plan")
        assert site["setpoint"]["reason"] != "start"
        medians_mw = [lead["p50_mw"] for lead in site["forecast"]["leads"]]
        assert medians_mw == pytest.approx(before["next_medians_mw"], abs=0.01)
        expected = statistics_by_pandas(RECORDS[: STORED + 1], timezone="Europe/Dublin")
        assert flattened(worker.stats()) == pytest.approx(expected)

        powers_mw = [record["power_mw"] for record in RECORDS[: STORED + 1]]
        wait_for(lambda: archived(worker) == powers_mw, "the stored readings in the archive")
        in_archive = {
            alert["id"] for site in worker.get("/api/sites") for alert in history(worker, site["site"])["alerts"]
        }
        assert in_archive >= {alert_id for alert_id, time in before["acknowledged"].items() if time}


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda folder: folder.name)
def test_a_backup_is_imported(fixture, tmp_path):
    (backup := tmp_path / "south.jsonl").write_bytes(gzip.decompress((fixture / "south.jsonl.gz").read_bytes()))
    worker = worker_for(fixture, tmp_path, agents=["ramps"])
    assert run("import", backup, "--config", worker.config).returncode == 0
    with worker:
        expected = statistics_by_pandas(RECORDS[:100], timezone="Europe/Dublin")
        assert flattened(worker.stats("south")) == pytest.approx(expected)
        wait_for(lambda: len(archived(worker, "south")) == 100, "the imported readings in the archive")
        if (fixture / "archive.sqlite.gz").exists():
            doubled = [record | {"power_mw": 2 * record["power_mw"]} for record in RECORDS[:100]]
            assert flattened(worker.stats("both")) == pytest.approx(
                statistics_by_pandas(doubled, timezone="Europe/Dublin")
            )
