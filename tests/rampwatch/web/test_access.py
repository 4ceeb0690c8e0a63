import json
import os
import socket
import subprocess

import pytest

from rampwatch.settings.monitor import Settings
from rampwatch.streams.errors import InputError
from rampwatch.web.access import Access, Right
from rampwatch.web.routes import ROUTES
from tests.support.command import RAMPWATCH
from tests.support.monitor import Worker
from tests.support.web import READ_TOKEN, WRITE_TOKEN, bearer, call, hourly

READING = hourly("farm-900", [50])


def settings(http):
    return Settings(http=http, sites={"a": {"name": "a", "capacity_mw": 1}})


def failed_start(folder, http):
    without_tokens = {name: value for name, value in os.environ.items() if not name.endswith("_TOKEN")}
    command = [RAMPWATCH, "run", Worker(folder, http=http).config]
    ended = subprocess.run(command, capture_output=True, text=True, env=without_tokens, timeout=120)
    assert ended.returncode == 2
    assert "Traceback" not in ended.stderr
    return ended.stderr


def test_beyond_loopback_it_does_not_start_without_a_token(tmp_path):
    message = failed_start(tmp_path, "0.0.0.0:8470")
    assert "RAMPWATCH_READ_TOKEN" in message
    assert "RAMPWATCH_WRITE_TOKEN" in message


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"'{address}' is in use" in failed_start(tmp_path, address)


@pytest.mark.parametrize("http", ["[::]:1", "192.0.2.1:1", "monitor.example:1", "127.0.0.1.example:1"])
def test_a_blank_token_is_none(http):
    with pytest.raises(InputError, match="needs a token"):
        Access(settings(http), {"RAMPWATCH_READ_TOKEN": " ", "RAMPWATCH_WRITE_TOKEN": ""})


@pytest.mark.parametrize("http", ["127.0.0.1:1", "[::1]:1", "LocalHost:1"])
def test_loopback_needs_none(http):
    assert not Access(settings(http), {}).has_tokens


@pytest.mark.parametrize(("write_token", "message"), [("same", "are the same"), ("sécret", "ASCII")])
def test_unusable_tokens_are_refused(write_token, message):
    with pytest.raises(InputError, match=message):
        Access(settings("127.0.0.1:1"), {"RAMPWATCH_READ_TOKEN": "same", "RAMPWATCH_WRITE_TOKEN": write_token})


def test_only_the_probes_and_the_session_are_open():
    assert {route.path for route in ROUTES if route.needs == Right.NONE} == {"/healthz", "/readyz", "/api/session"}
    assert {route.path for route in ROUTES if route.method != "GET" and route.needs < Right.WRITE} == {"/api/session"}


@pytest.mark.parametrize("route", [route for route in ROUTES if route.needs], ids=lambda route: route.name)
def test_each_route_asks_for_its_token(guarded_worker, route):
    path = route.path.format(site="north", id="0")
    for headers in ({}, bearer("wrong"), bearer("é"), bearer(""), {"Cookie": f"rampwatch={WRITE_TOKEN}"}):
        reply = call(guarded_worker, route.method, path, headers=headers)
        assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, 'Bearer realm="Rampwatch"')
    if route.needs == Right.WRITE:
        assert call(guarded_worker, route.method, path, headers=bearer(READ_TOKEN)).status == 403


def test_tokens_let_their_holders_in(guarded_worker):
    for path in ("/", "/healthz", "/readyz", "/openapi.json"):
        assert call(guarded_worker, "GET", path).status == 200
    assert call(guarded_worker, "HEAD", "/metrics").status == 401
    assert call(guarded_worker, "GET", "/api/sites", headers=bearer(WRITE_TOKEN)).status == 200
    assert call(guarded_worker, "GET", "/metrics", headers=bearer(READ_TOKEN) | {"Host": "worker-1:8470"}).status == 200
    assert call(guarded_worker, "POST", "/api/readings", [], bearer(WRITE_TOKEN)).status == 202


def test_a_cookie_carries_its_tokens_right_but_not_the_token(guarded_worker):
    cookie = call(guarded_worker, "POST", "/api/session", headers=bearer(READ_TOKEN)).headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=Strict" in cookie
    assert READ_TOKEN not in cookie
    signed_in = {"Cookie": cookie.partition(";")[0]}
    assert json.loads(call(guarded_worker, "GET", "/api/session", headers=signed_in).text)["may"] == "read"
    assert call(guarded_worker, "POST", "/api/readings", [], signed_in).status == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Content-Type": "multipart/form-data; boundary=x"}, 415),
        ({"Content-Type": "Text/Plain; charset=utf-8"}, 415),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost.other.example"} | bearer("any"), 403),
        ({"Host": "[:"}, 403),
    ],
)
def test_another_sites_page_cannot_post(fleet_worker, headers, status):
    assert call(fleet_worker, "POST", "/api/readings", hourly("farm-901", [50]), headers).status == status
    assert fleet_worker.stats("farm-901")["readings"] == 0


def test_a_rebound_name_cannot_read_either(fleet_worker):
    assert call(fleet_worker, "GET", "/api/sites", headers={"Host": "rebound.example"}).status == 403


@pytest.mark.parametrize(
    "headers",
    [
        {},
        bearer(""),
        {"Content-Type": "application/json; charset=utf-8"},
        {"Host": "localhost:9000", "Origin": "http://localhost:9000", "Sec-Fetch-Site": "same-origin"},
        {"Host": "[::1]:8470"},
        {"Host": "wall.example", "Origin": "https://wall.example"},
        {"Origin": "https://wall.example", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_plain_clients_and_our_own_page_can(fleet_worker, headers):
    assert call(fleet_worker, "POST", "/api/readings", READING, headers).status == 202
