import json

import pytest

from rampwatch.streams.redis.connection import FORMAT_VERSION
from tests.support.command import run
from tests.support.monitor import Worker, gusty_readings
from tests.support.ramps import flattened, statistics_by_pandas

FORMAT_KEY = "rampwatch:format"
NEWER = FORMAT_VERSION + 1


def test_a_site_moves_from_an_embedded_monitor_to_a_running_one_on_kafka(tmp_path, broker, redis_server):
    records = gusty_readings(400)
    backup = tmp_path / "north.jsonl"
    with Worker(tmp_path / "old", agents=["ramps"]) as old:
        old.post(records[:300])
        old.wait_for_readings(300)
        assert run("export", "--config", old.config, "--site", "north", "--out", backup).returncode == 0
    assert run("export", "--config", old.config, "--out", tmp_path / "stopped.jsonl").returncode == 0
    assert (tmp_path / "stopped.jsonl").stat().st_size == backup.stat().st_size

    with Worker(tmp_path / "new", redis=redis_server.url, agents=["ramps"], **broker.settings) as new:
        assert run("import", backup, "--config", new.config).returncode == 0
        new.post(records[300:])
        new.wait_for_readings(400)
        assert flattened(new.stats()) == pytest.approx(statistics_by_pandas(records))

        refused = run("import", backup, "--config", new.config)
        assert (refused.returncode, "--replace" in refused.stderr, new.stats()["readings"]) == (2, True, 400)
        assert run("import", backup, "--config", new.config, "--replace").returncode == 0
        assert new.stats()["readings"] == 300


HEADER = {"rampwatch_format": 1, "sites": ["north"]}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,power_mw"], "line 1 is not a backup's"),
        ([HEADER | {"rampwatch_format": NEWER}], f"format {NEWER}, which is newer"),
        ([HEADER], "line 2 is damaged or cut short"),
        ([HEADER, {"site": "south", "fields": {}, "views": {}}], "'south' is not in the settings"),
        ([HEADER, {"site": "north", "fields": {"ramps": {"head": "AAAA"}}, "views": {}}], "is damaged"),
    ],
)
def test_a_bad_backup_is_refused_before_anything_is_written(tmp_path, lines, message):
    (tmp_path / "backup.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    result = run("import", tmp_path / "backup.jsonl", "--config", Worker(tmp_path).config)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert not (tmp_path / "rampwatch-data").exists()


def test_newer_state_is_refused_and_left_as_it_is(tmp_path, redis_server):
    client = redis_server.client()
    client.hset(FORMAT_KEY, mapping={"version": NEWER, "partitions": 1})
    worker = Worker(tmp_path, redis=redis_server.url).start(wait=False)
    assert worker.process.wait(60) == 2
    assert f"format {NEWER}, which is newer than this release's {FORMAT_VERSION}; upgrade Rampwatch" in worker.log
    assert client.keys() == [FORMAT_KEY.encode()]
