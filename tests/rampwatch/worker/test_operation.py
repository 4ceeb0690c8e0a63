"""One embedded monitor, changed while it runs. Each test has sites of its own, and leaves the monitor ready."""

import json
import resource
import signal

import pandas as pd
import psutil
import pytest

from tests.support.archive import archived, history, wait_until_archived
from tests.support.command import run
from tests.support.monitor import Worker, gusty_readings
from tests.support.ramps import flattened, statistics_by_pandas
from tests.support.servers import free_port, wait_for

NAMES = ("kept", "corrected", "partner", "old", "removed", "worked_on", "disk", "early")
SITES = "".join(f'[sites.{name}]\ncapacity_mw = 100\nstep = "1h"\n' for name in NAMES)
SITES += '[sites.stepped]\ncapacity_mw = 100\nstep = "15min"\n'
SITES += '[groups.pair]\nmembers = ["corrected", "partner"]\n'


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    with Worker(tmp_path_factory.mktemp("worker"), SITES, options=["--log-format", "json"], agents=["ramps"]) as worker:
        yield worker


def messages(worker):
    return [json.loads(line)["message"] for line in worker.log.splitlines()]


def feed(worker, site, records):
    count = worker.stats(site)["readings"] + len(records)
    worker.post([record | {"site": site} for record in records])
    worker.wait_for_readings(count, site)


def edit(worker, old, new):
    text = worker.config.read_text()
    assert old in text
    worker.config.write_text(text.replace(old, new, 1))


def reload(worker, outcome="reloaded the settings"):
    """The line of the log that tells of the outcome."""
    seen = len(messages(worker))
    worker.process.send_signal(signal.SIGHUP)
    return wait_for(lambda: [line for line in messages(worker)[seen:] if outcome in line], outcome)[0]


def newest_action(worker, action):
    return wait_for(lambda: [entry for entry in worker.get("/api/audit") if entry["action"] == action], action)[0]


def embedded_server(worker):
    [server] = [child for child in psutil.Process(worker.process.pid).children(True) if "valkey" in child.name()]
    return server


def test_a_reload_adds_a_site_with_its_history_and_keeps_the_others(worker):
    records = gusty_readings(120)
    feed(worker, "kept", records[:60])
    pd.DataFrame(records[:100]).assign(site="added").to_csv(worker.config.with_name("past.csv"), index=False)
    edit(worker, "[sites.kept]", '[sites.added]\ncapacity_mw = 100\nstep = "1h"\nhistory = "past.csv"\n[sites.kept]')
    assert reload(worker) == "reloaded the settings: sites added: added"

    worker.wait_for_readings(100, "added")
    feed(worker, "added", records[100:])
    feed(worker, "kept", records[60:])
    for site in ("added", "kept"):
        assert flattened(worker.stats(site)) == pytest.approx(statistics_by_pandas(records))
        wait_until_archived(worker, site, records)
    assert newest_action(worker, "reload")["detail"] == "sites added: added"


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("[sites.bad]\ncapacity_mw = -1\n", "capacity_mw"),
        ("[sites.bad\n", "line"),
        ('[sites.bad]\ncapacity_mw = 1\nhistory = "CONFIG"\n', "monitor-"),
        ('[sites.bad]\ncapacity_mw = 1\n[iec104]\nlisten = "127.0.0.1:PORT"\n', "iec104"),
    ],
)
def test_bad_settings_are_refused_and_the_old_ones_stay(worker, addition, cause):
    good = worker.config.read_text()
    worker.config.write_text(good + addition.replace("PORT", str(worker.port)).replace("CONFIG", worker.config.name))
    assert cause in reload(worker, "are refused")
    worker.config.write_text(good)
    wait_for(lambda: worker.request("/api/sites/bad")[0] == 404, "the old settings")
    worker.wait_until_ready()


