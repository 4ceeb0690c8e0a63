"""Stamps, the order of day and month, zones and clock changes."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.exports import assert_holds, intervals, parse, refusal, times


def stamped(*stamps, header="time"):
    return "\n".join([f"{header};power_mw", *(f"{stamp};{number}" for number, stamp in enumerate(stamps))])


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-13 14:30",
        "2024/3/13 14:30:00",
        "13.03.2024, 14.30",
        "13.03.24 14:30 Uhr",
        "13/03/2024 14h30",
        "3/13/24 2:30 p.m.",
        "13MAR2024:14:30:00",
        "13. März 2024 14:30",
        "13 de marzo de 2024 14:30",
        "Wed, 13 Mar 2024 14:30:00 GMT",
        "March 13th, 2024 2:30\u202fPM",
        "20240313T143000",
        "202403131430",
        "2024年3月13日 14:30",
        "2024-03-13 09:30 EST",
        "2024-03-13T20:00+05:30",
        "2024-03-13 15:30 UTC+1",
        "2024-03-13T15:30+01:00[Europe/Paris]",
        "1710340200",
        "1710340200000",
        "45364.604166667",
    ],
)
def test_spellings_of_one_time(stamp):
    assert times(parse(stamped(stamp), timezone="UTC")) == ["2024-03-13T14:30"]


@given(
    st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2069, 1, 1)), min_size=1, max_size=5, unique=True),  # noqa: DTZ001
    st.sampled_from(["%Y-%m-%d %H:%M:%S", "%d %b %Y %I:%M:%S %p", "%m/%d/%y %H:%M:%S", "%Y%m%d%H%M%S"]),
)
def test_any_time_is_read_as_the_standard_library_wrote_it(moments, pattern):
    frame = parse(stamped(*(moment.strftime(pattern) for moment in moments)), timezone="UTC", date_order="mdy")
    assert frame["time"].tolist() == sorted({moment.replace(microsecond=0, tzinfo=UTC) for moment in moments})


@pytest.mark.parametrize(
    ("stamps", "header", "options", "first_day"),
    [
        (["01/02/2024 00:00", "13/02/2024 00:00"], "time", {"timezone": "UTC"}, "2024-02-01"),
        (["01/02/2024 00:00", "01/13/2024 00:00"], "time", {"timezone": "UTC"}, "2024-01-02"),
        (["01/02/2024 00:00"], "time", {"timezone": "America/Toronto"}, "2024-01-02"),
        (["01/02/2024 00:00", "13/02/2024 00:00"], "time", {"timezone": "America/Toronto"}, "2024-02-01"),
        (["01/02/2024 00:00"], "time", {"timezone": "America/Toronto", "date_order": "dmy"}, "2024-02-01"),
        (["01/02/2024 00:00"], "time (dd/mm/yyyy)", {"timezone": "UTC"}, "2024-02-01"),
        (["01.02.2024 00:00"], "time", {"timezone": "UTC"}, "2024-02-01"),
        (["24-02-01 00:00"], "time", {"timezone": "UTC", "date_order": "ymd"}, "2024-02-01"),
    ],
)
def test_what_settles_day_and_month(stamps, header, options, first_day):
    assert times(parse(stamped(*stamps, header=header), **options))[0][:10] == first_day


@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "America/Sao_Paulo"])
@pytest.mark.parametrize("stamps", [["01/02/2024 23:00", "02/02/2024 00:00"], ["24/03/15 23:00", "24/03/16 00:00"]])
def test_day_and_month_are_never_guessed(zone, stamps):
    assert "--date-order" in refusal(stamped(*stamps), timezone=zone)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize(
    "fault", ["2024-02-30T00:00Z", "2024-02-01T25:00Z", "2024-02-01T00:61Z", "yesterday", "0001-01-01T00:00Z"]
)
def test_a_reading_with_a_faulty_time_names_its_line(fault, position):
    stamps = [f"2024-02-01T0{hour}:00Z" for hour in range(4)]
    stamps.insert(position, fault)
    assert f"line {position + 2}: {fault!r} is not a time" in refusal(stamped(*stamps))


def test_a_stamp_without_an_offset_needs_a_zone():
    message = refusal(stamped("2024-02-01T00:00Z", "2024-02-01T01:00"))
    assert "line 3" in message
    assert "--timezone" in message


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Time (UTC)", "12:00"),
        ("Time (UTC+10)", "02:00"),
        ("Time (CET)", "10:00"),
        ("All times are in GMT\nTime", "12:00"),
        ("Made at 08:00 UTC\nTime", "03:00"),
    ],
)
def test_a_zone_that_the_file_declares_comes_before_the_users(header, expected):
    assert times(parse(stamped("2024-07-01 12:00", header=header), timezone="Asia/Tokyo")) == [f"2024-07-01T{expected}"]


def test_hour_24_is_the_next_midnight():
    assert times(parse(stamped("2024-12-31 23:45", "2024-12-31 24:00"), timezone="UTC"))[1] == "2025-01-01T00:00"


def test_a_day_may_close_with_its_own_date_and_zero():
    text = "Date,Time,MW\n2024-06-01,23:30,1\n2024-06-01,23:45,2\n2024-06-01,00:00,3\n2024-06-02,00:15,4"
    assert parse(text, timezone="UTC")["power_mw"].tolist() == [1, 2, 3, 4]


def test_am_and_pm_in_a_column_of_their_own():
    text = "Date,Time,Half,MW\n2024-06-01,12:00,AM,1\n2024-06-01,12:00,PM,2"
    assert times(parse(text, timezone="UTC")) == ["2024-06-01T00:00", "2024-06-01T12:00"]


def test_hours_from_the_middle_of_a_day_need_stamps():
    text = "Date,Hour,MW\n2024-06-01,7,1\n2024-06-01,8,2"
    assert "--stamps" in refusal(text, timezone="UTC")
    assert times(parse(text, timezone="UTC", stamps="end"))[0] == "2024-06-01T06:00"


def test_periods_from_part_of_a_day_need_their_length():
    text = "Date,Period,MW\n2024-06-01,2,1\n2024-06-01,3,2"
    assert "--row-length" in refusal(text, timezone="UTC")
    assert times(parse(text, timezone="UTC", row_length="10min"))[0] == "2024-06-01T00:10"


def test_a_date_that_lacks_its_time_of_day_is_refused():
    assert "same time" in refusal(stamped("2024-06-01", "2024-06-01", "2024-06-01"), timezone="UTC")


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Dublin", "2024-10-27"), ("Australia/Lord_Howe", "2024-04-07"), ("America/Havana", "2024-11-03")],
)
@pytest.mark.parametrize("order", ["in time", "newest first", "by the clock", "twice over", "from the second pass"])
def test_the_repeated_hour(zone, day, order):
    truth = intervals(zone, day, 15, days=1)
    if order == "from the second pass":
        truth = truth[[i.start.fold for i in truth].index(1) :]
    by_clock = sorted(truth, key=lambda i: i.start.replace(tzinfo=None))
    rows = {"newest first": truth[::-1], "by the clock": by_clock, "twice over": truth * 2}.get(order, truth)
    assert_holds(
        parse("\n".join(["time,MW", *(f"{i.start:%Y-%m-%d %H:%M},{i.mw}" for i in rows)]), timezone=zone), truth
    )


def test_each_site_has_its_own_repeated_hour():
    truth = intervals("Europe/Paris", "2024-10-27", 60, days=1)
    text = "\n".join(
        ["time,site,power_mw", *(f"{i.start:%Y-%m-%d %H:%M},{site},{i.mw}" for i in truth for site in "ab")]
    )
    for _, rows in parse(text, timezone="Europe/Paris").groupby("site"):
        assert_holds(rows, truth)


def test_a_time_that_never_was_is_set_aside_and_said():
    notes = []
    frame = parse(stamped("2024-03-31 01:00", "2024-03-31 02:00", "2024-03-31 03:00"), notes, timezone="Europe/Paris")
    assert frame["power_mw"].tolist() == [0, 2]
    assert any("line 3: set aside" in note and "--timezone" in note for note in notes)
