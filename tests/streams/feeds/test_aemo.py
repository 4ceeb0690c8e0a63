import pytest

from rampwatch.streams.errors import InputError
from tests.support.exports import zipped
from tests.support.feeds import DAY_S, HOUR_S, START_S, Aemo, FeedUnderTest, Reply, Server, aemo_report, seconds


def open_test_feed(web, server, newest_s=None, **keys):
    return FeedUnderTest(
        web, {"north": {"type": "aemo", "base_url": server.url, "duid": "WF1"} | keys}, newest_s=newest_s
    )


def reports(first_s, count):
    return dict(aemo_report(first_s + 300 * n, WF1=n, WF10=70, WF2=5) for n in range(count))


async def test_stamps_end_the_interval_on_the_markets_clock(web, server):
    name, content = aemo_report(seconds("2025-12-26T14:00Z"), WF1=32.5)
    assert "_202512270005_" in name
    server.answer = Aemo({name: content})
    assert (await open_test_feed(web, server).poll()).powers() == {seconds("2025-12-26T14:00Z"): 32.5}


async def test_sites_share_each_download_and_units_add_up(web, server):
    server.answer = Aemo(reports(START_S, 2))
    keys = {"type": "aemo", "base_url": server.url}
    server.answer.current |= [aemo_report(START_S + 600, WF1=2)]
    feed = FeedUnderTest(web, {"wf1": keys, "both": keys | {"duid": ["WF1", "WF2"]}, "typo": keys | {"duid": "WF"}})
    sent = await feed.poll()
    assert list(sent.powers("wf1").values()) == [0, 1, 2]
    assert list(sent.powers("both").values()) == [5, 6]
    assert [tracker.problem for tracker in feed.trackers.values()][::2] == [
        None,
        "AEMO's reports have no value for WF; check `duid`",
    ]
    assert len(server.asked(".zip")) == 3


async def test_only_new_and_reissued_reports_are_fetched(web, server):
    server.answer = Aemo(reports(START_S, 3))
    feed = open_test_feed(web, server)
    await feed.poll()
    assert not await feed.poll()
    server.answer.current |= [aemo_report(START_S, issue=2, WF1=9), aemo_report(START_S + 900, WF1=3)]
    assert (await feed.poll()).powers() == {START_S: 9, START_S + 900: 3}
    assert (len(server.asked(".zip")), len(server.asked("ARCHIVE"))) == (5, 1)


async def test_a_restart_fetches_what_was_missed_and_little_else(web, server):
    server.answer = Aemo(reports(START_S, 60))
    sent = await open_test_feed(web, server, newest_s=START_S + 4 * HOUR_S).poll()
    assert list(sent.powers().values()) == list(range(11, 60))
    assert not any("backfill" in record for record in sent)


