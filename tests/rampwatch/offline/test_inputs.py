import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from rampwatch import InputError
from rampwatch.offline.inputs import plain_frame, prepare

TIMES = pd.date_range("2025-10-25T20:00Z", periods=50, freq="15min", name="time")
POWER_MW = pd.Series(40 + np.arange(50.0), TIMES)
LOCAL_MW = POWER_MW.tz_convert("Europe/Brussels").tz_localize(None)


def test_durations_may_be_timedeltas_and_zones_objects():
    given = {"step": pd.Timedelta("30min"), "intervals": [pd.Timedelta("2h")], "timezone": ZoneInfo("Asia/Taipei")}
    site, _ = prepare(POWER_MW, capacity_mw=100, **given)
    assert (site.intervals_s, site.timezone) == ((1800, 7200), "Asia/Taipei")


@pytest.mark.parametrize("data", [LOCAL_MW, LOCAL_MW[::-1], LOCAL_MW.set_axis(LOCAL_MW.index.astype(str))])
def test_naive_times_are_read_in_the_zone_through_the_repeated_hour(data):
    frame = plain_frame(data, timezone="Europe/Brussels")
    assert frame["power_mw"].to_dict() == POWER_MW.to_dict()


def test_naive_times_need_a_zone_in_which_they_exist():
    with pytest.raises(InputError, match="timezone="):
        plain_frame(LOCAL_MW)
    spring = pd.Series([1.0, 2.0, 3.0], pd.date_range("2025-03-30T01:00", periods=3, freq="1h"))
    with pytest.raises(InputError, match="02:00:00 does not exist in Europe/Brussels"):
        plain_frame(spring, timezone="Europe/Brussels")
    assert plain_frame(spring.mask(spring == 2), timezone="Europe/Brussels")["power_mw"].tolist() == [1, 3]


def test_site_chooses_among_several_or_names_the_one():
    both = pd.concat({"a": LOCAL_MW, "b": LOCAL_MW / 2}, names=["site"])
    site, frame = prepare(both, capacity_mw=100, site="b", timezone="Europe/Brussels")
    assert (site.name, frame["power_mw"].to_dict()) == ("b", (POWER_MW / 2).to_dict())
    assert prepare(POWER_MW, capacity_mw=100, site="north")[0].name == "north"
    with pytest.raises(InputError, match="no site 'c'; choose one of a, b"):
        prepare(both, capacity_mw=100, site="c")


def test_setting_much_aside_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="94 % of the readings .* capacity of 35.5 MW") as caught:
        prepare(POWER_MW, capacity_mw=35.5)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="50 % of the readings .* add a site column"):
        prepare(pd.concat([POWER_MW, POWER_MW / 2]), capacity_mw=100)
    with warnings.catch_warnings(action="error"):
        prepare(pd.concat([POWER_MW, POWER_MW]), capacity_mw=100)


def test_a_row_from_an_unset_clock_is_left_out_with_a_warning():
    stray = pd.Series([5.0], pd.DatetimeIndex(["1970-01-01T00:00Z"]))
    with pytest.warns(UserWarning, match="1970-01-01"):
        _, frame = prepare(pd.concat([stray, POWER_MW]), capacity_mw=100)
    assert len(frame) == len(POWER_MW)
