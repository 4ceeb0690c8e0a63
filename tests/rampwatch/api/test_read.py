import logging

import pandas as pd
import pytest

import rampwatch


def test_read_takes_positions_and_a_mapping_and_logs_what_it_understood(tmp_path, caplog, capsys):
    path = tmp_path / "north.csv"
    path.write_text("01/02/2025 00:00,T1,500,7\n01/02/2025 00:00,T2,900,8\n")
    with caplog.at_level(logging.INFO, "rampwatch"):
        frame = rampwatch.read(
            str(path),
            power_column=3,
            where={2: "T2"},
            unit="kW",
            timezone="Europe/Paris",
            date_order="dmy",
            capacity_mw=2,
        )
    assert frame.to_dict("records") == [
        {"time": pd.Timestamp("2025-01-31T23:00Z"), "site": "north", "power_mw": 0.9, "capacity_mw": 2}
    ]
    assert "in kW" in caplog.text
    assert capsys.readouterr().out == ""


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(rampwatch.InputError, match=r"absent\.csv"):
        rampwatch.read(tmp_path / "absent.csv")


HOURS = pd.date_range("2025-10-25T22:00Z", periods=5, freq="h")
LOCAL = HOURS.tz_convert("Europe/Berlin")
POWER_MW = [1.5, 2.0, 1.125, 4.0, 0.0]


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(POWER_MW, LOCAL),
        pd.Series(POWER_MW, LOCAL.tz_localize(None), name=7),
        pd.Series([mw * 1000 for mw in POWER_MW], HOURS, name="Active power (kW)"),
        pd.Series(POWER_MW, HOURS.as_unit("s").asi8),
        pd.DataFrame({"time": HOURS, "power_mw": pd.array(POWER_MW, "Float64")}, index=[9, 7, 5, 3, 3]),
        pd.DataFrame({"when": list(LOCAL), "P": ["1,5", 2, 1.125, "4", 0]}, dtype=object),
        pd.DataFrame({"time": HOURS, "site": "site", "power_mw": POWER_MW}).set_index(["site", "time"]),
    ],
)
def test_pandas_objects_are_read_like_files(data):
    before = data.copy()
    frame = rampwatch.read(data, timezone="Europe/Berlin", step=pd.Timedelta(hours=1))
    assert frame.to_dict("list") == {"time": list(HOURS), "site": ["site"] * 5, "power_mw": POWER_MW}
    assert data.equals(before)


def test_setting_many_rows_aside_warns():
    with pytest.warns(UserWarning, match="50% of the rows were set aside"):
        frame = rampwatch.read(pd.Series([9.5] * 5 + POWER_MW, HOURS.append(HOURS)))
    assert frame["power_mw"].tolist() == POWER_MW


def test_settings_name_the_columns_and_the_zone_of_a_fleets_file(tmp_path):
    settings = 'defaults = { capacity_mw = 9, timezone = "Asia/Taipei" }\nsites = { north = {}, south = {} }'
    (tmp_path / "fleet.toml").write_text(settings)
    (tmp_path / "fleet.csv").write_text("time,north,south\n2025-06-01 08:00,1,2\n2025-06-01 08:15,3,4\n")
    frame = rampwatch.read(tmp_path / "fleet.csv", config=tmp_path / "fleet.toml")
    assert frame.groupby("site")["power_mw"].agg(list).to_dict() == {"north": [1, 3], "south": [2, 4]}
    assert frame["time"].min() == pd.Timestamp("2025-06-01T00:00Z")
