import json
import time

import pytest

from rampwatch.streams.errors import InputError
from tests.support.feeds import DAY_S, HOUR_S, QUARTER_S, START_S, Elia, FeedUnderTest, Reply, elia_rows, iso, seconds


def open_test_feed(web, server, newest_s=None, **keys):
    return FeedUnderTest(web, {"north": {"type": "elia", "base_url": server.url} | keys}, newest_s=newest_s)


def quarters(first_s, totals_mw):
    return {first_s + quarter * QUARTER_S: total_mw for quarter, total_mw in enumerate(totals_mw)}


async def test_pages_are_joined_and_parts_added_up(web, server):
    server.answer = Elia(ods086=elia_rows(START_S, range(50)))
    sent = await open_test_feed(web, server).poll()
    assert list(sent.powers().items()) == list(quarters(START_S, range(50)).items())
    assert {record["capacity_mw"] for record in sent.readings} == {5000}
    assert [request.query["offset"] for request in server.asked("ods086")] == ["0", "100", "200"]


async def test_future_rows_are_forecasts_issued_at_six_the_evening_before(web, server):
    server.answer = Elia(ods086=elia_rows(START_S, [10, None, None]))
    sent = await open_test_feed(web, server).poll()
    assert sent.powers() == {START_S: 10}
    assert [(r["power_mw"], r["issued_at"]) for r in sent.forecasts] == [(500, "2025-02-28T17:00:00Z")] * 3
    assert sent[:3] == sent.forecasts


@pytest.mark.parametrize("fault", [None, "n/a", "absent"])
async def test_a_stamp_waits_for_its_last_part(web, server, fault):
    rows = elia_rows(START_S, [10, 20])
    server.answer = Elia(ods086=rows[:-1] + ([] if fault == "absent" else [rows[-1] | {"realtime": fault}]))
    feed = open_test_feed(web, server)
    assert (await feed.poll()).powers() == {START_S: 10}
    server.answer = Elia(ods086=rows)
    assert (await feed.poll()).powers() == {START_S + QUARTER_S: 20}


async def test_a_part_that_is_missing_throughout_is_a_problem_not_a_drop(web, server):
    server.answer = Elia(ods086=[row for row in elia_rows(START_S, [10, 20]) if row["region"] != "Federal"])
    feed = open_test_feed(web, server)
    assert not await feed.poll()
    assert "all its rows" in feed.trackers["north"].problem


async def test_only_new_rows_and_revisions_are_sent_again(web, server):
    server.answer = Elia(ods086=elia_rows(START_S, [10, 20, 30]))
    feed = open_test_feed(web, server)
    await feed.poll()
    asked = len(server.requests)
    assert not await feed.poll()
    assert len(server.requests) == asked + 1
    server.answer = Elia(ods086=elia_rows(START_S, [10, 25, 30, 40]))
    assert (await feed.poll()).powers() == {START_S + QUARTER_S: 25, START_S + 3 * QUARTER_S: 40}


