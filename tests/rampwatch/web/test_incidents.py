import csv
import io
import json
from itertools import islice

import pytest

from tests.support.servers import wait_for
from tests.support.web import MARKUP, act, alerts, call, event_stream, hourly, incidents, storm_mw

FORMULA = '=HYPERLINK("http://example.invalid", "a,b")\nsecond line'


def open_incident(worker, site, **wanted):
    return wait_for(lambda: [i for i in incidents(worker, group=site, state="firing", **wanted) if i["alerts"]], site)[
        0
    ]


def test_a_storm_is_one_incident_in_the_list_and_in_the_event_stream(storm_worker):
    rise, fall = incidents(storm_worker)
    assert [(i["group"], i["kind"], i["direction"]) for i in (rise, fall)] == [
        ("fleet", "ramp", "up"),
        ("fleet", "ramp", "down"),
    ]
    assert rise["change_mw"] == pytest.approx(sum(storm_mw(farm, 12) - storm_mw(farm, 11) for farm in range(60)))
    assert incidents(storm_worker, state="resolved") == [fall]
    assert incidents(storm_worker, group="east") == incidents(storm_worker, kind="data") == []
    with event_stream(storm_worker, "?after=0") as events:
        first = next(event["data"] for event in events if event["event"] == "incident")
    assert (first["id"], first["state"]) == (fall["id"], "firing")


def test_an_incidents_report_has_its_records_and_alerts(storm_worker):
    for incident in incidents(storm_worker):
        report = storm_worker.get(f"/api/incidents/{incident['id']}")
        assert (report["records"][0]["state"], report["records"][-1]["state"]) == ("firing", incident["state"])
        assert {alert["id"] for alert in report["alerts"]} == set(incident["alerts"])


def test_a_group_answers_wherever_a_site_does(storm_worker):
    total_mw = sum(storm_mw(farm, 12) for farm in range(30, 60))
    west = storm_worker.get("/api/sites/west")
    assert (west["summary"]["is_group"], west["summary"]["power_mw"]) == (True, total_mw)
    assert (len(west["power"]), west["summary"]["coverage"]) == (13, 1)
    assert storm_worker.stats("west")["slots"]
    assert alerts(storm_worker, site="west", kind="ramp")[0]["direction"] == "up"
    history = storm_worker.get("/api/sites/west/history?from=2025-06-01T12:00:00Z&to=2025-06-02T00:00:00Z")
    assert [reading["power_mw"] for reading in history["readings"]] == [total_mw]
    groups = {group["group"]: group for group in storm_worker.get("/api/groups")}
    assert (groups["fleet"]["members"], len(groups["fleet"]["signs"])) == (["east", "west"], 60)
    assert "each site" in storm_worker.request("/api/sites/west/readings", 5)[1]


def test_acknowledging_an_incident_covers_its_alerts_and_is_logged_as_text(fleet_worker):
    fleet_worker.post(hourly("farm-400", [50, 10]))
    incident = open_incident(fleet_worker, "farm-400")
    assert incident["unacknowledged_alerts"] == 1
    act(fleet_worker, "incidents", incident, "acknowledge", who=MARKUP, note=FORMULA)
    again = act(fleet_worker, "incidents", incident, "acknowledge", who="Bo")
    assert (again["acknowledged_by"], again["acknowledged_note"]) == (MARKUP, FORMULA)
    assert "unacknowledged_alerts" not in again
    assert [alert["acknowledged_by"] for alert in alerts(fleet_worker, site="farm-400")] == [MARKUP]

    log = fleet_worker.get(f"/api/audit?subject={incident['id']}")
    assert [(entry["who"], entry["action"], entry["note"]) for entry in log] == [
        ("Bo", "acknowledge", ""),
        (MARKUP, "acknowledge", FORMULA),
    ]
    reply = call(fleet_worker, "GET", f"/api/audit.csv?subject={incident['id']}")
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert (reply.headers["Content-Type"], rows[1]["note"]) == ("text/csv; charset=utf-8", f"'{FORMULA}")


def test_shelving_an_incident_does_not_hide_one_in_the_other_direction(fleet_worker):
    fleet_worker.post(hourly("farm-401", [50, 10]))
    fall = open_incident(fleet_worker, "farm-401")
    assert act(fleet_worker, "incidents", fall, "shelve", duration="1h", who="Ann")["shelved_by"] == "Ann"
    assert "shelved_until" not in act(fleet_worker, "incidents", fall, "unshelve")
    act(fleet_worker, "incidents", fall, "shelve", duration="1h")
    with event_stream(fleet_worker) as events:
        fleet_worker.post(hourly("farm-401", [60], 2))
        (rise,) = islice((e["data"] for e in events if e["data"].get("group") and e["data"]["direction"] == "up"), 1)
    listed = {incident["id"]: incident for incident in incidents(fleet_worker, group="farm-401")}
    assert "shelved_until" not in listed[rise["id"]]


def test_an_outage_is_planned_listed_logged_and_cancelled(fleet_worker):
    asked = {"from": "2025-06-01T10:00:00+02:00", "to": "2025-06-01T12:00:00Z", "available_mw": 20, "note": MARKUP}
    status, text = fleet_worker.request("/api/sites/farm-402/outages", asked | {"who": "Ann"})
    outage = json.loads(text)
    assert (status, outage["from"], outage["note"]) == (200, "2025-06-01T08:00:00Z", MARKUP)
    assert wait_for(lambda: fleet_worker.get("/api/sites/farm-402/outages"), "the outage") == [outage]
    assert fleet_worker.get("/api/sites/farm-402")["outages"] == [outage]
    assert "capacity" in fleet_worker.request("/api/sites/farm-402/outages", asked | {"available_mw": 101})[1]

    assert call(fleet_worker, "DELETE", f"/api/sites/farm-402/outages/{outage['id']}", {"who": "Bo"}).status == 200
    wait_for(lambda: not fleet_worker.get("/api/sites/farm-402/outages"), "the cancellation")
    log = fleet_worker.get("/api/audit?subject=farm-402")
    assert [(entry["who"], entry["action"]) for entry in log] == [("Bo", "cancel_outage"), ("Ann", "outage")]
