import json
import socket
from contextlib import ExitStack
from itertools import islice

from rampwatch.streams.redis.journal import JournalKeys
from rampwatch.web.events import MAX_STREAMS
from tests.support.servers import wait_for
from tests.support.web import call, connect, event_stream, hourly, ramp_alert


def of_site(events, site, count):
    return list(islice((event for event in events if event["data"].get("site") == site), count))


def add_setpoints(redis, count, padding=0):
    with redis.client() as client:
        pipeline = client.pipeline()
        for number in range(count):
            pipeline.xadd(
                JournalKeys(client).events,
                {"type": "setpoint", "data": json.dumps({"n": number, "note": " " * padding})},
            )
        return [event_id.decode() for event_id in pipeline.execute()]


def test_alerts_come_live_and_a_client_resumes_where_it_left_off(fleet_worker):
    with event_stream(fleet_worker) as events:
        fleet_worker.post(hourly("farm-300", [10, 25]))
        (first,) = of_site(events, "farm-300", 1)
    assert (first["event"], first["data"]) == ("alert", ramp_alert(fleet_worker, "farm-300"))

    fleet_worker.post(hourly("farm-300", [60, 61, 62, 63, 64], 2))
    ramp_alert(fleet_worker, "farm-300", "critical", "resolved")
    with event_stream(fleet_worker, "?after=0", {"Last-Event-ID": first["id"]}) as events:
        missed = of_site(events, "farm-300", 2)
    assert [(e["data"]["state"], e["data"]["severity"]) for e in missed] == [
        ("firing", "critical"),
        ("resolved", "critical"),
    ]
    with event_stream(fleet_worker, "?after=0") as events:
        assert of_site(events, "farm-300", 3) == [first, *missed]


def test_a_client_that_reads_nothing_holds_up_nobody_and_one_that_is_late_misses_nothing(fragile):
    worker, redis = fragile
    with socket.socket() as stalled, event_stream(worker) as late, event_stream(worker) as prompt:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", worker.port))
        stalled.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.1 200"
        # More bytes than a socket's buffers hold, and more events than the worker keeps at hand.
        ids = add_setpoints(redis, 2500, padding=4000)
        assert [event["id"] for event in islice(prompt, len(ids))] == ids
        assert [event["id"] for event in islice(late, len(ids))] == ids
    with redis.client() as client:
        client.xtrim(JournalKeys(client).events, 0, approximate=False)


def test_a_client_is_told_when_the_journal_has_moved_on_without_it(fragile):
    worker, redis = fragile
    ids = add_setpoints(redis, 5)
    with redis.client() as client:
        client.xtrim(JournalKeys(client).events, 2, approximate=False)
    for last_id in (ids[0], "9" * 15):
        with event_stream(worker, headers={"Last-Event-ID": last_id}) as events:
            assert next(events)["event"] == "gap"
            assert [event["id"] for event in islice(events, 2)] == ids[3:]


def test_a_stream_lives_through_an_outage_and_tells_of_it(fragile):
    worker, redis = fragile
    with event_stream(worker, "?pulse=true") as events:
        redis.kill()
        try:
            pulse = next(event["data"] for event in events if event["data"].get("problems"))
        finally:
            redis.start()
        assert "Redis" in pulse["problems"][0]
        worker.wait_until_ready()
        worker.post(hourly("east", [10, 25]))
        assert of_site(events, "east", 1)[0]["data"]["change_mw"] == 15


def test_streams_are_limited_and_a_closed_one_frees_its_place(fragile):
    worker, _ = fragile

    def opens(stack):
        connection = stack.enter_context(connect(worker))
        connection.request("GET", "/api/events")
        return connection.getresponse().status == 200

    with ExitStack() as stack:
        for _ in range(MAX_STREAMS):
            wait_for(lambda: opens(stack), "a place")
        assert call(worker, "GET", "/api/events").status == 429
    with ExitStack() as stack:
        wait_for(lambda: opens(stack), "a freed place")
