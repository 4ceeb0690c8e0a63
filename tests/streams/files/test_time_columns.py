"""Which column is the time, which end of its interval it names, and which pass of a repeated hour."""

import json

import pytest

from tests.support.exports import STAMPS, parse, refusal, table, times

MADE = "2025-07-04T09:30:00Z"
EXPECTED = [stamp[:16] for stamp in STAMPS]


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Report,Logged,MW", lambda n: (MADE, STAMPS[n][:19], n)),
        ("Query start,Query end,t,MW", lambda n: (STAMPS[0], MADE, STAMPS[n], n)),
        ("Report date,Date,Time,MW", lambda n: (MADE, "2025-06-01", STAMPS[n][11:16], n)),
        ("Report date,Date,Time,MW", lambda n: (MADE[:10], "2025-06-01", STAMPS[n][11:16], n)),
        ("Snapshot,epoch,MW", lambda n: (MADE, 1748736000 + 900 * n, n)),
        (
            "#default,_result\n,table,_start,_stop,_time,_value,_field",
            lambda n: ("", 0, STAMPS[0], MADE, STAMPS[n], n * 1000, "p_kw"),
        ),
    ],
)
def test_a_constant_column_is_not_the_time(header, row):
    frame = parse(csv(header, map(row, range(4))), timezone="UTC")
    assert (times(frame), frame["power_mw"].tolist()) == (EXPECTED, [0, 1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        csv("Snapshot,Slice,MW", [(MADE, n, 5 + n) for n in range(9)]),
        csv("time,MW", [(f"2025-06-01T0{n // 4}:00Z", n) for n in range(12)]),
        csv("Date,Nummer,MW", [("" if n else "2025-06-01", n + 1, 5 + n) for n in range(9)]),
    ],
)
def test_rows_are_not_lost_to_a_time_that_says_too_little(text):
    assert "--time-column" in refusal(text, timezone="UTC", power_columns=("MW",))


def test_a_date_in_the_first_row_serves_the_positions_below_it():
    text = csv("Date,Position,MW", [("" if n else "2025-06-01", n + 1, 5) for n in range(4)])
    assert times(parse(text, timezone="UTC", row_length="15min")) == EXPECTED


def toa5(processing):
    head = f'"TOA5","Mast","CR6"\n"TIMESTAMP","RECORD","P"\n"TS","RN","kW"\n"","","{processing}"'
    return csv(head, [(f'"{stamp[:19]}"', n, 500) for n, stamp in enumerate(STAMPS)])


def eia(periods):
    rows = [{"period": period, "respondent": "X", "value": "5", "value-units": "megawatthours"} for period in periods]
    return json.dumps({"response": {"data": rows}})


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        (toa5("Avg"), {}, "2025-05-31T23:45"),
        (toa5("Avg"), {"stamps": "start"}, "2025-06-01T00:00"),
        (toa5("Smp"), {}, "2025-06-01T00:00"),
        (eia(["2025-06-01T01"]), {"timezone": "America/Chicago"}, "2025-06-01T00:00"),
        (eia(["2025-05-31T20-05", "2025-05-31T21-05"]), {}, "2025-06-01T00:00"),
        (table('time,"Energy (MWh, period ending)"', [5, 4]), {}, "2025-05-31T23:45"),
        ("Timestamps refer to the end of each 15min period\n" + table("time,MW", [5, 4]), {}, "2025-05-31T23:45"),
        ("Zeitstempel: Intervallende\n" + table("time,MW", [5, 4]), {}, "2025-05-31T23:45"),
        ("Period end: 2025-06-02\n" + table("time,MW", [5, 4]), {}, "2025-06-01T00:00"),
    ],
)
def test_stamps_that_end_their_interval(text, options, first):
    assert times(parse(text, **{"timezone": "UTC"} | options))[0] == first


@pytest.mark.parametrize(
    "stamp",
    [
        "2025-06-01 02:00:00 CEST+0200",
        "2025-05-31 19:00:00 CDT-05:00",
        "Sun Jun 01 2025 02:00:00 GMT+0200 (Central European Summer Time)",
        "Sun Jun  1 02:00:00 CEST 2025",
        "/Date(1748736000000)/",
        "/Date(1748736000000+0200)/",
    ],
)
@pytest.mark.parametrize(
    "write", [lambda stamp: f"at,MW\n{stamp},5", lambda stamp: json.dumps([{"at": stamp, "MW": 5}])]
)
def test_a_programs_spelling_of_a_time(stamp, write):
    assert times(parse(write(stamp))) == EXPECTED[:1]


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("Date,Hour ending,DSTFlag", ["D,1,N", "D,2,N", "D,2,Y", "D,3,N"]),
        ("Date,Hour ending,Repeated Hour Flag", ["D,01:00,False", "D,02:00,False", "D,02:00,True", "D,03:00,False"]),
        ("time,DST", ["D 00:00,1", "D 01:00,1", "D 01:00,0", "D 02:00,0"]),
        ("Date (HE)", ["D 01", "D 02", "D 02*", "D 03"]),
        ("Date,Hour ending", ["D,1", "D,2", "D,2X", "D,3"]),
        ("time", ["D 00:00", "D 1A:00", "D 1B:00", "D 02:00"]),
    ],
)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 1, 2, 0), (0, 2, 1, 3)])
def test_a_mark_tells_the_repeated_hour_in_any_order_of_rows(header, hours, order):
    rows = [(hours[number].replace("D", "2025-11-02"), number) for number in order]
    frame = parse(csv(f"{header},Output", rows), timezone="America/Chicago")
    assert times(frame) == [f"2025-11-02T0{hour}:00" for hour in (5, 6, 7, 8)]
    assert frame["power_mw"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("between", [" ", "_", " a "])
def test_hours_headed_by_their_two_ends(between):
    header = ",".join(f"{hour:02}:00{between}{(hour + 1) % 24:02}:00" for hour in range(24))
    frame = parse(csv(f"2025.06.01,{header}", [("Wind", *range(24)), ("Gas", *[9] * 24)]), timezone="UTC", kind="wind")
    assert (times(frame)[23], frame["power_mw"].tolist()) == ("2025-06-01T23:00", list(range(24)))


@pytest.mark.parametrize("wrap", ["null({});", "/**/ jQuery1_2({})\n", "var data = {};", ")]}',\n{}", "a.b(\n{}\n);"])
def test_json_inside_a_script(wrap):
    text = wrap.replace("{}", json.dumps({"rows": [{"ts": stamp, "MW": 5} for stamp in STAMPS]}))
    assert times(parse(text)) == EXPECTED
