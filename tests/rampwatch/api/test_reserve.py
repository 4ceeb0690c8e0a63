import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

import rampwatch
from rampwatch.models.reserve.following import FollowingReserve
from tests.support.weather import gusty_mw, series


def test_a_file_gives_the_live_numbers_and_holds_them_through_a_gap():
    power = series(gusty_mw(600))
    power.iloc[300:303] = np.nan
    power.iloc[400] = 900
    live = FollowingReserve(900, 0.95, "wind")
    expected = []
    for time, mw in power.items():
        expected.append(live.push(int(time.timestamp()), mw, 100.0) if mw <= 100 else live.latest)
    table = rampwatch.reserve(power, train_until=power.index[200], confidence=0.95, capacity_mw=100)
    assert table["time"].tolist() == power.index[200:].tolist()
    assert list(zip(table["up_mw"], table["down_mw"], strict=True)) == expected[200:]


def test_the_live_metric_is_the_last_row(tmp_path):
    power = series(gusty_mw(300))
    rampwatch.replay(power, agents=["ramps"], capacity_mw=100, out=tmp_path)
    families = {
        family.name: family for family in text_string_to_metric_families((tmp_path / "metrics.prom").read_text())
    }
    live_mw = {f"{s.labels['direction']}_mw": s.value / 1e6 for s in families["rampwatch_reserve_watts"].samples}
    table = rampwatch.reserve(power, train_until=power.index[-1], capacity_mw=100)
    assert [live_mw] == [pytest.approx(row) for row in table.drop(columns="time").to_dict("records")]


def test_later_readings_change_no_earlier_row():
    power = series(gusty_mw(600))
    whole, part = (rampwatch.reserve(data, train_until="2025-06-03", capacity_mw=100) for data in (power, power[:400]))
    pd.testing.assert_frame_equal(whole[: len(part)], part)


def test_too_short_a_series_gives_empty_rows_and_the_reason():
    table = rampwatch.reserve(series(gusty_mw(10)), train_until="2025-06-01T01:00Z", capacity_mw=100)
    assert table["up_mw"].isna().tolist() == [True] * 6
    assert "too short" in table.attrs["notes"][0]


def test_belgium_2020_is_covered_with_much_less_than_the_fixed_reserve(shared):
    years = [pd.read_csv(shared / f"data/elia_wind_{year}.csv", index_col="time") for year in (2019, 2020)]
    years = [year.set_axis(pd.to_datetime(year.index, utc=True)) for year in years]
    table = rampwatch.reserve(pd.concat(years), train_until="2020-01-01T00:00Z").set_index("time")
    table = table.assign(ramp_mw=years[1]["power_mw"].diff().shift(-1)).dropna()
    growth = years[1]["capacity_mw"].mean() / years[0]["capacity_mw"].mean()
    fixed_mw = years[0]["power_mw"].diff().abs().quantile(0.99) * growth
    assert len(table) > 35_000
    assert table["ramp_mw"].between(-table["down_mw"], table["up_mw"]).mean() >= 0.988
    assert table[["up_mw", "down_mw"]].to_numpy().mean() <= 0.65 * fixed_mw
