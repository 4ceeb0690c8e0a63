"""Input past a limit is refused before it is held, and no input ends in anything but a result or an InputError."""

import gzip
import io
import json
import os
import random
import zipfile

import pandas as pd
import pytest

from rampwatch.streams.errors import InputError
from rampwatch.streams.files import limits
from rampwatch.streams.files.generation import read_generation, read_table
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.records import read_records
from rampwatch.streams.files.toml import read_toml
from rampwatch.streams.files.weather import parse_weather
from tests.support.exports import refusal, workbook, zipped

PLAIN = "time,site,power_mw,price\n" + "".join(f"2025-06-01T0{hour}:00:00Z,a,{hour}.5,-3\n" for hour in range(6))


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 2,048 MiB"):
        read_generation(tmp_path / "huge.csv", ReadOptions(), print)


def far_cell():
    with zipfile.ZipFile(io.BytesIO(workbook({"a": [["time", "MW"], ["2025-06-01T00:00Z", 1]]}))) as book:
        return zipped({name: book.read(name).replace(b'r="B2"', b'r="XFD1048576"') for name in book.namelist()})


PAST_A_LIMIT = {
    "gzip that swells": lambda: gzip.compress(b"0" * 2**20) * 3000,
    "zips that swell together": lambda: zipped(dict.fromkeys(map(str, range(70)), zipped({"a": b"0" * 2**20}))),
    "nested archives": lambda: zipped({"a": zipped({"b": zipped({"c": zipped({"d": PLAIN})})})}),
    "nested JSON": lambda: "[" * 40 + "]" * 40,
    "JSON nested without end": lambda: '{"a":' * 100_000,
    "columns": lambda: "time" + ",a" * 6000 + "\n2025-06-01T00:00Z" + ",1" * 6000,
    "columns further down": lambda: PLAIN * 100 + "," * 6000,
    "a line": lambda: PLAIN + "1" * 1_100_000,
    "rows": lambda: PLAIN + "\n" * limits.MAX_ROWS,
    "a cell far away": far_cell,
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_past_a_limit(name):
    assert "limit" in refusal(PAST_A_LIMIT[name]())


RECORD = {"datetime": "2025-06-01T00:00:00+00:00", "resolutioncode": "PT15M", "region": "Flanders", "measured": 1.5}
SEEDS = [
    PLAIN,
    "Bericht\nEinheit: kWh\n\nDatum;von;bis;Wind\n"
    + "".join(f"26.10.2025;0{h}:00;0{h + 1}:00;1.20{h},5\n" for h in (1, 2, 2, 3))
    + "Summe;;;9\n",
    "Report for 26 October 2025\nHour Ending\tInterval\tMW\n"
    + "".join(f"{h}\t{i}\t5\n" for h in (1, 2) for i in (1, 2, 3, 4)),
    "Date,Settlement Period,MW\n" + "".join(f"30/03/25,{period},7\n" for period in (1, 2, 3, 46)),
    "Date," + ",".join(f"H{hour}" for hour in range(1, 25)) + "\n2025-03-30" + ",4.5" * 24,
    "C,X\nI,DISPATCH,UNIT_SCADA,1,SETTLEMENTDATE,DUID,INTERVENTION,SCADAVALUE\n"
    'D,DISPATCH,UNIT_SCADA,1,"2025/01/02 00:05:00",A,0,3\nC,"END",3\n',
    json.dumps({"results": [RECORD, RECORD | {"region": "Wallonia"}]}),
    json.dumps(
        {
            "utc_offset_seconds": 3600,
            "hourly_units": {"wind_speed_10m": "km/h"},
            "hourly": {"time": ["2025-06-01T00:00", "2025-06-01T01:00"], "wind_speed_10m": [1, None]},
        }
    ),
    '[sites.a]\ncapacity_mw = 1\nsource = { type = "elia" }\n',
    zipped({"a.csv": PLAIN}),
    workbook({"a": [["time", "MW"], ["2025-06-01T00:00Z", 1], ["2025-06-01T01:00Z", "n/e"]]}),
    pd.read_csv(io.StringIO(PLAIN)).to_parquet(),
]
SPLINTERS = [
    *',;\t\n"-:./ []{}\0é\u0663²',
    "24",
    "99999999999",
    "1e999",
    "null",
    "PM",
    "\n\n",
    "Z",
    "+25:00",
    "time",
    "MWh",
    '"\\ud800"',
    "[[1]]",
]


def mutated(seed, chance):
    data = bytearray(seed.encode() if isinstance(seed, str) else seed)
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 0, 1, 1, 3, 20, 200])
        elsewhere = chance.randrange(len(data) + 1)
        data[start:end] = chance.choice(
            [chance.choice(SPLINTERS).encode(), b"", chance.randbytes(1), data[elsewhere : elsewhere + 30]]
        )
    return bytes(data)


@pytest.mark.parametrize("number", range(len(SEEDS)))
def test_fuzzed_input_gives_sorted_rows_or_an_input_error(tmp_path, number):
    chance = random.Random(number)
    path = tmp_path / "fuzzed"
    notes = []
    options = ReadOptions(timezone="Europe/Berlin")
    readers = [
        lambda: read_generation(path, options, notes.append),
        lambda: read_generation(path, ReadOptions(timezone="US/Pacific", kind="wind", stamps="end"), notes.append),
        lambda: read_table(path, options, notes.append),
        lambda: parse_weather(str(path), path.read_bytes(), options, notes.append),
    ]
    for _ in range(int(os.environ.get("RAMPWATCH_FUZZ_ROUNDS", 20))):
        path.write_bytes(mutated(SEEDS[number], chance))
        for read in (chance.choice(readers), lambda: chance.choice([read_records, read_toml])(path)):
            try:
                result = read()
            except InputError as error:
                assert str(path) in str(error)
                continue
            if read in readers:
                keys = [name for name in ("site", "time") if name in result]
                assert not result.duplicated(keys).any()
                assert result[keys].equals(result[keys].sort_values(keys))
