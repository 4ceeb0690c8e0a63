import json

import numpy as np
import pytest

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.generation import read_generation
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.files.weather import parse_weather
from tests.support.exports import times

HOURLY = "time,power_mw\n2025-06-01T00:00Z,1\n2025-06-01T01:00Z,2\n"
HALF_HOURLY = "time,power_mw\n2025-06-01T00:00Z,1\n2025-06-01T00:30Z,2\n"


@pytest.fixture
def join(tmp_path):
    def join(readings, weather, **options):
        (tmp_path / "farm.csv").write_text(readings)
        (tmp_path / "weather").write_text(weather, encoding="utf-8")
        return read_generation(tmp_path / "farm.csv", ReadOptions(weather=tmp_path / "weather", **options), [].append)

    return join


def test_finer_weather_is_averaged_and_directions_as_angles(join):
    rows = [("00:00", 4, 350), ("00:30", 6, 10), ("01:00", 8, 80), ("01:30", -999, 100), ("02:00", 1, 1)]
    frame = join(HOURLY, "time,Wind speed,Wind dir\n" + "".join(f"2025-06-01T{t}Z,{ms},{deg}\n" for t, ms, deg in rows))
    assert frame[["wind_speed_ms", "wind_direction_deg"]].to_numpy().tolist() == [[5, 0], [8, 90]]


def test_a_coarser_measurement_holds_so_that_no_row_sees_the_future(join):
    frame = join(HALF_HOURLY, "time,wind_speed_ms\n2025-06-01T00:00Z,4\n2025-06-01T01:00Z,8")
    assert frame["wind_speed_ms"].tolist() == [4, 4]


def test_a_coarser_forecast_is_interpolated_and_adds_the_rows_ahead(join):
    weather = "time,wind_speed_ms,wind_direction_deg,cloud cover\n2025-06-01T00:00Z,4,350,0\n2025-06-01T01:00Z,8,20,50"
    frame = join(HALF_HOURLY, weather, weather_is_forecast=True)
    assert frame["power_mw"].tolist() == pytest.approx([1, 2, np.nan], nan_ok=True)
    assert frame.filter(like="forecast").to_dict("list") == {
        "forecast_cloud_cover": [0, 25, 50],
        "forecast_wind_direction_deg": [350, 5, 20],
        "forecast_wind_speed_ms": [4, 6, 8],
    }


def test_the_latest_forecast_issued_in_time_wins(join):
    issues = [("2025-05-31T18:00Z", 5), ("2025-05-31T06:00Z", 4), ("2025-06-01T06:00Z", 6), ("", 7)]
    frame = join(
        HOURLY, "time,issued_at,wind_speed_ms\n" + "".join(f"2025-06-01T00:00Z,{at},{ms}\n" for at, ms in issues)
    )
    assert frame.loc[0, ["forecast_wind_speed_ms", "wind_speed_ms"]].tolist() == [5, 7]


def test_each_site_gets_its_own_weather_on_the_weathers_own_clock(join):
    readings = "time,site,power_mw\n2025-06-01T00:00Z,a,1\n2025-06-01T00:00Z,b,2"
    weather = "time,site,Temperature (°F)\n2025-06-01 02:00,b,50\n2025-06-01 02:00,a,32"
    assert join(readings, weather, weather_timezone="Europe/Paris")["temperature_c"].tolist() == [0, 10]


@pytest.mark.parametrize(
    ("weather", "part"),
    [("time,wind_speed_ms\n2020-01-01T00:00Z,4", "covers none"), ("time,x\n2025-06-01T00:00Z,4", "wind_speed_ms")],
)
def test_useless_weather_is_refused(join, weather, part):
    with pytest.raises(InputError, match=part):
        join(HOURLY, weather)


OPEN_METEO = {
    "json": json.dumps(
        {
            "utc_offset_seconds": 7200,
            "timezone": "Europe/Berlin",
            "current": {"time": "2025-01-01T02:00", "temperature_2m": 1},
            "hourly_units": {"time": "iso8601", "wind_speed_10m": "km/h", "wind_speed_100m": "km/h"},
            "hourly": {
                "time": ["2025-01-01T02:00", "2025-01-01T03:00"],
                "wind_speed_10m": [18, None],
                "wind_speed_100m": [36, 54],
            },
            "daily": {"time": ["2025-01-01"], "temperature_2m_max": [3]},
        }
    ),
    "csv": "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "52.5,13.4,38.0,7200,Europe/Berlin,GMT+2\n\n"
    "time,wind_speed_10m (km/h),wind_speed_100m (km/h)\n2025-01-01T02:00,18,36\n2025-01-01T03:00,NaN,54\n",
    "bare csv": "time,wind_speed_10m_km_h,wind_speed_100m_km_h\n2025-01-01T00:00,18,36\n2025-01-01T01:00,,54\n",
}


@pytest.mark.parametrize("name", OPEN_METEO)
def test_open_meteo_keeps_one_offset_and_gives_metres_a_second(name):
    frame = parse_weather("reply", OPEN_METEO[name].encode(), ReadOptions(), [].append)
    assert times(frame) == ["2025-01-01T00:00", "2025-01-01T01:00"]
    assert frame["wind_speed_ms"].tolist() == [10, 15]
    assert frame["wind_speed_10m_ms"].tolist() == pytest.approx([5, np.nan], nan_ok=True)
