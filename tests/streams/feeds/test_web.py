import asyncio
import gzip
import time
from email.utils import formatdate

import pytest
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.web import (
    MAX_REPLY_BYTES,
    UnavailableError,
    WebClient,
    link_on_origin,
    locate,
    proxy_for,
    retry_after_s,
)
from tests.support.feeds import Reply, Server
from tests.support.servers import free_port


async def test_a_429_is_tried_again_no_sooner_than_it_asks(web, server):
    server.first = [Reply(status=429, headers={"Retry-After": "1"}), b"fine"]
    assert await web.get(URL(server.url)) == b"fine"
    assert server.requests[1].at_s - server.requests[0].at_s >= 1
    assert server.requests[0].headers["User-Agent"].startswith("rampwatch/")


async def test_a_long_pause_fails_the_poll_and_holds_for_the_whole_server_alone(web, server):
    server.first = [Reply(status=429, headers={"Retry-After": "3600"})]
    with pytest.raises(UnavailableError, match="answered 429"):
        await web.get(URL(server.url) / "one")
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(web.get(URL(server.url) / "two"), 0.2)
    assert len(server.requests) == 1
    with Server(lambda _: b"fine") as other:
        assert await web.get(URL(other.url)) == b"fine"


def test_retry_after_is_seconds_or_a_date():
    assert retry_after_s(" 120 ") == 120
    assert retry_after_s(formatdate(time.time() + 600, usegmt=True)) == pytest.approx(600, abs=30)
    assert retry_after_s("9" * 400) == 86400
    assert [retry_after_s(text) for text in ("", "soon", "-5", "1.2.3", "Wed, 21 Oct 2015 07:28:00 GMT")] == [0] * 5


@pytest.mark.parametrize(("status", "tries"), [(503, 3), (404, 1)])
async def test_only_a_busy_server_is_asked_again(web, server, status, tries):
    server.answer = lambda _: Reply({"reason": "Not today"}, status)
    with pytest.raises(InputError, match=rf"answered {status} \('Not today'\)"):
        await web.get(URL(server.url))
    assert len(server.requests) == tries


async def test_a_slow_reply_times_out(server, monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.web.READ_TIMEOUT_S", 0.1)
    server.first = [Reply(delay_s=60)]
    web = WebClient()
    with pytest.raises(UnavailableError, match="did not answer in time"):
        await web.get(URL(server.url))
    await web.aclose()


async def test_a_reply_cut_short_is_not_used(web, server):
    server.first = [Reply(b"half", headers={"Content-Length": 100})]
    with pytest.raises(UnavailableError, match="broke off"):
        await web.get(URL(server.url))


async def test_a_closed_port_is_told_plainly(web):
    with pytest.raises(UnavailableError, match="cannot be reached"):
        await web.get(URL(f"http://127.0.0.1:{free_port()}"))


async def test_the_size_limit_counts_unpacked_bytes(web, server):
    server.first = [Reply(gzip.compress(bytes(MAX_REPLY_BYTES + 1), 1), headers={"Content-Encoding": "gzip"})]
    with pytest.raises(InputError, match="limit of 32 MiB"):
        await web.get(URL(server.url))


async def test_redirects_are_followed_on_the_same_server_only(web, server):
    server.first = [Reply(status=302, headers={"Location": "/moved"}), b"fine"]
    assert await web.get(URL(server.url)) == b"fine"
    with Server() as other:
        server.first = [Reply(status=302, headers={"Location": other.url})]
        with pytest.raises(InputError, match="another server"):
            await web.get(URL(server.url))
        assert not other.requests
    server.answer = lambda _: Reply(status=302, headers={"Location": "/"})
    with pytest.raises(InputError, match="without end"):
        await web.get(URL(server.url))


@pytest.mark.parametrize("link", ["//b.test/x.zip", "http://a.test/x.zip", "https://a.test:8443/x.zip", "http://["])
def test_a_link_off_the_origin_leads_nowhere(link):
    assert link_on_origin(URL("https://a.test/folder/"), link) is None


@pytest.mark.parametrize("tail", ["", "/", "/api", "/api/explore/v2.1/", "/API/explore/v2.1/catalog/datasets/ods086"])
@pytest.mark.parametrize("root", ["http://a.test:81", "http://a.test/mirror"])
def test_base_url_may_hold_any_amount_of_the_documented_path(root, tail):
    assert str(locate(root + tail, "/api/explore/v2.1")) == f"{root}/api/explore/v2.1"


def test_a_proxy_is_for_other_machines(monkeypatch):
    monkeypatch.setenv("http_proxy", "http://proxy.test:3128")
    monkeypatch.setenv("no_proxy", "near.test")
    proxies = [proxy_for(URL(f"http://{host}/")) for host in ("far.test", "near.test", "127.0.0.1", "[::1]")]
    assert proxies == ["http://proxy.test:3128", None, None, None]
