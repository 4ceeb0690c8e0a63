from datetime import UTC, datetime, timedelta

from tests.support.servers import wait_for
from tests.support.web import act, alerts, hourly, ramp_alert


def test_each_episode_is_listed_once_and_can_be_filtered(fleet_worker):
    fleet_worker.post(hourly("farm-200", [50, 65, 66, 67, 68, 69, 40]))
    fall = ramp_alert(fleet_worker, "farm-200", "critical")
    listed = alerts(fleet_worker, site="farm-200")
    assert [(alert["state"], alert["direction"]) for alert in listed] == [("firing", "down"), ("resolved", "up")]
    assert alerts(fleet_worker, site="farm-200", state="resolved") == listed[1:]
    assert alerts(fleet_worker, site="farm-200", limit=1) == [fall]
    assert alerts(fleet_worker, site="farm-200", since="2025-06-01T08:00:00+02:00") == [fall]
    assert alerts(fleet_worker, site="farm-200", kind="data") == []


def test_a_warning_that_turns_critical_asks_for_attention_again(fleet_worker):
    fleet_worker.post(hourly("farm-201", [10, 25]))
    warning = ramp_alert(fleet_worker, "farm-201")
    act(fleet_worker, "alerts", warning, "acknowledge")
    assert {"acknowledged_at", "shelved_until"} <= set(act(fleet_worker, "alerts", warning, "shelve", duration="1h"))
    fleet_worker.post(hourly("farm-201", [60], 2))
    critical = ramp_alert(fleet_worker, "farm-201", "critical")
    assert critical["id"] == warning["id"]
    assert not {"acknowledged_at", "shelved_until"} & set(critical)
    assert "acknowledged_at" not in act(fleet_worker, "alerts", critical, "acknowledge", severity="warning")
    assert "acknowledged_at" in act(fleet_worker, "alerts", critical, "acknowledge")


def test_shelving_covers_the_next_episode_until_it_is_lifted_or_lapses(fleet_worker):
    fleet_worker.post(hourly("farm-202", [50, 65]))
    first = ramp_alert(fleet_worker, "farm-202")
    asked_at = datetime.now(UTC).replace(microsecond=0)
    until = act(fleet_worker, "alerts", first, "shelve", duration="2h")["shelved_until"]
    assert asked_at <= datetime.fromisoformat(until) - timedelta(hours=2) <= datetime.now(UTC)
    fleet_worker.post(hourly("farm-202", [66, 67, 68, 69, 55], 2))
    ramp_alert(fleet_worker, "farm-202", state="resolved")
    second = ramp_alert(fleet_worker, "farm-202")
    assert (second["id"] != first["id"], second["shelved_until"]) == (True, until)
    assert fleet_worker.get("/api/sites/farm-202")["summary"]["severity"] is None

    assert "shelved_until" not in act(fleet_worker, "alerts", second, "unshelve")
    act(fleet_worker, "alerts", second, "shelve", duration="1s")
    wait_for(lambda: "shelved_until" not in ramp_alert(fleet_worker, "farm-202"), "the shelving to lapse")