def test_a_new_address_waits_for_a_restart(worker):
    good = worker.config.read_text()
    edit(worker, f":{worker.port}", f":{free_port()}")
    assert "a change of http takes a restart" in reload(worker, "restart")
    worker.config.write_text(good)
    worker.wait_until_ready()


def test_a_correction_of_any_age_reaches_the_statistics_and_the_archive_and_raises_no_alert(worker, tmp_path):
    right = gusty_readings(400, seed=1)
    wrong = [dict(record) for record in right]
    partner = gusty_readings(400, seed=4)
    sums = [{**one, "power_mw": one["power_mw"] + other["power_mw"]} for one, other in zip(right, partner, strict=True)]
    # At the end of a day long ago, just too late for a revision, and in time for one.
    positions = (47, 345, 390)
    for position in positions:
        wrong[position]["power_mw"] = (right[position]["power_mw"] + 50) % 100
    worker.post(
        [record | {"site": "partner"} for record in partner[:-1]] + [r | {"site": "corrected"} for r in wrong[:-1]]
    )
    worker.wait_for_readings(399, "pair")
    wait_for(lambda: len(archived(worker, "pair")) == 399, "the group in the archive")
    alerts = {name: history(worker, name)["alerts"] for name in ("corrected", "pair")}
    pd.DataFrame([right[position] for position in positions]).drop(columns="site").to_csv(
        tmp_path / "fix.csv", index=False
    )

    result = run("correct", tmp_path / "fix.csv", "--config", worker.config, "--site", "corrected", "--note", "meter")
    assert (result.returncode, "Corrected 3 step(s)" in result.stderr) == (0, True), result.stderr
    assert flattened(worker.stats("corrected")) == pytest.approx(statistics_by_pandas(right[:-1]))
    wait_until_archived(worker, "corrected", right[:-1])
    past = history(worker, "corrected")
    assert [past["readings"][47][key] for key in ("power_mw", "first_power_mw")] == [
        right[47]["power_mw"],
        wrong[47]["power_mw"],
    ]
    assert newest_action(worker, "correct").items() >= {"subject": "corrected", "note": "meter"}.items()
    feed(worker, "partner", partner[-1:])
    feed(worker, "corrected", right[-1:])
    worker.wait_for_readings(400, "pair")
    for name, expected in (("corrected", right), ("pair", sums)):
        assert flattened(worker.stats(name)) == pytest.approx(statistics_by_pandas(expected))
        wait_until_archived(worker, name, expected)
        assert [alert for alert in history(worker, name)["alerts"] if alert["time"] < right[-1]["time"]] == alerts[name]


@pytest.mark.parametrize(("old", "new", "reloads_first"), [("old", "new", False), ("early", "late", True)])
def test_a_renamed_site_keeps_its_statistics_and_its_past(worker, old, new, reloads_first):
    records = gusty_readings(200, seed=2)
    feed(worker, old, records[:150])
    edit(worker, f"[sites.{old}]", f"[sites.{new}]")
    if reloads_first:
        reload(worker)
    feed(worker, new if reloads_first else old, records[150:160])
    assert run("site", "rename", old, new, "--config", worker.config).returncode == 0
    if not reloads_first:
        reload(worker)
    feed(worker, new, records[160:])
    assert flattened(worker.stats(new)) == pytest.approx(statistics_by_pandas(records))
    wait_until_archived(worker, new, records)
    assert {alert["site"] for alert in history(worker, new)["alerts"]} == {new}


def test_a_removed_site_leaves_its_past_and_no_firing_alert(worker):
    records = gusty_readings(30)
    records[-1]["power_mw"] = (records[-2]["power_mw"] + 50) % 100
    feed(worker, "removed", records)
    assert wait_for(lambda: worker.get("/api/alerts?site=removed&state=firing"), "an alert")
    refused = run("site", "rename", "stepped", "removed", "--config", worker.config)
    assert refused.returncode == 2
    edit(worker, '[sites.removed]\ncapacity_mw = 100\nstep = "1h"\n', "")
    reload(worker)
    assert run("site", "remove", "removed", "--config", worker.config).returncode == 0
    wait_until_archived(worker, "removed", records)
    # It is withdrawn by the wall clock, so in the last day.
    wait_for(lambda: "resolved" in worker.request("/api/sites/removed/history")[1], "the alert to end")
    again = run("site", "remove", "removed", "--config", worker.config)
    assert (again.returncode, "nothing is stored under 'removed'" in again.stderr) == (2, True)


