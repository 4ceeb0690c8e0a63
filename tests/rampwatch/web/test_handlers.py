import json
from urllib.parse import quote

import pytest

from tests.support.servers import wait_for
from tests.support.web import MARKUP, call, hourly, ramp_alert


def test_a_post_tells_what_was_taken_and_what_was_not(fleet_worker):
    records = [*hourly("farm-100", [50, 51, "52"]), *hourly("nowhere", [1, 2])]
    status, text = fleet_worker.request("/api/readings", records)
    receipt = json.loads(text)
    assert (status, receipt["readings"], receipt["rejected"]) == (202, 2, 3)
    assert receipt["reasons"] == {"wrong_type": 1, "unknown_site": 2}
    assert "without quotes" in receipt["rejections"][0]["message"]
    fleet_worker.wait_for_readings(2, "farm-100")


def test_a_plants_own_message_is_mapped_by_its_sites_fields(fleet_worker):
    messages = [{"ts": 1748736000000, "data": {"p": "42500"}}, {"ts": 1748739600000, "data": {"q": 1}}]
    status, text = fleet_worker.request("/api/sites/mapped/readings", messages)
    receipt = json.loads(text)
    assert (status, receipt["readings"], receipt["reasons"]) == (202, 1, {"unmapped": 1})
    assert "data.p" in receipt["rejections"][0]["message"]
    fleet_worker.wait_for_readings(1, "mapped")
    summary = fleet_worker.get("/api/sites/mapped")["summary"]
    assert (summary["last_time"], summary["power_mw"]) == ("2025-06-01T00:00:00Z", 42.5)
    assert fleet_worker.request("/api/sites/mapped/readings", b"<xml/>")[0] == 400


def test_a_post_tells_how_many_readings_are_too_late_to_be_used(fleet_worker):
    fleet_worker.post([{"site": "farm-102", "time": "2025-06-03T02:00:00Z", "power_mw": 50}])
    fleet_worker.wait_for_readings(1, "farm-102")
    receipt = json.loads(fleet_worker.request("/api/readings", hourly("farm-102", [50, 51, 52, 53, 54]))[1])
    assert (receipt["readings"], receipt["too_late"], receipt["taken"]) == (5, 2, 3)
    fleet_worker.wait_for_readings(4, "farm-102")
    assert fleet_worker.stats("farm-102")["readings"] == 4


def test_a_site_is_shown_as_of_its_newest_reading_not_its_last_complete_step(fleet_worker):
    times = [f"2025-06-01T00:{minute:02}:00Z" for minute in range(18)]
    fleet_worker.post([{"site": "fine", "time": time, "power_mw": 50 + at / 10} for at, time in enumerate(times)])
    fleet_worker.wait_for_readings(18, "fine")
    summary = fleet_worker.get("/api/sites/fine")["summary"]
    assert (summary["last_time"], summary["power_mw"]) == ("2025-06-01T00:17:00Z", 51.7)


def test_weather_has_its_own_route(fleet_worker):
    record = {"site": "farm-101", "time": "2025-06-01T00:00:00Z", "wind_speed_ms": 9}
    status, text = fleet_worker.request("/api/weather", record)
    assert (status, json.loads(text)["weather"]) == (202, 1)


def test_a_gap_is_no_error(fleet_worker):
    assert fleet_worker.request("/api/readings", hourly("farm-101", [None]))[0] == 202


def test_a_body_with_nothing_usable_is_400_and_still_reaches_the_agent(fleet_worker):
    status, text = fleet_worker.request("/api/readings", b"\xff\xfe")
    assert (status, json.loads(text)["reasons"]) == (400, {"not_utf8": 1})
    counted = 'rampwatch_rejected_total{reason="not_utf8"} 1.0'
    wait_for(lambda: counted in fleet_worker.request("/metrics")[1], "the rejection")


def test_the_fleet_comes_worst_first(fleet_worker):
    moves = {"farm-110": 51, "farm-111": 62, "farm-112": 75, "farm-113": 68, "farm-114": 69}
    for site, power_mw in moves.items():
        fleet_worker.post(hourly(site, [50, power_mw]))
    fleet_worker.request(f"/api/alerts/{ramp_alert(fleet_worker, 'farm-114')['id']}/acknowledge", {})

    def ours():
        sites = [site for site in fleet_worker.get("/api/sites") if site["site"] in moves]
        return sites if any(site["alerts"] > site["unacknowledged"] for site in sites) else None

    sites = wait_for(ours, "the acknowledgement")
    assert [site["site"] for site in sites] == ["farm-112", "farm-113", "farm-111", "farm-114", "farm-110"]
    assert [sites[0][key] for key in ("severity", "power_mw", "change_mw", "feed")] == ["critical", 75, 25, "ok"]
    assert len(fleet_worker.get("/api/sites")) == 1000


