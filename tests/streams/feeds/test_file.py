import gzip
import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from rampwatch.streams.errors import InputError
from tests.support.feeds import HOUR_S, START_S, FeedUnderTest, iso, seconds

HEADER = "time,power_mw\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scada.csv"


@pytest.fixture(params=["whole", "excerpt"])
def past(request, monkeypatch):
    """Rows before START_S. With many, only an excerpt of the file is read when it grows."""
    monkeypatch.setattr(
        "rampwatch.streams.feeds.growing_file.CONTEXT_BYTES", 200 if request.param == "excerpt" else 10**6
    )
    return HEADER + lines(range(-40, 0))


def lines(hours, power_mw=5):
    return "".join(f"{iso(START_S + hour * HOUR_S)},{power_mw}\n" for hour in hours)


def append(path, text, encoding="utf-8"):
    with path.open("ab") as stream:
        stream.write(text.encode(encoding))


def open_test_feed(path, key="source", newest_s=None, **keys):
    return FeedUnderTest(None, {"north": {"type": "file", "path": str(path)} | keys}, key, newest_s)


async def following(path, text, **keys):
    append(path, text)
    feed = open_test_feed(path, **keys)
    await feed.poll()
    return feed


async def test_what_was_there_is_history_and_what_is_appended_is_live(path, past):
    feed = await following(path, past)
    assert [record.get("backfill", False) for record in feed.sent] == [True] * 36 + [False] * 4
    assert not await feed.poll()
    append(path, lines([-30], 6) + lines(range(20)))
    sent = await feed.poll()
    assert list(sent.powers().values()) == [6] + [5] * 20
    assert not any("backfill" in record for record in sent)


async def test_half_a_line_waits_for_its_end(path, past):
    feed = await following(path, past)
    append(path, f"{iso(START_S)},1")
    assert [await feed.poll(), await feed.poll()] == [[], []]
    assert "once it has its line end" in feed.warnings[0]
    append(path, "2.5\n")
    assert (await feed.poll()).powers() == {START_S: 12.5}


async def test_a_bad_line_costs_no_other(path, past):
    feed = await following(path, past)
    append(path, lines([0]) + "2025-13-45T00:00:00Z,1\n" + lines(range(1, 30), "Comm Fail") + lines([30]))
    assert list((await feed.poll()).powers()) == [START_S, START_S + 30 * HOUR_S]
    assert "'2025-13-45T00:00:00Z' is not a time" in feed.warnings[0]


async def test_a_file_that_is_rewritten_or_rotated_is_followed(path, past):
    feed = await following(path, past)
    path.write_text(HEADER + lines(range(-40, -20)) + lines([-20], 7) + lines(range(-19, 0)))
    assert (await feed.poll()).powers() == {START_S - 20 * HOUR_S: 7}
    path.rename(path.with_suffix(".old"))
    append(path, HEADER)
    assert not await feed.poll()
    append(path, lines([0]))
    assert (await feed.poll()).powers() == {START_S: 5}


async def test_a_growing_file_is_not_read_whole_again(path, monkeypatch):
    feed = await following(path, HEADER + lines(range(-6000, 0)), history="200d")
    assert len(feed.sent) == 200 * 24 + 1
    monkeypatch.delattr("rampwatch.streams.feeds.growing_file.read_bytes")
    for hour in range(2):
        append(path, lines([hour]))
        assert (await feed.poll()).powers() == {START_S + hour * HOUR_S: 5}


async def test_a_file_that_comes_later_is_all_live(path):
    feed = open_test_feed(path)
    with pytest.raises(InputError, match="there is no file"):
        await feed.poll()
    append(path, HEADER + lines(range(30)))
    assert [record.get("backfill") for record in await feed.poll()] == [None] * 30


async def test_a_restart_sends_what_can_still_be_taken(path):
    feed = await following(path, HEADER + lines(range(-100, 100)), newest_s=START_S)
    assert list(feed.sent.powers()) == [START_S + hour * HOUR_S for hour in range(-48, 100)]
    assert not any("backfill" in record for record in feed.sent)


