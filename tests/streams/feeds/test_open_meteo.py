import time

import pytest

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.polled import OpenMeteoSettings
from tests.support.feeds import DAY_S, HOUR_S, START_S, FeedUnderTest, Reply, iso, open_meteo_reply, seconds


def open_test_feed(web, server, newest_s=None, **keys):
    keys = {"type": "open-meteo", "base_url": server.url} | keys
    return FeedUnderTest(web, {"north": keys}, "weather", newest_s, latitude=51.6, longitude=2.9)


async def test_the_replys_own_unit_and_offset_count(web, server):
    server.first = [open_meteo_reply(START_S, [36, None, 18], offset_s=-3 * HOUR_S)]
    sent = await open_test_feed(web, server).poll()
    assert [(r["time"], r["wind_speed_ms"]) for r in sent] == [(iso(START_S), 10), (iso(START_S + 1800), 5)]
    assert server.requests[0].path == "/v1/forecast"
    assert server.requests[0].query.items() >= {"latitude": "51.6", "longitude": "2.9", "timezone": "UTC"}.items()
    assert "wind_speed_100m" in server.requests[0].query["minutely_15"]


async def test_only_what_was_really_forecast_a_day_ahead_is_dated_so(web, server):
    before_s = int(time.time())
    first_s = (before_s // HOUR_S - 2) * HOUR_S
    earlier_run = open_meteo_reply(first_s, [18], series="hourly", name="wind_speed_100m_previous_day1")
    server.first = [open_meteo_reply(first_s, [36] * 20), earlier_run]
    past, *latest = await open_test_feed(web, server).poll()
    assert (past["wind_speed_ms"], seconds(past["issued_at"])) == (5, first_s - DAY_S)
    assert [before_s <= seconds(record["issued_at"]) <= time.time() for record in latest] == [True] * 20


async def test_a_server_without_earlier_runs_gives_no_past(web, server):
    server.answer = lambda _: open_meteo_reply(START_S, [36], series="hourly")
    feed = open_test_feed(web, server)
    assert [seconds(record["issued_at"]) > START_S for record in await feed.poll()] == [True]
    assert "without past forecasts" in feed.warnings[0]


async def test_the_past_is_asked_for_once_and_only_changes_are_sent(web, server):
    server.first = [open_meteo_reply(START_S, [36, 36]), Reply(status=404), open_meteo_reply(START_S, [36, 72])]
    feed = open_test_feed(web, server)
    await feed.poll()
    assert [record["wind_speed_ms"] for record in await feed.poll()] == [20]
    assert [request.query.get("past_days") for request in server.requests] == [None, "92", None]


async def test_an_outage_is_filled(web, server):
    server.first = [open_meteo_reply(START_S, [36])]
    await open_test_feed(web, server, newest_s=int(time.time()) - 5 * DAY_S).poll()
    assert int(server.requests[1].query["past_days"]) in (5, 6)


async def test_one_request_serves_fifty_places(web, server):
    def by_latitude(request):
        return [open_meteo_reply(START_S, [3.6 * float(each)]) for each in request.query["latitude"].split(",")]

    server.answer = by_latitude
    sites = {str(n): {"type": "open-meteo", "base_url": server.url, "latitude": n, "longitude": 3} for n in range(52)}
    sent = await FeedUnderTest(web, sites, "weather", int(time.time())).poll()
    assert {record["site"]: record["wind_speed_ms"] for record in sent} == {str(n): n for n in range(52)}
    assert len(server.requests) == 2


async def test_a_key_is_sent_but_never_shown(web, server, monkeypatch):
    monkeypatch.setenv("RAMPWATCH_OPEN_METEO_APIKEY", "s3cret")
    with pytest.raises(InputError) as caught:
        await open_test_feed(web, server).poll()
    assert server.requests[0].query["apikey"] == "s3cret"
    assert "s3cret" not in str(caught.value)
    paid = OpenMeteoSettings(type="open-meteo")
    assert paid.forecast_url() == "https://customer-api.open-meteo.com"
    assert paid.previous_runs_url() == "https://customer-previous-runs-api.open-meteo.com"


@pytest.mark.parametrize(
    "body",
    [b"", b"{}", b"<html>", b'{"hourly": {"ti', open_meteo_reply(START_S, []), open_meteo_reply(START_S, [None])],
)
async def test_an_empty_or_malformed_reply_fails_the_poll(web, server, body):
    server.first = [body]
    with pytest.raises(InputError, match="sent no forecast"):
        await open_test_feed(web, server).poll()


async def test_a_real_reply(web, server, shared):
    server.first = [(shared / "formats/open_meteo_reply.json").read_bytes()]
    sent = await open_test_feed(web, server).poll()
    assert (len(sent), sent[0]["time"], sent[0]["temperature_c"]) == (168, "2023-10-25T03:00:00Z", 23.1)