def test_a_site_without_readings_has_a_page(fleet_worker):
    site = fleet_worker.get("/api/sites/farm-997")
    assert (site["summary"]["feed"], site["power"], site["heat_map"]["cells"]) == ("waiting", [], [])


def test_a_faulty_reading_is_not_shown_as_power(fleet_worker):
    fleet_worker.post(hourly("farm-120", [50, 5000]))
    fleet_worker.wait_for_readings(2, "farm-120")
    site = fleet_worker.get("/api/sites/farm-120")
    assert [(step["power_mw"], step["fault"]) for step in site["power"]] == [(50, None), (None, "out_of_range")]
    assert (site["summary"]["feed"], site["summary"]["power_mw"]) == ("out_of_range", None)


def test_any_name_fits_in_a_path(fleet_worker):
    assert fleet_worker.stats(MARKUP)["site"] == MARKUP
    assert fleet_worker.get(f"/api/sites/{quote(MARKUP, safe='')}")["summary"]["site"] == MARKUP


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "advice"),
    [
        ("GET", "/api/sites/nowhere/stats", None, 404, "/api/sites lists"),
        ("GET", "/api/nothing", None, 404, "/openapi.json"),
        ("GET", "/console/..%2Fserver.py", None, 404, "/openapi.json"),
        ("GET", "/api/readings", None, 405, "/openapi.json"),
        ("GET", "/api/alerts?kind=storm", None, 400, "kind"),
        ("GET", "/api/alerts?sight=north", None, 400, "sight"),
        ("GET", "/api/alerts?limit=0", None, 400, "limit"),
        ("GET", "/api/alerts?since=2025-06-01T00:00:00", None, 400, "timezone"),
        ("GET", "/api/events?after=soon", None, 400, "last `id`"),
        ("POST", "/api/alerts/0/acknowledge", None, 404, "is firing"),
        ("POST", "/api/alerts/0/acknowledge", b'{"\xff": 1}', 400, "body"),
        ("GET", "/api/sites/farm-100?period=32d", None, 400, "31d"),
        ("GET", "/api/sites?at=yesterday", None, 400, "at"),
        ("GET", "/api/sites/nowhere/history", None, 404, "/api/sites lists"),
        ("GET", "/api/sites/farm-100/history?from=2025-06-02T00:00:00Z&to=2025-06-01T00:00:00Z", None, 400, "earlier"),
        ("GET", "/api/incidents/0", None, 404, "/api/incidents lists"),
        ("POST", "/api/incidents/0/acknowledge", None, 404, "no incident"),
        ("POST", "/api/incidents/0/acknowledge", {"note": "x" * 2001}, 400, "note"),
        ("POST", "/api/incidents/0/acknowledge", {"who": "a\0"}, 400, "NUL"),
        ("POST", "/api/sites/farm-100/outages", {"from": "2025-06-01T00:00:00Z"}, 400, "to"),
        ("DELETE", "/api/sites/farm-100/outages/0", None, 404, "no outage"),
        ("POST", "/api/alerts/0/shelve", {}, 400, "duration"),
        ("POST", "/api/alerts/0/shelve", {"duration": "a while"}, 400, "5min"),
        ("POST", "/api/alerts/0/shelve", {"duration": "8d"}, 400, "7d"),
    ],
)
def test_a_mistake_is_told_in_json(fleet_worker, method, path, body, status, advice):
    reply = call(fleet_worker, method, path, body)
    assert reply.status == status
    assert advice in json.loads(reply.text)["error"]


def test_an_outage_gives_503_and_passes(fragile):
    worker, redis = fragile
    redis.kill()
    try:
        wait_for(lambda: call(worker, "GET", "/readyz").status == 503, "the outage to be noticed")
        assert "Redis" in json.loads(call(worker, "GET", "/readyz").text)["problems"][0]
        paths = ("/api/sites", "/api/sites/north", "/api/sites/north/stats", "/api/alerts", "/api/events")
        replies = [call(worker, "GET", path) for path in paths] + [call(worker, "POST", "/api/readings", [])]
        assert {(reply.status, reply.headers["Retry-After"]) for reply in replies} == {(503, "1")}
        assert {call(worker, "GET", path).status for path in ("/", "/healthz", "/metrics")} == {200}
    finally:
        redis.start()
    worker.wait_until_ready()
    assert len(worker.get("/api/sites")) == 3