async def test_a_local_log_is_followed_through_the_repeated_hour(path, monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.growing_file.CONTEXT_BYTES", 200)
    times_s = range(seconds("2025-10-25T14:00Z"), seconds("2025-10-26T07:00Z"), 1800)
    zone = ZoneInfo("Europe/Berlin")
    rows = [f"{datetime.fromtimestamp(t, zone):%d.%m.%Y %H:%M};{n}500,0\n" for n, t in enumerate(times_s, 1)]
    feed = await following(path, "Zeit;Leistung (kW)\n" + "".join(rows[:18]), timezone="Europe/Berlin")
    sent = list(feed.sent.powers().items())
    for row in rows[18:]:
        append(path, row)
        sent += (await feed.poll()).powers().items()
    assert sent == [(t, n + 0.5) for n, t in enumerate(times_s, 1)]


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16-le", "\r\n"), ("utf-16-be", "\n"), ("utf-8", "\r")])
async def test_encodings_and_line_ends(path, past, encoding, newline):
    append(path, "\ufeff" + past.replace("\n", newline), encoding)
    feed = open_test_feed(path)
    assert len(await feed.poll()) == 40
    append(path, lines([0]).replace("\n", newline) + "2025", encoding)
    assert (await feed.poll()).powers() == {START_S: 5}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", json.dumps({"time": iso(START_S), "power_mw": 5}).encode() + b"\n"),
        ("a.json", json.dumps([{"time": iso(START_S), "power_mw": 5}], indent=1).encode()),
        ("a.csv.gz", gzip.compress((HEADER + lines([0])).encode())),
    ],
    ids=["jsonl", "json", "gzip"],
)
async def test_other_formats(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert (await open_test_feed(tmp_path / name).poll()).powers() == {START_S: 5}


async def test_another_sites_rows_are_never_taken(path):
    feed = await following(path, f"site,{HEADER}south,{lines([0], 9)}")
    assert not feed.sent
    assert "no row of site 'north'" in feed.trackers["north"].problem
    append(path, f"north,{lines([0])}")
    assert (await feed.poll()).powers() == {START_S: 5}
    assert feed.trackers["north"].problem is None
    assert (await open_test_feed(path, site="south").poll()).powers() == {START_S: 9}


async def test_an_unclear_file_names_the_key_that_settles_it(path):
    append(path, f"time,East (MW),West (MW)\n{iso(START_S)},1,2\n")
    feed = open_test_feed(path)
    for _ in range(2):
        with pytest.raises(InputError, match="`power_column`"):
            await feed.poll()
    assert (await open_test_feed(path, power_column=[2, "West"]).poll()).powers() == {START_S: 3}


async def test_forecast_columns_go_ahead_of_the_readings(path):
    text = f"time,power_mw,wind_speed_ms,forecast_wind_speed_ms\n{iso(START_S)},5,7,8\n{iso(START_S + 900)},,,9\n"
    assert (await following(path, text)).sent == [
        {"site": "north", "time": iso(START_S), "forecast_wind_speed_ms": 8},
        {"site": "north", "time": iso(START_S + 900), "forecast_wind_speed_ms": 9},
        {"site": "north", "time": iso(START_S), "power_mw": 5, "wind_speed_ms": 7},
    ]


@pytest.mark.parametrize(("forecast", "name"), [(False, "wind_speed_ms"), (True, "forecast_wind_speed_ms")])
async def test_a_weather_file(path, forecast, name):
    feed = await following(
        path, "time,Wind speed (km/h)\n" + lines(range(-99, 0), 18), key="weather", forecast=forecast
    )
    append(path, lines([0], 36))
    assert await feed.poll() == [{"site": "north", "time": iso(START_S), name: 10}]


async def test_a_running_total_in_a_column_for_each_site(path):
    path.write_text(f"time,south (kWh),north (kWh)\n{iso(START_S)},1,900\n{iso(START_S + 900)},2,950\n")
    feed = FeedUnderTest(None, {"north": {"type": "file", "path": path, "counter": True}})
    assert (await feed.poll()).powers() == {START_S: 0.2}
    with path.open("a") as log:
        log.write(f"{iso(START_S + 1800)},3,975\n")
    assert (await feed.poll()).powers() == {START_S + 900: 0.1}
