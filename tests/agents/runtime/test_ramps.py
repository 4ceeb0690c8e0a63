from tests.support.monitor import Worker
from tests.support.servers import wait_for

SITES = """
[sites.retained]
capacity_mw = 100
stale_after = "2s"

[sites.on_change]
capacity_mw = 100
hold_for = "6h"
confirm_for = "10s"
"""


def reading(site, clock, power_mw, **fields):
    return {"site": site, "time": f"2025-06-01T{clock}Z", "power_mw": power_mw} | fields


def test_the_clock_tells_what_no_new_reading_does_and_no_alert_outlives_its_site(tmp_path):
    def firing():
        alerts = worker.get("/api/alerts?state=firing")
        return {(alert["site"], alert.get("reason") or alert["direction"]) for alert in alerts}

    def is_stale_despite_repeats():
        worker.post([reading("retained", "12:00:00", 40)])
        return worker.stats("retained")["readings"] == 1 and ("retained", "stale") in firing()

    with Worker(tmp_path, SITES, agents=["ramps"]) as worker:
        worker.post([reading("on_change", "11:00:00", 90), reading("on_change", "12:02:00", 0)])
        status, text = worker.request("/api/readings", [reading("retained", "11:45:00", 40, capacity_mw=1.79e308)])
        assert (status, "capacity_mw" in text) == (400, True)
        wait_for(is_stale_despite_repeats, "the stale alert")
        wait_for(lambda: firing() == {("retained", "stale"), ("on_change", "down")}, "the trip")
        assert is_stale_despite_repeats()
        assert worker.stop() == 0

    with Worker(tmp_path, SITES.replace("on_change", "another"), agents=["ramps"]) as worker:
        wait_for(lambda: firing() == {("retained", "stale")}, "the removed site's alert to end")
