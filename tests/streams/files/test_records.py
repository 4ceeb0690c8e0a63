import numpy as np
import pytest

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.records import read_records
from tests.support.exports import workbook

SAVED = {
    "clean": b"site,latitude,capacity_mw\n007,53.25,100\nNA,54.5,\n",
    "German Excel": "Site ;LATITUDE;Capacity MW;\r\n007;53,25;100;\r\nNA;54,5;;\r\n;;;\r\nTotal;;100;".encode("utf-16"),
    "workbook": workbook(
        {"Read me": [["Our farms"]], "Farms": [["site", "latitude", "capacity_mw"], ["007", 53.25, 100], ["NA", 54.5]]}
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_records_keep_their_lines_and_their_names_as_text(tmp_path, name):
    (tmp_path / "fleet").write_bytes(SAVED[name])
    frame = read_records(tmp_path / "fleet")
    assert frame.columns.tolist() == ["site", "latitude", "capacity_mw"]
    assert frame["site"].to_dict() == {2: "007", 3: "NA"}
    np.testing.assert_array_equal(frame[["latitude", "capacity_mw"]], [[53.25, 100], [54.5, np.nan]])


@pytest.mark.parametrize(
    ("text", "part"),
    [
        ("Fleet\n\nsite,latitude,longitude\na,north,1\nb,2,3\nc,4,5", "line 4: 'north' in column 'latitude'"),
        ("site,latitude\na,53,25\nb,54", "line 2: the row has more cells"),
        ("site,Latitude,latitude\na,1,2", "two columns"),
    ],
)
def test_a_fault_names_its_place(tmp_path, text, part):
    (tmp_path / "fleet").write_text(text)
    with pytest.raises(InputError, match=part):
        read_records(tmp_path / "fleet")
