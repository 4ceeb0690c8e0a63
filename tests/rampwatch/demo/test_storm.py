import pandas as pd
import pytest

from rampwatch.compose.feed import STORM
from rampwatch.demo.storm import FRONT, storm_fleet
from rampwatch.offline.inputs import prepare

END = pd.Timestamp("2025-02-01T12:00Z")


def test_the_end_only_shifts_the_times():
    readings, storm_start = storm_fleet(STORM, END)
    later, later_start = storm_fleet(STORM, END + pd.Timedelta("100D 15min"))
    assert readings["time"].max() == END
    assert storm_start == END - pd.Timedelta("23h 45min")
    assert later_start - storm_start == pd.Timedelta("100D 15min")
    assert readings.drop(columns="time").equals(later.drop(columns="time"))
    assert not readings["power_mw"].equals(storm_fleet(STORM, END, seed=1)[0]["power_mw"])


@pytest.mark.parametrize(("storm", "seed"), [(FRONT, 0), (STORM, 0), (STORM, 1), (STORM, 2)])
def test_the_storm_stops_each_farm_in_turn_and_no_reading_is_faulty(storm, seed):
    readings, storm_start = storm_fleet(storm, END, seed)
    for farm in storm.farms.itertuples():
        site, series = prepare(readings, site=farm.site)
        assert series["fault"].isna().all()
        stopped = series.index[(series["power_mw"] == 0) & (series["wind_speed_ms"] > 20)]
        hours_to_stop = (stopped[0] - storm_start) / pd.Timedelta("1h") - farm.delay_h
        assert hours_to_stop == pytest.approx(5.75 if storm is FRONT else 9.5, abs=0.25)
        assert series["power_mw"][storm_start : stopped[0]].max() > 0.99 * site.capacity_mw
        assert storm is FRONT or series["power_mw"][stopped[-1] :].max() > 0.99 * site.capacity_mw
