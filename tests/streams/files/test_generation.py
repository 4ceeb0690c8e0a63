"""Plain files as people save them, and the choice of power, unit, site and rows."""

import bz2
import gzip
import io
import json
import lzma
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from rampwatch.streams.files.generation import read_table
from rampwatch.streams.files.options import ReadOptions
from tests.support.exports import STAMPS, parse, refusal, table, times, workbook, zipped

ROWS = [
    ["time", "site", "power_mw"],
    *([stamp, "Rügen", mw] for stamp, mw in zip(STAMPS, ["1200.5", "", "-0.25", "7"], strict=True)),
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
RECORDS = [{"time": time, "site": site, "power_mw": float(mw) if mw else None} for time, site, mw in ROWS[1:]]


def power(content, **options):
    return parse(content, **options)["power_mw"].tolist()


def parquet():
    frame = pd.DataFrame(RECORDS).astype({"power_mw": "float32", "site": "category"})
    return frame.set_index(pd.to_datetime(frame.pop("time")).dt.tz_convert("Asia/Kolkata")).to_parquet()


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "letter case and spaces": CLEAN.replace("time,site,power_mw", " Time ,SITE, Power MW").replace(",", ", "),
    "quotes after spaces": "\n".join(", ".join(f'"{cell}"' for cell in row) for row in ROWS),
    "empty rows": "\n \n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "German numbers": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "French numbers": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\u202f200").replace(";-", ";\u2212"),
    "accountants' numbers": CLEAN.replace("1200.5", '"1,200.5"').replace("-0.25", "(0.25)"),
    "title and footer": f"Output\nFrom,{STAMPS[0]}\nCapacity,2000\n\n{CLEAN}\nTotal,,1207.25\nEnd of report\n",
    "two files joined": CLEAN + CLEAN,
    "a remark over two lines": CLEAN.replace("power_mw", "power_mw,remark").replace("1200.5", '1200.5,"gusty,\nwet"'),
    "newest first": "\n".join(",".join(row) for row in [ROWS[0], *ROWS[:0:-1]]),
    "other offsets": CLEAN.replace("T00:00:00Z", " 05:30+0530").replace("T00:15:00Z", "T02:15:00.000+02:00"),
    "zero bytes at the end": CLEAN + "\0" * 30,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(
        {"data/farm.csv": CLEAN, "__MACOSX/._farm.csv": b"\0\5", "readme.txt": "Our farm.\nAsk us, if in doubt."}
    ),
    "zips in a zip": zipped(
        {f"{n}.zip": zipped({"a.csv": f"{','.join(ROWS[0])}\n{','.join(ROWS[n])}"}) for n in range(1, 5)}
    ),
    "JSON": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "JSON Lines": "\r\n\r\n".join(map(json.dumps, RECORDS)),
    "Parquet": parquet(),
    "workbook": workbook({"Empty": [], "Data": [["Output"], [], ROWS[0], [STAMPS[0], "Rügen", 1200.5], [], *ROWS[2:]]}),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(name):
    expected = pd.DataFrame({"time": pd.to_datetime(STAMPS), "site": "Rügen", "power_mw": [1200.5, np.nan, -0.25, 7]})
    pd.testing.assert_frame_equal(parse(SAVED[name]), expected)


def test_a_long_file_keeps_its_line_numbers_through_ragged_and_quoted_rows():
    stamps = pd.date_range("2025", periods=30_000, freq="min").strftime("%Y-%m-%dT%H:%MZ")
    lines = [
        f'{stamp},1,"two\nlines"' if number % 15_000 == 9 else f"{stamp},1," for number, stamp in enumerate(stamps)
    ]
    assert "line 30005: 'oops'" in refusal("\n".join(["time,power_mw,remark", *lines, "", "2026-01-01T00:00Z,oops"]))


