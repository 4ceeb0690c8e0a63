import gzip
import json

import pytest

from rampwatch.web.limits import MAX_CLIENTS, RateLimit
from rampwatch.web.replies import RefusedError
from tests.support.monitor import Worker
from tests.support.web import call, hourly

LARGEST = json.dumps(hourly("farm-910", [50])).encode().ljust(1_000_000)


def allowed(limit, attempts, client="a", now_s=0.0, body_bytes=0):
    for done in range(attempts):
        try:
            limit.spend(client, now_s, body_bytes)
        except RefusedError:
            return done
    return attempts


def test_a_client_gets_ten_seconds_worth_at_once_and_then_the_rate():
    limit = RateLimit(8)
    assert allowed(limit, 1000) == 80
    assert allowed(limit, 1000, now_s=2) == 16
    assert allowed(limit, 1000, "b", now_s=2) == 80
    assert allowed(limit, 1000, now_s=3600) == 80


def test_large_bodies_count_for_more():
    assert allowed(RateLimit(8), 1000, body_bytes=950_000) == 4


def test_only_so_many_clients_are_remembered():
    limit = RateLimit(1)
    allowed(limit, 11)
    for client in range(MAX_CLIENTS):
        limit.spend(client, 0)
    assert allowed(limit, 11) == 10


def test_a_flood_of_posts_gets_429_and_locks_out_no_reader(tmp_path):
    with Worker(tmp_path, agents=["ramps"], http_requests_per_s=1) as worker:
        replies = (call(worker, "POST", "/api/readings", []) for _ in range(1000))
        refused = next(reply for reply in replies if reply.status != 202)
        assert (refused.status, refused.headers["Retry-After"]) == (429, "1")
        assert call(worker, "GET", "/api/sites").status == 200
        assert {call(worker, "GET", "/healthz").status for _ in range(30)} == {200}


def test_a_thousand_sites_may_post_at_once(fleet_worker):
    assert {call(fleet_worker, "POST", "/api/readings", []).status for _ in range(1000)} == {202}


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (LARGEST, {}, 202),
        (LARGEST + b" ", {}, 413),
        ((LARGEST, b" "), {}, 413),
        (gzip.compress(LARGEST), {"Content-Encoding": "gzip"}, 202),
        (gzip.compress(LARGEST + b" "), {"Content-Encoding": "gzip"}, 413),
        (b"[]", {"Content-Encoding": "gzip"}, 400),
    ],
    ids=["at the limit", "past it", "in chunks", "packed", "packed and past it", "not packed after all"],
)
def test_a_body_is_limited(fleet_worker, body, headers, status):
    assert call(fleet_worker, "POST", "/api/readings", body, headers).status == status
