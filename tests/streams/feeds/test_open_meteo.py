import time

import pytest

from rampwatch.streams.errors import InputError
from tests.support.feeds import DAY_S, HOUR_S, START_S, FeedUnderTest, iso, open_meteo_reply, seconds


def open_test_feed(web, server, newest_s=None):
    keys = {"type": "open-meteo", "base_url": server.url}
    return FeedUnderTest(web, {"north": keys}, "weather", newest_s, latitude=51.6, longitude=2.9)


async def test_the_replys_own_unit_and_offset_count(web, server):
    server.first = [open_meteo_reply(START_S, [36, None, 18], offset_s=-3 * HOUR_S)]
    sent = await open_test_feed(web, server).poll()
    assert [(r["time"], r["wind_speed_ms"]) for r in sent] == [(iso(START_S), 10), (iso(START_S + 2 * HOUR_S), 5)]
    assert server.requests[0].path == "/v1/forecast"
    assert server.requests[0].query.items() >= {"latitude": "51.6", "longitude": "2.9", "timezone": "UTC"}.items()


async def test_the_future_is_issued_now_and_the_past_before_its_readings(web, server):
    before_s = int(time.time())
    server.first = [open_meteo_reply((before_s // HOUR_S - 2) * HOUR_S, [36] * 6)]
    past, *_, future = await open_test_feed(web, server).poll()
    assert seconds(past["issued_at"]) == seconds(past["time"]) - DAY_S
    assert before_s <= seconds(future["issued_at"]) <= time.time()


async def test_the_past_is_asked_for_once_and_only_changes_are_sent(web, server):
    server.first = [open_meteo_reply(START_S, kmh) for kmh in ([36, 36], [36, 72])]
    feed = open_test_feed(web, server)
    await feed.poll()
    assert [record["wind_speed_ms"] for record in await feed.poll()] == [20]
    assert server.requests[0].query["past_days"] == "92"
    assert int(server.requests[1].query["past_days"]) <= 1


async def test_an_outage_is_filled(web, server):
    server.first = [open_meteo_reply(START_S, [36])]
    await open_test_feed(web, server, newest_s=int(time.time()) - 5 * DAY_S).poll()
    assert int(server.requests[0].query["past_days"]) in (5, 6)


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