@pytest.mark.parametrize("mark", ["n/e", "N/A", "-", "NaN", "#VALUE!", "inf", "-999", "-9999.0", "Bad", "null"])
def test_a_mark_for_no_value_is_a_gap(mark):
    assert power(table("time,power_mw", [1, mark, 3])) == pytest.approx([1, np.nan, 3], nan_ok=True)


def test_minus_999_is_a_value_among_its_like_and_as_a_price():
    frame = parse(table("time,power_mw,price", [-950, -999, -1040], [30, -999, 35]))
    assert frame.loc[1, ["power_mw", "price"]].tolist() == [-999, -999]


def test_a_loggers_own_mark_can_be_named():
    assert power(table("time,kW", [65535, "OFF", 5]), missing=("65535.0", "off")) == pytest.approx(
        [np.nan, np.nan, 0.005], nan_ok=True
    )


@pytest.mark.parametrize(
    ("cells", "separator", "options", "expected"),
    [
        (["1.234", "2.345"], ",", {}, [1.234, 2.345]),
        (['"1,234"', '"2,345"'], ",", {}, [1234, 2345]),
        (["1,234", "2,345"], ";", {}, [1.234, 2.345]),
        (["1.234", "2,5"], ";", {}, [1234, 2.5]),
        (["987", "1.012"], ";", {}, [987, 1012]),
        (["987", "1,012"], "\t", {}, [987, 1012]),
        (["1.234", "2.345"], ";", {"decimal": ","}, [1234, 2345]),
        (["1'234.5", "1 000"], ";", {}, [1234.5, 1000]),
    ],
)
def test_decimal_marks(cells, separator, options, expected):
    assert power(table(f"time{separator}Wind", cells, separator=separator), **options) == expected


def test_a_workbooks_true_numbers_do_not_follow_its_texts_decimal_mark():
    assert power(workbook({"a": [["time", "Wind"], [STAMPS[0], 1.234], [STAMPS[1], "2,5"]]})) == [1.234, 2.5]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Power (W)", 1e-5),
        ("P_kW", 0.01),
        ("ActivePowerKW", 0.01),
        ("Wind [GW]", 1e4),
        ("Wind [MWh]", 40),
        ("Yield in kWh", 0.04),
        ("Wind (MWh/h)", 10),
        ("Output, kilowatts", 0.01),
        ("Farm 2.5 kW", 10),
        ("Output (Wh)", 4e-5),
    ],
)
def test_units_in_headers(header, expected):
    assert power(table(f'time,"{header}"', [10, 10]))[0] == pytest.approx(expected)


def test_the_unit_option_overrides_the_header():
    assert power(table("time,power_mw", [10, 10]), unit="kwh") == [0.04, 0.04]


def test_energy_follows_a_change_of_step_but_not_a_gap():
    minutes = [0, 60, 120, 180, 240, 255, 270, 285, 330, 345, 360, 375]
    rows = [f"2025-06-01T{minute // 60:02}:{minute % 60:02}Z,{40 if minute < 240 else 10}" for minute in minutes]
    assert power("\n".join(["time,MWh", *rows])) == [40] * 12


def test_power_columns_add_up_and_a_missing_one_makes_a_gap():
    text = table("time,A (MW),B (kW),C", [1, 2], [500, ""], ["n/e", "n/e"])
    assert power(text, power_columns=("a", "3", "C")) == pytest.approx([1.5, np.nan], nan_ok=True)


@pytest.mark.parametrize(("kind", "expected"), [("load", [50, 60]), ("net-load", [40, 45])])
def test_load_and_net_load_drop_what_describes_the_generation(kind, expected):
    frame = parse(
        table("time,power_mw,available_mw,load_mw,temperature_c", [10, 15], [11, 15], [50, 60], [3, 4]), kind=kind
    )
    assert frame.columns.tolist() == ["time", "site", "power_mw", "temperature_c"]
    assert frame["power_mw"].tolist() == expected


def test_net_load_of_an_export():
    assert power(table("time,Demand,Wind,Solar,Hydro", [50], [10], [5], [7]), kind="net-load") == [35]


