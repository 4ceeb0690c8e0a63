"""Files with more than one table or site in them, and rows that do not belong."""

import numpy as np
import pandas as pd
import pytest

from rampwatch.streams.files.generation import read_generation
from rampwatch.streams.files.options import ReadOptions
from tests.support.exports import STAMPS, parse, refusal, table, workbook

FIRST = table("time,Power (kW)", [500, 250])
SECOND_TABLES = {
    "wider": table("time,Speed,Direction,Temperature", [9, 9], [8, 8], [7, 7]),
    "longer, with text": table("time,Turbine,Alarm code", "abcd", [1, 2, 3, 4]),
    "titled, with other dates": "Daily totals\nDate,Energy\n13.06.2025,77\n14.06.2025,78",
    "without times": "Turbine,Availability\nT1,97\nT2,98",
}


@pytest.mark.parametrize("gap", ["\n", "\n\n"])
@pytest.mark.parametrize("name", SECOND_TABLES)
def test_naming_a_column_of_the_first_table_passes_over_the_second(name, gap):
    frame = parse(FIRST + gap + SECOND_TABLES[name], power_columns=("Power",))
    assert frame["power_mw"].tolist() == [0.5, 0.25]


def test_two_tables_may_take_turns_in_a_sheet():
    rows = [["time", "kW"], [STAMPS[0], 500], [], ["time", "Alarms"], [STAMPS[0], 3], ["time", "kW"], [STAMPS[1], 250]]
    assert parse(workbook({"log": rows}), power_columns=("kW",))["power_mw"].tolist() == [0.5, 0.25]
    assert "--power-column" in refusal(workbook({"log": rows}))


@pytest.mark.parametrize("between", ["\n\nWest\ntime,MW\n", "\nWest\n", "\ntime,MW\n"])
def test_blocks_with_other_values_for_the_same_times_are_refused(between):
    text = "East\n" + table("time,MW", [0, 0, 1, 2]) + between + table("", [0, 0, 7, 8]).strip()
    assert f"line {8 if between.startswith(chr(10) * 2) else 7}: a second series" in refusal(text)


def test_downloads_that_overlap_are_joined():
    text = "Saved on Monday\n" + table("time,MW", [1, 2, 3]) + "\nSaved on Friday\n" + table("time,MW", [1, 2, 5, 6])
    assert parse(text)["power_mw"].tolist() == [1, 2, 5, 6]


def test_a_column_for_each_site():
    notes = []
    text = table("time,South (kW),north,max,Total", [500, ""], [1, 2], [3, 4], [9, 9])
    frame = parse(text, notes, sites=("north", "south", "max", "absent"))
    assert frame["site"].tolist() == ["max", "max", "north", "north", "south", "south"]
    assert frame["power_mw"].tolist() == pytest.approx([3, 4, 1, 2, 0.5, np.nan], nan_ok=True)
    assert "left out 'Total'" in "".join(notes)
    assert parse(table("time,south,north", [5], [1]), site="north")["power_mw"].tolist() == [1]


def test_a_sites_name_does_not_make_a_column_its_power():
    assert "--power-column" in refusal(table("time,wind,Power (kW)", [9], [500]), sites=("wind",))


@pytest.mark.parametrize(
    ("header", "marks"),
    [
        ("quality", ["Good", "Bad", "Uncertain"]),
        ("Quality code", [192, 0, 64]),
        ("MW Quality", [0, 0x80310000, 0]),
    ],
)
def test_a_reading_marked_as_bad_is_a_gap(header, marks):
    frame = parse(table(f"time,MW,{header}", [5, 0, 7], marks), power_columns=("MW",))
    assert frame["power_mw"].tolist() == pytest.approx([5, np.nan, 7], nan_ok=True)


@pytest.mark.parametrize(
    ("others", "is_stray"),
    [
        (["1970-01-01T00:00Z"], True),
        (["1970-01-01T00:00Z", "2000-01-01T00:00Z", "2099-12-31T00:00Z"], True),
        (["2025-01-01T00:00Z"], False),
        (pd.date_range("2020-06-01T00:00Z", periods=24, freq="h"), False),
    ],
)
def test_a_few_rows_years_from_the_rest_are_set_aside_and_named(others, is_stray):
    notes = []
    times = pd.date_range("2025-06-01T00:00Z", periods=48, freq="h").append(pd.DatetimeIndex(others))
    frame = read_generation(pd.DataFrame({"time": times, "power_mw": 1.0}), ReadOptions(), notes.append)
    assert len(frame) == (48 if is_stray else len(times))
    assert ("1970-01-01" in "".join(notes)) == is_stray
