import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from windpowerlib import WindTurbine, power_output

from rampwatch import InputError, simulate
from tests.support.fleets import KM_PER_DEGREE, PERSISTENCE, RANGE_KM, farms, measured


def test_a_run_depends_on_the_seed_and_its_number_alone():
    two = simulate(farms(), runs=2, seed=5)
    three = simulate(farms(), runs=3, seed=5)
    assert two.runs.equals(three.runs.iloc[:2])
    assert two.power_mw(2).equals(three.power_mw(2))
    assert not two.power_mw(1).equals(two.power_mw(2))
    assert not two.power_mw(1).equals(simulate(farms(), runs=1, seed=6).power_mw(1))


def test_the_figures_are_those_of_the_series():
    result = simulate(farms(), runs=2)
    totals = pd.DataFrame({run: result.power_mw(run).sum(axis=1) for run in (1, 2)})
    summary = result.summary.loc["fleet"]
    assert summary.loc["energy_gwh", "mean"] == pytest.approx(totals.sum().mean() / 1000)
    assert summary.loc["sigma_3h_mw", "std"] == pytest.approx(totals.diff(3).std().std())
    assert summary.loc["max_down_mw", "mean"] == pytest.approx(-totals.diff().min().mean())
    assert summary.loc["reserve_0.99_mw", "mean"] == pytest.approx(totals.diff().abs().quantile(0.99).mean())


def test_memory_does_not_grow_with_the_runs():
    peaks = []
    for runs in (2, 6):
        tracemalloc.start()
        simulate(farms(np.linspace(52, 55, 10)), runs=runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_year_bytes = 8760 * 10 * 8
    assert peaks[1] - peaks[0] < one_year_bytes / 4


def test_farms_at_one_place_share_their_weather_and_keep_their_margins():
    result = simulate(farms((53, 53, 54), weibull_scale_ms=[8, 10, 8]), runs=1)
    wind = result.wind_speed_ms()
    assert wind["farm1"].to_numpy() == pytest.approx(1.25 * wind["farm0"].to_numpy())
    assert result.notes == ["Farms at the same place share the same weather: farm0 and farm1."]


def test_sites_far_outside_the_fitted_distances_are_independent_and_noted():
    speeds, stations = measured()
    result = simulate(farms((53, 3)), fit=speeds, stations=stations, runs=1)
    assert abs(result.wind_speed_ms().corr().iloc[0, 1]) < 0.15
    assert "farm0 and farm1 are 5,560 km apart, far outside the fitted distances" in result.notes[-2]
    assert "from every station: farm1." in result.notes[-1]


def test_a_named_turbine_at_its_hub_height_equals_windpowerlib():
    fleet = farms((53,), capacity_mw=3.3, turbine_type="v112/3300", hub_height_m=140, weibull_height_m=50)
    result = simulate(fleet, runs=1)
    wind = result.wind_speed_ms()["farm0"]
    assert wind.equals(simulate(farms((53,)), runs=1).wind_speed_ms()["farm0"])
    hub = wind * (140 / 50) ** (1 / 7)
    curve = WindTurbine(140, turbine_type="V112/3300").power_curve
    expected_mw = power_output.power_curve(hub, curve["wind_speed"], curve["value"]) / 1e6
    assert result.power_mw()["farm0"][hub < 20].to_numpy() == pytest.approx(expected_mw[hub < 20].to_numpy())
    assert result.power_mw()["farm0"][hub >= 25].max() == 0


def test_faulty_speeds_count_as_gaps():
    speeds, stations = measured()
    faulty = speeds.copy()
    blank = speeds.copy()
    faulty.iloc[100:110, 0] = -999
    faulty.iloc[500:600, 1] = 3.333
    blank.iloc[100:110, 0] = blank.iloc[500:600, 1] = np.nan
    faulty["station5"] = np.nan
    faulty["elsewhere"] = 4.0
    result = simulate(farms(), fit=faulty.iloc[::-1], stations=stations, runs=1)
    assert result.runs.equals(simulate(farms(), fit=blank.drop(columns="station5"), stations=stations, runs=1).runs)
    for words in ("no such site: elsewhere", "10 values are no speeds", "100 values stay", "in a row: station5"):
        assert any(words in note for note in result.notes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda speeds: speeds.iloc[:, :3], "too few stations: 3 are named"),
        (lambda speeds: speeds.iloc[:200], "too few stations: 0 have 28 days"),
        (lambda speeds: speeds.iloc[::3], "mostly for hours in a row"),
        (lambda speeds: speeds.tz_localize(None), "the times have no zone"),
    ],
)
def test_speeds_that_cannot_be_fitted(spoil, message):
    speeds, stations = measured()
    with pytest.raises(InputError, match=f"^speeds: .*{message}"):
        simulate(farms(), fit=spoil(speeds), stations=stations)