async def test_first_start_loads_the_archives_days_quietly(web, server):
    days = {f"PUBLIC_DISPATCHSCADA_202503{1 + n:02}.zip": zipped(reports(START_S + n * DAY_S, 2)) for n in (0, 5, 6)}
    server.answer = Aemo(reports(START_S + 8 * DAY_S, 1), days)
    sent = await open_test_feed(web, server, history="4d").poll()
    assert [(t - START_S) // 300 for t in sent.powers()] == [1440, 1441, 1728, 1729, 2304]
    assert [record.get("backfill", False) for record in sent] == [True] * 4 + [False]


@pytest.mark.parametrize("damage", [lambda good: good[:50], lambda _: b"<html>", lambda _: Reply(status=404)])
async def test_a_bad_report_costs_no_other_and_is_tried_again(web, server, damage):
    good = reports(START_S, 3)
    name = list(good)[1]
    server.answer = Aemo(good | {name: damage(good[name])})
    feed = open_test_feed(web, server)
    with pytest.raises(InputError, match=name):
        await feed.poll()
    assert list(feed.sent.powers().values()) == [0, 2]
    server.answer = Aemo(good)
    assert (await feed.poll()).powers() == {START_S + 300: 1}


async def test_a_report_that_stays_bad_is_given_up(web, server):
    server.answer = Aemo({aemo_report(START_S)[0]: b"junk"})
    feed = open_test_feed(web, server)
    for _ in range(3):
        with pytest.raises(InputError, match="not a Dispatch SCADA report"):
            await feed.poll()
    assert not await feed.poll()


async def test_a_server_that_goes_down_is_not_asked_for_every_report(web, server):
    aemo = Aemo(reports(START_S, 30))
    feed = open_test_feed(web, server)
    server.answer = lambda request: Reply(status=503) if ".zip" in request.path else aemo(request)
    with pytest.raises(InputError, match="503"):
        await feed.poll()
    assert len(server.asked(".zip")) <= 12
    server.answer = aemo
    assert len((await feed.poll()).powers()) == 30


async def test_an_unreadable_value_is_a_gap(web, server):
    server.answer = Aemo(aemo_report(START_S + 300 * n, WF1=mw) for n, mw in enumerate([1, "", "oops", 4]))
    assert (await open_test_feed(web, server).poll()).powers() == {START_S: 1, START_S + 900: 4}


async def test_links_to_another_server_are_not_followed(web, server):
    with Server() as other:
        server.answer = lambda _: f'<a href="{other.url}/{aemo_report(START_S)[0]}">'.encode()
        with pytest.raises(InputError, match="lists no report on its own server"):
            await open_test_feed(web, server).poll()
        assert not other.requests


async def test_in_an_intervention_the_physical_run_counts(web, server):
    header = "I,DISPATCH,UNIT_SCADA,1,SETTLEMENTDATE,DUID,INTERVENTION,SCADAVALUE\n"
    rows = [f'D,DISPATCH,UNIT_SCADA,1,"2025/03/01 10:05:00",WF1,{run},{7 + run}\n' for run in (0, 1)]
    server.answer = Aemo({"report.zip": zipped({"report.csv": header + "".join(rows)})})
    assert (await open_test_feed(web, server).poll()).powers() == {START_S: 8}


async def test_a_real_report_in_place_of_the_listing(web, server, shared):
    server.answer = lambda _: (shared / "formats/aemo_dispatch_scada.csv").read_bytes()
    assert (await open_test_feed(web, server, duid="CAPTL_WF").poll()).powers() == {
        seconds("2025-12-26T14:00Z"): 32.703625
    }


async def test_a_throttled_archive_is_waited_for_and_asked_more_slowly(web, server, monkeypatch):
    days = {f"PUBLIC_DISPATCHSCADA_202503{1 + n:02}.zip": zipped(reports(START_S + n * DAY_S, 1)) for n in range(8)}
    aemo = Aemo(reports(START_S + 9 * DAY_S, 1), days)
    monkeypatch.setattr("rampwatch.streams.feeds.web.FIRST_PACE_S", 0.01)
    monkeypatch.setattr("rampwatch.streams.feeds.web.MAX_PACE_S", 0.1)
    server.answer = lambda request: Reply(status=403) if 0 < len(server.asked("ARCHIVE")) <= 5 else aemo(request)
    feed = open_test_feed(web, server)
    assert len((await feed.poll()).powers()) == 9
    assert not feed.warnings
    # The listing, then eight days, each a pace after the one before.
    assert server.requests[-1].at_s - server.requests[-9].at_s >= 7 * 0.1


async def test_an_archive_that_stays_forbidden_is_given_up(web, server, monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.aemo.THROTTLE_TIMEOUT_S", 0.1)
    aemo = Aemo(reports(START_S, 1))
    server.answer = lambda request: Reply(status=403) if "ARCHIVE" in request.path else aemo(request)
    feed = open_test_feed(web, server)
    assert (await feed.poll()).powers() == {START_S: 0}
    assert "answered 403" in feed.warnings[0]
