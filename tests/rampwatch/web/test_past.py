import io

import pandas as pd

from tests.support.servers import wait_for
from tests.support.web import alerts, call, hourly, incidents, storm_mw

DURING_THE_FALL = "2025-06-01T04:30:00Z"


def test_the_fleet_at_a_past_time_is_what_was_known_then(storm_worker):
    sites = {site["site"]: site for site in storm_worker.get(f"/api/sites?at={DURING_THE_FALL}")}
    totals_mw = [sum(storm_mw(farm, hour) for farm in range(60)) for hour in range(5)]
    fleet = sites["fleet"]
    assert (fleet["last_time"], fleet["power_mw"]) == ("2025-06-01T04:00:00Z", totals_mw[4])
    assert fleet["window_change_mw"] == totals_mw[4] - totals_mw[3]
    assert (sites["farm-00"]["severity"], sites["farm-30"]["severity"]) == ("critical", None)

    (incident,) = incidents(storm_worker, at=DURING_THE_FALL)
    assert (incident["direction"], incident["state"]) == ("down", "firing")
    assert {alert["state"] for alert in alerts(storm_worker, at=DURING_THE_FALL)} == {"firing"}
    assert [i["state"] for i in incidents(storm_worker, at="2025-06-01T11:00:00Z")] == ["resolved"]
    detail = storm_worker.get(f"/api/sites/fleet?at={DURING_THE_FALL}")
    assert [step["power_mw"] for step in detail["power"]] == totals_mw
    assert [alert["state"] for alert in detail["alerts"]] == ["firing"]


def test_before_the_first_reading_and_long_after_the_last_nothing_is_shown_as_current(storm_worker):
    for at, feed in (("2025-05-01T00:00:00Z", "waiting"), ("2025-06-01T20:00:00Z", "stale")):
        assert {site["feed"] for site in storm_worker.get(f"/api/sites?at={at}")} == {feed}


def test_a_past_feed_is_stale_from_the_step_at_which_its_silence_opens_an_incident(fleet_worker):
    fleet_worker.post(hourly("farm-419", [50, 51]))

    def feed(at):
        return fleet_worker.get(f"/api/sites/farm-419?at=2025-06-01T{at}:00Z")["summary"]["feed"]

    wait_for(lambda: feed("03:59") == "ok", "the readings to be archived")
    assert feed("04:00") == "stale"


def test_a_later_revision_does_not_change_the_past(fleet_worker):
    fleet_worker.post(hourly("farm-410", [50, 51, 52, 53]))
    fleet_worker.wait_for_readings(4, "farm-410")
    fleet_worker.post(hourly("farm-410", [55], 1))
    # An offset's `+` is often left unescaped.
    period = "/api/sites/farm-410/history?from=2025-06-01T03:00:00+02:00&to=2025-06-01T02:00:00Z"
    wait_for(lambda: [reading["power_mw"] for reading in fleet_worker.get(period)["readings"]] == [55], "the revision")
    assert fleet_worker.get("/api/sites/farm-410?at=2025-06-01T01:30:00Z")["summary"]["power_mw"] == 51


def test_the_past_has_the_forecast_and_set_point_that_were_issued_then(plant_worker):
    history = plant_worker.get("/api/sites/north/history?from=2020-01-01T00:00:00Z&to=2030-01-01T00:00:00Z")
    assert len(history["readings"]) == 2400
    setpoint = history["setpoints"][0]
    then = plant_worker.get(f"/api/sites/north?at={setpoint['issued_at']}")
    assert then["setpoint"] == setpoint
    assert then["forecast"] in history["forecasts"]
    assert then["forecast"]["issued_at"] == setpoint["issued_at"]
    assert len(plant_worker.get("/api/sites/north?period=7d")["power"]) == 7 * 24 + 1


def test_each_kind_of_record_downloads_as_csv(plant_worker):
    period = "from=2025-04-10T00:00:00Z&to=2025-04-11T00:00:00Z"
    history = plant_worker.get(f"/api/sites/north/history?{period}")
    tables = {}
    for records in history:
        text = call(plant_worker, "GET", f"/api/sites/north/history.csv?{period}&records={records}").text
        tables[records] = pd.read_csv(io.StringIO(text), dtype={"id": str})
    columns = ["time", "power_mw"]
    pd.testing.assert_frame_equal(tables["readings"][columns], pd.DataFrame(history["readings"])[columns])
    assert len(tables["forecasts"]) == sum(len(forecast["leads"]) for forecast in history["forecasts"])
    for records in ("alerts", "incidents", "setpoints"):
        assert tables[records]["id"].tolist() == [record["id"] for record in history[records]] != []
