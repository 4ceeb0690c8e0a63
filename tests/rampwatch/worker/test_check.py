import json

from tests.support.command import run
from tests.support.monitor import ONE_SITE, Worker
from tests.support.servers import free_port

FROM_FILE = ONE_SITE + 'source = { type = "file", path = "north.csv" }\n'


def check(folder, sites=ONE_SITE, **settings):
    result = run("check", Worker(folder, sites, **settings).config, "--json")
    return result.returncode, json.loads(result.stdout)


def test_it_gives_each_source_s_newest_reading_and_changes_nothing(tmp_path, redis_server):
    (tmp_path / "north.csv").write_text("time,power_mw\n2025-01-01T00:00Z,4\n2025-01-01T01:00Z,7.5\n")
    for settings in ({}, {"redis": redis_server.url}):
        returncode, report = check(tmp_path, FROM_FILE, **settings)
        assert (returncode, report["ok"]) == (0, True)
        assert report["sources"] == {"north": {"time": "2025-01-01T01:00:00Z", "power_mw": 7.5}}
    assert (redis_server.client().keys(), (tmp_path / "rampwatch-data").exists()) == ([], False)
    assert "source of north: 7.5 MW at 2025-01-01T01:00:00Z" in run("check", Worker(tmp_path, FROM_FILE).config).stdout


def test_it_names_everything_that_fails(tmp_path):
    closed = f"127.0.0.1:{free_port()}"
    servers = {"redis": f"redis://:secret@{closed}", "archive": f"postgresql://user:secret@{closed}/past"}
    returncode, report = check(tmp_path, FROM_FILE, **servers)
    assert (returncode, report["ok"], "secret" in json.dumps(report)) == (2, False, False)
    assert "north.csv" in report["sources"]["north"]["error"]
    assert all(closed in report["servers"][name]["error"] for name in servers)


def test_bad_settings_are_json_too(tmp_path):
    returncode, report = check(tmp_path, archive="mysql://host/past")
    assert (returncode, report["ok"], "archive: write it like" in report["error"]) == (2, False, True)