def test_plain_columns_are_kept_and_others_left():
    header = "time,power_mw,Capped,Bat1_mwh,forecast_ghi,forecast_origin,rotor_rpm"
    frame = parse(table(header, [1, ""], ["true", "FALSE"], [20, 21], [0, 5], "ab", [9, 9]))
    assert frame.drop(columns="time").iloc[1].dropna().to_dict() == {
        "site": "farm",
        "capped": 0,
        "Bat1_mwh": 21,
        "forecast_ghi": 5,
    }


def test_sites():
    text = f"site,time,power_mw\nb,{STAMPS[1]},1\n007,{STAMPS[1]},2\nb,{STAMPS[0]},3\n"
    assert parse(text)[["site", "power_mw"]].to_numpy().tolist() == [["007", 2], ["b", 3], ["b", 1]]
    assert power(text, site="b") == [3, 1]
    assert "'b', '007'" in refusal(text, site="c")
    assert set(parse(CLEAN, site="north")["site"]) == {"north"}
    assert set(parse(gzip.compress(table("time,MW", [1]).encode()), name="in/north.csv.gz")["site"]) == {"north"}


def test_several_values_for_where_add_up():
    rows = [f"{stamp},{turbine},{turbine * 1000}" for stamp in STAMPS[:2] for turbine in (1, 2, 3)]
    text = "\n".join(["time,Turbine,Power (kW)", *rows[:-1]])
    assert '--where "Turbine=1"' in refusal(text)
    assert power(text, where=("turbine=1", "turbine=3")) == pytest.approx([4, np.nan], nan_ok=True)


def test_a_revision_may_differ_in_status_and_an_empty_cell_revises_nothing():
    text = f"time,MW,Status\n{STAMPS[0]},1,draft\n{STAMPS[1]},2,draft\n{STAMPS[0]},3,final\n{STAMPS[1]},,final"
    assert power(text) == [3, 2]


def test_what_was_understood_is_said():
    notes = []
    parse(
        "Zeit;Leistung [kW]\n01.06.2025 00:00;1\n01.06.2025 00:10;2\n01.06.2025 00:40;3\nSumme;6",
        notes,
        timezone="europe/berlin",
    )
    for part in ("'Zeit'", "Europe/Berlin", "'Leistung [kW]', in kW", "step 10min", "gaps: 1", "line 5: set aside"):
        assert part in "\n".join(notes)


