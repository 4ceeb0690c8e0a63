import pandas as pd
import pytest

from rampwatch.demo.storm import storm_fleet
from rampwatch.offline.inputs import prepare

END = pd.Timestamp("2025-02-01T12:00Z")


def test_the_end_only_shifts_the_times():
    readings, storm_start = storm_fleet(END)
    later, later_start = storm_fleet(END + pd.Timedelta("100D 15min"))
    assert readings["time"].max() == END
    assert storm_start == END - pd.Timedelta("23h 45min")
    assert later_start - storm_start == pd.Timedelta("100D 15min")
    assert readings.drop(columns="time").equals(later.drop(columns="time"))
    assert not readings["power_mw"].equals(storm_fleet(END, seed=1)[0]["power_mw"])


@pytest.mark.parametrize("seed", range(3))
def test_the_storm_stops_each_farm_in_turn_and_no_reading_is_faulty(seed):
    readings, storm_start = storm_fleet(END, seed)
    stops = []
    for _, farm in readings.groupby("site", sort=False):
        site, series = prepare(farm)
        assert series["fault"].isna().all()
        stopped = series.index[(series["power_mw"] == 0) & (series["wind_speed_ms"] > 20)]
        assert stopped[0] > storm_start
        assert series["power_mw"][storm_start : stopped[0]].max() > 0.99 * site.capacity_mw
        assert series["power_mw"][stopped[-1] :].max() > 0.99 * site.capacity_mw
        stops.append(stopped[0])
    assert stops[0] < stops[1] < stops[2]