async def test_a_revision_of_yesterday_is_found_by_the_hourly_poll(web, server, monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.elia.FULL_POLL_EVERY_S", 0)
    server.answer = Elia(ods086=elia_rows(START_S, [10] * 96))
    feed = open_test_feed(web, server)
    await feed.poll()
    server.answer = Elia(ods086=elia_rows(START_S, [15] + [10] * 95))
    assert (await feed.poll()).powers() == {START_S: 15}


@pytest.mark.parametrize("exports", [True, False])
async def test_first_start_loads_history_quietly_and_oldest_first(web, server, exports):
    history = elia_rows(START_S - 24 * DAY_S, [5] * 24 * 96, "measured")
    server.answer = Elia(exports, ods086=elia_rows(START_S, [10] * 20), ods031=history)
    sent = await open_test_feed(web, server, history="22d").poll()
    last_s = START_S + 19 * QUARTER_S
    assert list(sent.powers()) == list(range(last_s - 22 * DAY_S, last_s + 1, QUARTER_S))
    assert min(seconds(r["time"]) for r in sent.readings if not r.get("backfill")) == last_s - 3 * HOUR_S
    assert len(sent.forecasts) == len(sent.readings)
    assert (len(server.asked("ods031")) < 10) == exports


async def test_an_outage_is_filled_from_the_history(web, server):
    server.answer = Elia(
        ods086=elia_rows(START_S + 3 * DAY_S, [10]), ods031=elia_rows(START_S, [5] * 3 * 96, "measured")
    )
    sent = await open_test_feed(web, server, newest_s=START_S).poll()
    assert list(sent.powers()) == list(range(START_S, START_S + 3 * DAY_S + 1, QUARTER_S))
    assert sum("backfill" in record for record in sent.readings) == 96


@pytest.mark.parametrize("reply", [Reply(status=404), Reply(status=500), Reply(b"<html>"), Reply(delay_s=60)])
async def test_missing_history_does_not_hold_up_live_data(web, server, monkeypatch, reply):
    monkeypatch.setattr("rampwatch.streams.feeds.elia.HISTORY_TIMEOUT_S", 0.3)
    live = Elia(ods086=elia_rows(START_S, [10]))
    server.answer = lambda request: reply if "ods031" in request.path else live(request)
    feed = open_test_feed(web, server)
    assert (await feed.poll()).powers() == {START_S: 10}
    assert "without all of the history" in feed.warnings[0]


@pytest.mark.parametrize("wrap", [list, lambda rows: {"total_count": 10**6, "results": rows}])
async def test_paging_ends_when_a_server_repeats_itself(web, server, wrap):
    server.answer = lambda _: wrap(elia_rows(START_S, range(20), "measured"))
    assert len((await open_test_feed(web, server).poll()).powers()) == 20
    assert len(server.requests) < 10


async def test_an_empty_data_set_is_a_failure(web, server):
    server.answer = Elia(ods086=[], ods031=[])
    with pytest.raises(InputError, match="ods086 has no rows"):
        await open_test_feed(web, server).poll()


async def test_a_quarter_hour_counts_once_it_is_over(web, server, monkeypatch):
    server.answer = Elia(ods086=elia_rows(START_S, [10, 3]))
    feed = open_test_feed(web, server)
    monkeypatch.setattr(time, "time", lambda: START_S + 2 * QUARTER_S - 1)
    assert (await feed.poll()).powers() == {START_S: 10}
    server.answer = Elia(ods086=elia_rows(START_S, [10, 11]))
    monkeypatch.setattr(time, "time", lambda: START_S + 2 * QUARTER_S)
    assert (await feed.poll()).powers() == {START_S + QUARTER_S: 11}


@pytest.mark.parametrize("body", [b"", b"<html>", b'{"results": [{"da', b"{}", b"[1, 2]", b"[" * 10**5, b"\xff\xfe"])
async def test_a_malformed_reply_fails_one_poll(web, server, body):
    server.first = [body]
    server.answer = Elia(ods086=elia_rows(START_S, [10]))
    feed = open_test_feed(web, server)
    with pytest.raises(InputError, match="ods086/records"):
        await feed.poll()
    assert (await feed.poll()).powers() == {START_S: 10}


async def test_a_stray_future_reading_does_not_hide_the_present(web, server):
    now_s = int(time.time()) // QUARTER_S * QUARTER_S
    rows = elia_rows(now_s - HOUR_S, [10]) + elia_rows(now_s + 9 * DAY_S, [99])
    server.answer = lambda _: rows
    feed = open_test_feed(web, server)
    await feed.poll()
    rows += elia_rows(now_s - HOUR_S + QUARTER_S, [20])
    assert {"site": "north", "time": iso(now_s - 2700), "power_mw": 20, "capacity_mw": 5000} in await feed.poll()


async def test_regions_share_a_download(web, server):
    server.answer = Elia(ods086=elia_rows(START_S, [50]))
    keys = {"type": "elia", "base_url": server.url}
    sent = await FeedUnderTest(
        web, {"sea": keys | {"region": "federal"}, "south": keys | {"region": "Wallonia"}}
    ).poll()
    assert (sent.powers("sea"), sent.powers("south")) == ({START_S: 10}, {START_S: 20})
    assert len(server.asked("ods086")) == 1


def solar_rows(time_s, field, region="Belgium", **grids):
    return [{"datetime": iso(time_s), "region": region, "gridconnectiontype": g, field: mw} for g, mw in grids.items()]


async def test_solar_joins_its_three_data_sets_and_counts_no_grid_twice(web, server):
    server.answer = Elia(
        ods032=[{"datetime": iso(START_S), "region": region, "measured": 5} for region in ("Belgium", "Flanders")],
        ods209=solar_rows(START_S + 900, "measured_upscaled", DSO="900,250", TSO="100,000", Total="1000,250"),
        ods210=[
            *solar_rows(START_S + 1800, "measured", DSO=6, TSO=1, Total=7),
            *solar_rows(START_S + 2700, "measured", DSO=6, TSO=2),
            *solar_rows(START_S + 3600, "measured", DSO=6, TSO=None, Total=None),
        ],
    )
    sent = await FeedUnderTest(web, {"north": {"type": "elia", "base_url": server.url}}, kind="solar").poll()
    assert sent.powers() == quarters(START_S, [5, 1000.25, 7, 8])
    assert "gridconnectiontype" not in str(server.asked("ods032")[0].query)


async def test_solar_regions_and_provinces_keep_their_english_names(web, server):
    flemish = {"Antwerpen": 1, "Limburg": 2, "OostVlaanderen": 3, "VlaamsBrabant": 4, "WestVlaanderen": 5}
    rows = [row for name, mw in flemish.items() for row in solar_rows(START_S, "measured", name, Total=mw, DSO=mw)]
    server.answer = Elia(ods210=rows + solar_rows(START_S + 900, "measured", "Antwerpen", Total=9))
    keys = {"type": "elia", "base_url": server.url}
    sites = {"north": keys | {"region": "Flanders"}, "port": keys | {"region": "Antwerp"}}
    sent = await FeedUnderTest(web, sites, kind="solar").poll()
    assert (sent.powers(), sent.powers("port")) == ({START_S: 15}, quarters(START_S, [1, 9]))


async def test_a_real_reply(web, server, shared):
    server.answer = lambda _: json.loads((shared / "formats/elia_ods031_records.json").read_bytes())
    powers = (await open_test_feed(web, server).poll()).powers()
    assert (len(powers), powers[seconds("2025-03-30T00:00Z")]) == (96, 3239.88)