TWO_SHEETS = workbook(
    {name: [["time", "MW"], *([stamp, mw] for stamp in STAMPS)] for name, mw in (("T1", 1), ("T2", 2))}
)
REFUSED = {
    "two power columns": (
        table("time,Wind (MW),Load (MW)", [1], [2]),
        {},
        ["Wind (MW)", "Load (MW)", "--power-column", "--kind"],
    ),
    "two of a kind": (table("time,Wind North,Wind South", [1], [2]), {"kind": "wind"}, ["--power-column"]),
    "a total beside its parts": (
        table("time,Wind onshore,Wind offshore,Wind", [1], [2], [3]),
        {"kind": "wind"},
        ["--power-column"],
    ),
    "wind that may be a speed": (table("time,Wind,Power", [1], [2]), {"kind": "wind"}, ["--power-column"]),
    "one of several in MW": (table("time,Power (MW),Export (MW)", [1], [2]), {}, ["--power-column"]),
    "the same header twice": (table("time,power_mw,power_mw", [1], [2]), {}, ["column 2", "column 3"]),
    "only a forecast": (table("time,Wind forecast (MW)", [1]), {}, ["power_mw", "--power-column"]),
    "another fuel": (table("time,Solar", [1]), {"kind": "wind"}, ["--power-column"]),
    "a misspelt column": (table("time,Output", [1]), {"power_columns": ("Outptu",)}, ["did you mean 'Output'"]),
    "a share": (table("time,Output (%)", [1]), {"power_columns": ("2",)}, ["share"]),
    "energy without a unit": (table("time,Energy", [1, 1]), {}, ["--unit"]),
    "energy in one row": (table("time,MWh", [1]), {}, ["--row-length"]),
    "a running total": (table("time,Energy counter (kWh)", [5, 6, 8]), {}, ["running total"]),
    "text for a number": (table("time,power_mw", ["about 5", 2, 3]), {}, ["line 2", "'about 5'", "--missing"]),
    "thousands or decimals": (table("time;Wind", ["1.234", "2.345"], separator=";"), {}, ["line 2", "--decimal"]),
    "mixed decimal marks": (table("time;Wind", ["1.5", "2,5"], separator=";"), {}, ["line 3", "decimal"]),
    "a bare decimal comma": (table("time,power_mw", ["1", "2,5"]), {}, ["line 3", "more cells"]),
    "bare decimal commas throughout": (table("time,power_mw", ["1,5", "2,5"]), {}, ["line 2", "more cells"]),
    "an open quote": (table("time,power_mw,remark", [1, 2, 3], ['"wet', "", ""]), {}, ["line 2", "quote"]),
    "a second table": (
        table("time,A,B", [1], [2]) + "\n" + table("time,B,A", [1, 1], [2, 2]),
        {"power_columns": ("A",)},
        ["line 3"],
    ),
    "no site": (table("time,site,power_mw", ["a", ""], [1, 2]), {}, ["line 3", "site"]),
    "a sheet for each turbine": (TWO_SHEETS, {}, ["'T1', 'T2'", "--sheet"]),
    "a condition without a value": (CLEAN, {"where": ("site",)}, ["--where"]),
    "a header alone": ("time,power_mw\n", {}, ["no rows"]),
    "an empty file": ("", {}, ["empty"]),
    "an error page": ("<!DOCTYPE html><p>Log in", {}, ["web page"]),
    "a picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, ["not text"]),
    "broken JSON": ('[{"time": 1},\n]', {}, ["line 2", "JSON"]),
    "a cut archive": (gzip.compress(CLEAN.encode())[:-9], {}, ["damaged"]),
    "a stray byte": (CLEAN.encode() + b"\xe9", {}, ["line 6", "--encoding"]),
    "an unknown encoding": (CLEAN, {"encoding": "klingon"}, ["--encoding"]),
    "an unknown unit": (CLEAN, {"unit": "hp"}, ["--unit", "kWh"]),
    "an unknown zone": (CLEAN, {"timezone": "Mars/Olympus"}, ["--timezone"]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_doubt_is_refused_with_the_place_and_what_to_do(name):
    content, options, parts = REFUSED[name]
    message = refusal(content, **options)
    assert [part for part in parts if part not in message] == [], message


def test_a_sheet_is_chosen_by_name_or_position():
    assert power(TWO_SHEETS, sheet="t2") == power(TWO_SHEETS, sheet="2") == [2] * 4


def test_a_named_encoding():
    assert set(parse(CLEAN.replace("Rügen", "Łódź").encode("cp1250"), encoding="cp1250")["site"]) == {"Łódź"}


def test_a_table_keeps_every_column_of_numbers(tmp_path):
    path = tmp_path / "speeds.xlsx"
    rows = [[datetime.fromisoformat(f"2025-06-01 0{hour}:00"), hour, 4.5, 9, "ok"] for hour in (1, 0)]
    path.write_bytes(workbook({"a": [["Time", " Malin Head ", 3904, "Load MW", "remark"], *rows]}))
    frame = read_table(path, ReadOptions(timezone="Europe/Dublin"), io.StringIO().write)
    assert times(frame) == ["2025-05-31T23:00", "2025-06-01T00:00"]
    assert frame.drop(columns="time").to_dict("list") == {"Malin Head": [0, 1], "3904": [4.5, 4.5], "load_mw": [9, 9]}
