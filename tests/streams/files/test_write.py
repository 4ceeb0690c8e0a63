import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.streams.files.write import write_csv
from tests.support.exports import parse


def written(**columns):
    stream = io.StringIO()
    write_csv(pd.DataFrame(columns), stream)
    return stream.getvalue()


def test_times_gaps_and_numbers():
    time = pd.to_datetime(["2019-03-10T13:15:00+01:00", None])
    assert written(
        time=time, mw=[0.1 + 0.2, np.nan], change=[3859.3 - 3859.2, -0.0], third=[1 / 3, -1e-13], on=[True, False]
    ) == ("time,mw,change,third,on\n2019-03-10T12:15:00Z,0.3,0.1,0.3333333333333333,1\n,,0,-1e-13,0\n")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_keep_their_precision(numbers):
    assert list(map(float, written(x=numbers).split()[1:])) == pytest.approx(numbers, rel=1e-9, abs=0)


@pytest.mark.parametrize("text", ["=1+1", "+SUM(A1)", "-2", "@cmd", "'=kept", 'a,"b";=c', "plain"])
def test_text_is_never_a_formula_and_reads_back_unchanged(text):
    content = written(time=pd.to_datetime(["2025-01-01T00:00Z"]), site=[text], power_mw=[-1.0], **{f"{text}_mw": [2.0]})
    header, row = csv.reader(io.StringIO(content))
    assert header[3][0] not in "=+-@"
    assert row[1][0] not in "=+-@"
    assert parse(content).iloc[0, 1:].to_dict() == {"site": text, "power_mw": -1, f"{text}_mw": 2}


@pytest.mark.parametrize("text", ["\t=1", "\r=1", "  =1"])
def test_space_before_a_formula_does_not_hide_it(text):
    assert list(csv.reader(io.StringIO(written(site=[text]), newline="")))[1] == [f"'{text}"]
