import json

import numpy as np
import pandas as pd
import pytest

from rampwatch import InputError, analyze
from tests.support.command import run
from tests.support.weather import gusty_mw

POWER_MW = pd.Series(gusty_mw(24 * 62), pd.date_range("2023-12-01", periods=24 * 62, freq="h", tz="UTC"))


def test_each_year_has_its_own_times_of_day_and_months():
    years = analyze(POWER_MW, capacity_mw=100).to_dict()["by_year"]
    changes_mw = -POWER_MW.diff(-1).dropna()
    for year, month in zip(years, (12, 1), strict=True):
        own_mw = changes_mw.loc[str(year["year"])]
        assert [row["month"] for row in year["by_month"]] == [month]
        sigmas_mw = [row["sigma_mw"] for row in year["by_time_of_day"]]
        assert sigmas_mw == pytest.approx(own_mw.groupby(own_mw.index.hour).std().tolist())
        assert max(row["up"]["rif_m"] for row in year["by_time_of_day"]) == 1


def test_from_and_until_cut_on_the_sites_clock(tmp_path):
    POWER_MW.rename("power_mw").to_csv(tmp_path / "farm.csv", index_label="time")
    period = ("--from", "2024-01-01", "--until", "2024-01-11", "--timezone", "Asia/Taipei")
    result = json.loads(run("analyze", tmp_path / "farm.csv", "--capacity", 100, "--json", *period).stdout)
    assert (result["start"], result["end"]) == ("2023-12-31T16:00:00Z", "2024-01-10T15:00:00Z")
    assert result["sigma_mw"] == pytest.approx(np.diff(POWER_MW[result["start"] : result["end"]]).std(ddof=1))
    assert [year["year"] for year in result["by_year"]] == [2024]


def test_an_empty_period_is_refused_with_the_span_of_the_readings():
    with pytest.raises(InputError, match="run from 2023-12-01T00:00:00Z to 2024-01-31T23:00:00Z"):
        analyze(POWER_MW, capacity_mw=100, since="2024-01-10", until="2024-01-05")
