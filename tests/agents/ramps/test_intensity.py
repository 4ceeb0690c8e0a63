import numpy as np
import pandas as pd
import pytest

from rampwatch.streams.messages.ramps import Ramp
from tests.support.ramps import Driver, ramps_by_pandas, readings


def three_years():
    """Hourly, with gaps and growing capacity. The wind calms, so old records have to be forgotten to matter."""
    random = np.random.default_rng(1)
    times = pd.date_range("2021-01-01", "2023-12-31", freq="h", tz="UTC")
    power_mw = pd.Series(50 + random.uniform(-45, 45, len(times)) * np.linspace(1, 0.2, len(times)), times).round(1)
    capacity_mw = pd.Series(np.where(times.year < 2022, 100.0, 140.0), times)
    return power_mw.mask(random.random(len(times)) < 0.02), capacity_mw


@pytest.mark.parametrize("restarts", [False, True])
def test_ramps_and_rif_equal_pandas_through_gaps_clock_changes_and_expiry(restarts):
    power_mw, capacity_mw = three_years()
    powers = [None if np.isnan(value) else value for value in power_mw]
    stream = readings(powers, 3600, int(power_mw.index[0].timestamp()), capacity_mw=capacity_mw.to_numpy())
    driver = Driver(restarts, step="1h", intervals=["4h"], timezone="Europe/Brussels")
    for first in range(0, len(stream), 700):
        driver.send(stream[first : first + 700])

    for interval in ("1h", "4h"):
        expected = ramps_by_pandas(power_mw, capacity_mw, interval, "Europe/Brussels")
        found = [ramp for ramp in driver.of(Ramp) if ramp.interval_s == pd.Timedelta(interval).seconds]
        assert [ramp.time_s for ramp in found] == [time.timestamp() for time in expected.index]
        table = np.array([(ramp.change_mw, ramp.rif, ramp.rif_global) for ramp in found], dtype=float)
        np.testing.assert_allclose(table, expected[["change_mw", "rif", "rif_global"]], rtol=1e-12)


def test_stored_state_stops_growing_after_a_year():
    stream = readings(np.random.default_rng(2).uniform(3, 94, 96 * 500))
    driver = Driver()
    sizes = []
    for day in range(0, 500, 10):
        driver.send(stream[96 * day : 96 * (day + 10)])
        sizes.append(sum(len(name) + len(value) for name, value in driver.stored.items()))
    assert max(sizes) < 500_000
    assert sizes[-1] == pytest.approx(sizes[38], rel=0.01)


def test_a_reading_changes_a_few_small_fields_however_much_is_stored():
    stream = readings(np.random.default_rng(3).uniform(40, 45, 96 * 30 + 50))
    driver = Driver().send(stream[:-1])
    before = driver.stored
    changed = {name: value for name, value in driver.send(stream[-1:]).stored.items() if before.get(name) != value}
    assert len(changed) <= 5
    assert sum(map(len, changed.values())) < 2000