def test_a_longer_step_keeps_the_past(worker):
    records = gusty_readings(600, step="15min", seed=3)
    feed(worker, "stepped", records)
    edit(worker, '"15min"', '"1h"')
    assert reload(worker).endswith("sites changed: stepped")
    frame = pd.DataFrame(records).astype({"time": "datetime64[ns, UTC]"})
    hourly = frame.resample("1h", on="time")["power_mw"].mean()
    expected = [{"time": f"{time:%Y-%m-%dT%H:%M:%SZ}", "power_mw": power_mw} for time, power_mw in hourly.items()]
    expected += gusty_readings(3, site="stepped", start="2025-01-07T06:00Z")
    worker.post(expected[-3:])
    wait_for(lambda: worker.stats("stepped")["last_time"] == expected[-1]["time"], "the next hour")
    assert flattened(worker.stats("stepped")) == pytest.approx(statistics_by_pandas(expected))
    wait_until_archived(worker, "stepped", records + expected[-3:])


def test_planned_work_raises_no_incident_but_a_trip_during_it_does(worker):
    times = pd.date_range("2025-01-01T00:00Z", periods=14, freq="1h").strftime("%Y-%m-%dT%H:%M:%SZ")
    powers_mw = [90, 91, 90, 92, 50, 49.5, 50, 90, 91, 90, 50, 49.5, 9, 9.5]
    for start, end in ((4, 7), (10, 13)):
        outage = {"from": times[start], "to": times[end], "available_mw": 50, "note": "<b>blades</b>", "who": "Ana"}
        assert worker.request("/api/sites/worked_on/outages", outage)[0] in (200, 201)
    feed(worker, "worked_on", [{"time": time, "power_mw": mw} for time, mw in zip(times, powers_mw, strict=True)])
    incidents = wait_for(lambda: history(worker, "worked_on")["incidents"], "an incident")
    assert incidents[0]["time"] == times[12]
    assert newest_action(worker, "outage").items() >= {"who": "Ana", "note": "<b>blades</b>"}.items()


def test_the_embedded_redis_is_started_again_after_a_crash_and_after_a_full_disk(worker):
    records = gusty_readings(30, site="disk")
    feed(worker, "disk", records[:10])
    embedded_server(worker).kill()
    wait_for(lambda: sum("embedded Redis runs" in line for line in messages(worker)) == 2, "a restart")
    worker.wait_until_ready()
    feed(worker, "disk", records[10:20])

    # A limit on the size of files fails a write as a full disk does, and needs no privilege.
    unlimited = (resource.RLIM_INFINITY, resource.RLIM_INFINITY)
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (900_000, resource.RLIM_INFINITY))
    resource.prlimit(embedded_server(worker).pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert worker.request("/api/readings", records[20:])[0] == 503
    wait_for(lambda: "is full" in worker.request("/healthz")[1], "the cause")
    assert (worker.request("/healthz")[0], worker.request("/readyz")[0]) == (503, 503)

    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, unlimited)
    worker.wait_until_ready()
    feed(worker, "disk", records[20:])
    assert flattened(worker.stats("disk")) == pytest.approx(statistics_by_pandas(records))
    wait_until_archived(worker, "disk", records)


def test_each_line_of_the_log_is_json_with_its_time(worker):
    lines = [json.loads(line) for line in worker.log.splitlines()]
    assert all(pd.Timestamp(line["time"]).tzname() == "UTC" and line["level"] for line in lines)
    assert ("starts" in lines[0]["message"], "9 site(s)" in lines[1]["message"]) == (True, True)
