import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from rampwatch.models.errors import UnusableDataError
from rampwatch.models.fleet.fit import fit_stations
from rampwatch.models.fleet.holdout import mean_miss
from rampwatch.models.fleet.measure import measure, weibull_figures
from tests.support.fleets import PERSISTENCE, RANGE_KM, measured


@pytest.mark.parametrize("missing", [0, 0.25])
def test_the_fit_finds_a_known_process_through_gaps(missing):
    speeds, stations = measured(count=8, days=365)
    speeds = speeds.mask(np.random.default_rng(0).random(speeds.shape) < missing)
    climate = fit_stations(speeds, stations[["latitude", "longitude"]].to_numpy()).climate
    distance_km = np.array([70, 150, 400])
    truth = np.outer(PERSISTENCE ** np.arange(5), np.exp(-distance_km / RANGE_KM))
    assert climate.correlations(distance_km) == pytest.approx(truth, abs=0.04)
    assert climate.autocorrelations[0] == pytest.approx(PERSISTENCE, abs=0.006)
    assert climate.degrees_of_freedom > 30


def test_heavy_tailed_innovations_are_recognised():
    times = pd.date_range("2019-01-01", periods=20_000, freq="h")
    shocks = stats.t.rvs(6, size=len(times), random_state=0)
    speeds = pd.DataFrame({"a": 30 + signal.lfilter([1], [1, -0.95], shocks)}, times)
    assert measure(speeds).degrees_of_freedom[0] == pytest.approx(6, abs=1.5)


def test_weibull_figures():
    speeds = pd.Series(stats.weibull_min.ppf(np.linspace(0, 1, 20_000, endpoint=False), 2.3, scale=8.5))
    assert weibull_figures(speeds) == pytest.approx((8.5, 2.3), rel=0.002)


def test_stations_on_one_spot_give_no_curve():
    with pytest.raises(UnusableDataError, match="only 0 station pairs stand apart"):
        fit_stations(measured()[0], np.full((6, 2), 53.0))


def test_the_irish_stations_left_out_in_turn(shared):
    speeds = pd.read_csv(shared / "data/ireland/wind_speed_ms.csv", index_col="time", parse_dates=True)
    places = pd.read_csv(shared / "data/ireland/stations.csv", index_col="site").loc[speeds.columns].to_numpy()
    folds = fit_stations(speeds, places).folds
    assert sorted(name for fold in folds for name in fold.stations) == sorted(speeds)
    assert mean_miss(folds, "full") < 0.05
    assert mean_miss(folds, "simplified") > 0.5
