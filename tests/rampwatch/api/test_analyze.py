import json

import numpy as np
import pandas as pd
import pytest

import rampwatch
from tests.support.weather import clear_days_mw, gusty_mw, series

# Eltohamy et al. (2023), Tables 1, 3 and 6.
BELGIUM_2019 = {
    "capacity_mw": 3506.33, "sigma_mw": 57.79, "rci_range": 0.3830, "mrr": 1.0632, "within_3_sigma": 0.9828,
    "up.rci_max": 0.1857, "up.rci_mean": 0.0107, "up.rci_std": 0.0128, "up.cv": 1.2014, "up.rrf": 0.0574,
    "down.rci_max": 0.1974, "down.rci_mean": 0.0105, "down.rci_std": 0.0125, "down.cv": 1.1862, "down.rrf": 0.0532,
    "up.rif_m": 0.4706, "down.rif_m": 0.4349,
}  # fmt: skip


@pytest.fixture(scope="module")
def belgium(shared):
    data = pd.read_csv(shared / "data/elia_wind_2019.csv")
    return rampwatch.analyze(data, timezone="Europe/Brussels", future_capacity_mw=4057.3)


def test_belgium_2019_gives_the_papers_figures(belgium):
    assert belgium.summary[list(BELGIUM_2019)].to_dict() == pytest.approx(BELGIUM_2019, rel=0.03)
    assert belgium.reserve["sigmas"].tolist() == pytest.approx([3.582, 5.11, 6.724], rel=0.03)
    # Table 2, over the months.
    assert belgium.by_month[["up.cv", "down.cv"]].mean().tolist() == pytest.approx([1.186, 1.169], rel=0.03)
    assert belgium.by_month[["up.rif_m", "down.rif_m"]].mean().tolist() == pytest.approx([0.7468, 0.6322], rel=0.03)
    assert set(belgium.fits.index[:2]) == {"laplace", "error"}
    assert belgium.fits.index[-1] == "normal"


def test_2019_predicts_the_reserve_that_2020_needed(belgium):
    assert belgium.reserve["future_mw"].tolist() == pytest.approx([236.23, 332.65, 442.23], rel=0.05)


def test_indicators_of_a_series_small_enough_to_do_by_hand():
    # Ramps of +10, +30, 0, -20 and, after the gap, -5.
    data = series([10, 20, 50, 50, 30, np.nan, 90, 85]).to_frame("power_mw").assign(capacity_mw=[100] * 6 + [170] * 2)
    summary = rampwatch.analyze(data).summary
    expected = {"count": 5, "capacity_mw": 120, "sigma_mw": 345**0.5, "mrr": 20 / 30, "rci_range": 50 / 120}
    expected |= {"up.count": 2, "up.cv": 200**0.5 / 20, "up.rrf": 20 / 30, "down.mean_mw": 12.5, "up.frequency": 0.4}
    assert summary[list(expected)].to_dict() == pytest.approx(expected)


def test_periods_follow_the_local_clock_and_their_own_capacity():
    power = series(gusty_mw(2000), "1h", "2024-10-20")
    data = power.to_frame("power_mw").assign(capacity_mw=np.linspace(100, 200, 2000))
    analysis = rampwatch.analyze(data, interval="3h", timezone="Europe/Brussels")
    falls_mw = (power - power.shift(-3)).where(lambda mw: mw > 0)
    local = power.index.tz_convert("Europe/Brussels")
    periods = {
        "by_time_of_day": local.strftime("%H:%M"),
        "by_day": local.strftime("%Y-%m-%d"),
        "by_month": local.month,
        "by_season": np.where(local.month.isin([12, 1]), "DJF", "SON"),
        "by_year": local.year,
    }
    for name, key in periods.items():
        table = getattr(analysis, name)
        falls = falls_mw.groupby(key)
        expected = {"down.rci_std": falls.std() / data["capacity_mw"].groupby(key).mean()}
        expected["down.rif_m"] = falls.max() / falls_mw.max()
        for column, values in expected.items():
            assert table[column].to_dict() == pytest.approx(values.to_dict(), nan_ok=True), (name, column)


@pytest.mark.parametrize("kind", ["wind", "solar"])
def test_suggested_thresholds_give_that_many_live_alerts_and_rif_is_the_live_one(kind):
    power = series(gusty_mw(24 * 140) * (clear_days_mw(140, 24) / 80 if kind == "solar" else 1), "1h")
    analysis = rampwatch.analyze(power, capacity_mw=100, kind=kind, alerts_per_week=2)
    ramp, rif = (row for _, row in analysis.thresholds.iterrows())
    settings = {"threshold": ramp.value, "rif_warning": rif.value, "rif_critical": 50}
    live = rampwatch.replay(power, agents=["ramps"], capacity_mw=100, kind=kind, **settings)
    episodes = live.alerts.groupby("kind")["id"].nunique()
    rif_weeks = len(power[analysis.ramps["rif"].first_valid_index() :]) / 168
    assert [episodes["ramp"] / 20, episodes["rif"] / rif_weeks] == pytest.approx(analysis.thresholds["alerts_per_week"])
    assert analysis.thresholds["alerts_per_week"].between(1.7, 2).all()
    np.testing.assert_allclose(analysis.ramps["rif"], live.ramps["rif"])


def test_load_and_net_load_come_from_the_load_column():
    data = series([10, 30, 20]).to_frame("power_mw").assign(load_mw=[100.0, 101, 104], capacity_mw=40)
    changes_mw = {kind: rampwatch.analyze(data, kind=kind).ramps["change_mw"].tolist() for kind in ("load", "net-load")}
    assert changes_mw == {"load": [1, 3], "net-load": [-19, 13]}


@pytest.mark.parametrize(
    ("power_mw", "reason"),
    [([5], "too short"), ([0] * 1500, "constant"), (np.linspace(1, 99, 1500), "no ramp goes down")],
    ids=["short", "constant", "rising"],
)
def test_what_cannot_be_known_is_empty_with_the_reason(power_mw, reason):
    result = json.loads(json.dumps(rampwatch.analyze(series(power_mw), capacity_mw=100).to_dict(), allow_nan=False))
    assert (result["mrr"], result["down"]["count"], result["down"]["cv"], result["fits"]) == (None, 0, None, [])
    assert reason in result["notes"][0]