@pytest.mark.parametrize(
    ("fleet", "options", "message"),
    [
        (farms().drop(columns="weibull_shape"), {}, "no column weibull_shape"),
        (farms().iloc[:0], {}, "no rows"),
        (farms((53, 95)), {}, "row 2: latitude"),
        (farms(capacity_mw=[1, None, 1]), {}, "row 2: capacity_mw is missing"),
        (farms(site=["a", "b", "a"]), {}, "row 3: the site 'a' is on row 1 too"),
        (farms(site=["a", "time", "c"]), {}, "rename it"),
        (farms(turbine_type="V112/330"), {}, "row 1: .*nearest names are V112/3300"),
        (farms(turbine_type="V112/3300", turbine_mw=3), {}, "brings its own curve"),
        (farms(np.linspace(0, 60, 501)), {}, "the limit is 500"),
        ({"a/b": farms()}, {}, "cannot name a layout"),
        (farms(), {"runs": 0}, "runs must be"),
        (farms(), {"seed": -1}, "seed must be"),
        (farms(), {"model": "simple"}, "full or simplified"),
        (farms(), {"fit": pd.DataFrame()}, "need their stations"),
        (farms(), {"fit": "no-such-fit.json"}, "no-such-fit.json: No such file"),
    ],
)
def test_bad_input_names_the_place_and_the_cure(fleet, options, message):
    with pytest.raises(InputError, match=message):
        simulate(fleet, **options)


FIT_VERSION_1 = {
    "format": "rampwatch-fit",
    "version": 1,
    "climate": {
        "level_curve": {"height": 1, "range_km": 300, "power": 1},
        "ramp_curves": [{"height": 1, "range_km": 300, "power": 1}] * 4,
        "autocorrelations": [0.5, 0.25, 0.125, 0.0625],
        "degrees_of_freedom": 50,
        "pattern": [[0] * 24] * 12,
    },
    "stations": [
        {"site": name, "latitude": 53, "longitude": -8, "hours": 900, "weibull_scale_ms": 7, "weibull_shape": 2}
        for name in "abcd"
    ],
    "pairs": [{"distance_km": 100, "correlations": [0.7] * 5}] * 6,
    "folds": [],
}


def test_a_fit_of_version_1_opens(tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(FIT_VERSION_1), encoding="utf-16")
    wind = simulate(farms(), fit=tmp_path / "fit.json", runs=1).wind_speed_ms()
    assert wind["farm0"].autocorr() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade Rampwatch"),
        ({"format": "other"}, "not a saved fit"),
        ({"climate": FIT_VERSION_1["climate"] | {"degrees_of_freedom": 1}}, "damaged.*degrees_of_freedom"),
    ],
)
def test_a_fit_that_cannot_be_used(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(json.dumps(FIT_VERSION_1 | change))
    with pytest.raises(InputError, match=message):
        simulate(farms(), fit=tmp_path / "fit.json")


def test_the_largest_power_and_the_autocorrelation_are_those_of_the_series():
    result = simulate(farms(), runs=1)
    total_mw = result.power_mw().sum(axis=1)
    figures = result.runs.iloc[0]
    assert figures["max_power_mw"] == pytest.approx(total_mw.max())
    assert figures["autocorrelation_1h"] == pytest.approx(total_mw.autocorr(1))
    assert result.autocorrelation["fleet"].tolist() == pytest.approx([total_mw.autocorr(lag) for lag in range(49)])
    assert result.holdout_cross_correlation.empty


def test_correlations_by_lag_meet_the_closed_form():
    speeds, stations = measured(count=8, days=365)
    result = simulate(farms(), fit=speeds.tz_localize(None), stations=stations, timezone="UTC", runs=1)
    # Each turn leaves out two stations that are four places apart.
    cross = result.holdout_cross_correlation
    expected = np.exp(-4 * 0.6 * KM_PER_DEGREE / RANGE_KM) * PERSISTENCE ** np.abs(cross.index)
    assert cross["measured"].to_numpy() == pytest.approx(expected, abs=0.06)
    assert cross["full"].to_numpy() == pytest.approx(expected, abs=0.06)
    own = result.holdout_autocorrelation.loc[:12]
    assert own["measured"].to_numpy() == pytest.approx(PERSISTENCE**own.index, abs=0.04)
    assert own["full"].to_numpy() == pytest.approx(own["measured"], abs=0.04)


def test_a_farm_runs_from_its_commissioning_and_its_start_is_no_ramp():
    grown = simulate(farms(commissioned=[None, "2019", "2027-07-01"]), runs=1)
    power_mw = grown.power_mw()
    assert power_mw.index[0] == pd.Timestamp("2027-01-01T00:00Z")
    assert not power_mw.loc[:"2027-06-30", "farm2"].any()
    assert power_mw["2027-07-01":].equals(simulate(farms(), year=2027, runs=1).power_mw()["2027-07-01":])
    power_mw.loc[:"2027-06-30", "farm2"] = np.nan
    assert grown.runs.iloc[0]["sigma_3h_mw"] == pytest.approx(power_mw.diff(3).sum(axis=1)[3:].std(), rel=1e-9)


@pytest.mark.parametrize(
    ("commissioned", "message"), [("June", "row 1: commissioned: 'June' is not a date"), ("2030-01-01", "later --year")]
)
def test_a_commissioning_that_cannot_be_simulated_is_refused(commissioned, message):
    with pytest.raises(InputError, match=message):
        simulate(farms(commissioned=commissioned), year=2026, runs=1)
