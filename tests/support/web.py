"""Clients of a worker's HTTP server, and readings that raise known alerts."""

import http.client
import json
import time
from contextlib import closing, contextmanager
from urllib.parse import urlencode

from tests.support.servers import wait_for

MARKUP = """<img src=x onerror="document.title='x'"> & {a/b} %41 'é'"""
READ_TOKEN = "a-token-for-reading"
WRITE_TOKEN = "a-token-for-writing"


def hourly(site, powers_mw, first_hour=0):
    """Readings of 1 June 2025. At 100 MW, a change of over 10 MW is a warning, and of over 20 MW critical."""
    return [
        {"site": site, "time": f"2025-06-01T{hour:02}:00:00Z", "power_mw": power_mw}
        for hour, power_mw in enumerate(powers_mw, first_hour)
    ]


def alerts(worker, **wanted):
    return worker.get(f"/api/alerts?{urlencode(wanted)}")


def incidents(worker, **wanted):
    return worker.get(f"/api/incidents?{urlencode(wanted)}")


def act(worker, collection, record, action, **body):
    """Acknowledge, shelve or unshelve one of the "alerts" or "incidents"."""
    status, text = worker.request(f"/api/{collection}/{record['id']}/{action}", body)
    assert status == 200, text
    return json.loads(text)


def storm_mw(farm, hour):
    """Farms 0 to 29 lose 40 MW each at 04:00, and farms 30 to 59 gain 45 MW each at 12:00, the last hour."""
    steady_mw = 50 + (farm + hour) % 3
    return steady_mw - 40 * (hour >= 4) if farm < 30 else steady_mw + 45 * (hour >= 12)


def ramp_alert(worker, site, severity="warning", state="firing"):
    """Waits for it."""
    return wait_for(lambda: alerts(worker, site=site, kind="ramp", severity=severity, state=state), "an alert")[0]


def connect(worker):
    return closing(http.client.HTTPConnection("127.0.0.1", worker.port, timeout=60))


def call(worker, method, path, body=None, headers=None):
    """The reply, with its body as `text`. No header is sent but those given."""
    with connect(worker) as connection:
        connection.request(method, path, json.dumps(body) if isinstance(body, dict | list) else body, headers or {})
        reply = connection.getresponse()
        reply.text = reply.read().decode()
        return reply


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@contextmanager
def event_stream(worker, query="", headers=None):
    """Yields the events as they come, each a dict of its fields."""

    def events(reply):
        # Keep-alive comments would hold off the socket's own timeout for ever.
        fields = {}
        deadline_s = time.monotonic() + 120
        for line in map(bytes.decode, reply):
            assert time.monotonic() < deadline_s, "the expected event did not come"
            if line == "\n":
                if "data" in fields:
                    yield fields | {"data": json.loads(fields["data"])}
                fields = {}
            else:
                name, _, value = line.rstrip("\n").partition(": ")
                fields[name] = value

    with connect(worker) as connection:
        connection.request("GET", f"/api/events{query}", headers=headers or {})
        reply = connection.getresponse()
        assert (reply.status, reply.headers["Content-Type"]) == (200, "text/event-stream")
        yield events(reply)
