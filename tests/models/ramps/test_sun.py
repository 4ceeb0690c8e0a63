import numpy as np
import pandas as pd
import pytest
from pvlib.location import Location

from rampwatch.models.ramps.sun import beyond_sun, clear_sky_series, cloud_change, learn_shape, shape_from_coordinates
from tests.support.weather import clear_days_mw


@pytest.mark.parametrize(("latitude", "longitude"), [(50.8, 4.4), (-33.0, 138.5), (36.0, -115.0), (78.0, 15.0)])
def test_the_shape_follows_pvlibs_full_solar_position(latitude, longitude):
    times = pd.date_range("2025-06-01T00:07:30Z", periods=96, freq="15min")
    expected = Location(latitude, longitude).get_clearsky(times, model="haurwitz")["ghi"] / 1000
    shape = shape_from_coordinates(int(times[0].timestamp()) - 450, 900, latitude, longitude)
    assert shape == pytest.approx(expected.to_numpy(), abs=0.01)


@pytest.mark.parametrize("noon_h", [12, 2])
def test_dull_days_with_a_cloud_at_the_same_hour_teach_the_clear_shape(noon_h):
    clear = clear_days_mw(5, noon_h=noon_h) / 80
    dull = 0.2 * clear
    dull[(noon_h + 2) * 4 :: 96] /= 4
    assert learn_shape(dull, 900) == pytest.approx(clear[:96], abs=0.005)


def test_an_array_that_faces_east_has_its_own_shape_whatever_its_coordinates():
    shares = clear_days_mw(5, noon_h=9) / 100
    june_s = int(pd.Timestamp("2025-06-01T00:00Z").timestamp())
    clear = clear_sky_series(june_s, 900, shares, 50.8, 4.4)
    assert clear[:96] == pytest.approx(shape_from_coordinates(june_s, 900, 50.8, 4.4))
    assert clear[-96:] / clear[-96:].max() == pytest.approx(shares[-96:] / shares.max(), abs=0.005)
    assert clear[-96:].max() == pytest.approx(clear[:96].max(), abs=0.01)


def test_a_days_shape_uses_only_the_days_before():
    shares = clear_days_mw(6)[10:] / 100
    changed = np.where(np.arange(len(shares)) >= 5 * 96 - 10, 0.5, shares)
    known = clear_sky_series(9000, 900, shares, None, None)
    assert np.flatnonzero(np.isfinite(known))[0] == 3 * 96 - 10
    np.testing.assert_array_equal(known, clear_sky_series(9000, 900, changed, None, None))


@pytest.mark.parametrize(
    ("before", "after", "clear_before", "clear_after", "expected"),
    [
        (0.1, 0.2, 0.3, 0.6, 0),  # steady overcast
        (0.0, 0.3, 0.0, 0.1, 0),  # a sunrise brighter than the shape
        (0.4, 0.4, 0.4, 0.8, 0),  # clouds that only offset the sun
        (0.4, 0.0, 0.4, 0.5, -0.4),  # a collapse in the morning
        (0.5, 0.1, 0.5, 0.4, -0.3),  # and in the afternoon, when the sun took 0.1
        (0.1, 0.18, None, None, 0),
        (0.8, 0.3, None, None, -0.5),
    ],
)
def test_the_part_of_a_change_that_is_not_the_suns(before, after, clear_before, clear_after, expected):
    by_clouds = cloud_change(before, after, clear_before, clear_after, 900)
    assert beyond_sun(after - before, by_clouds) == pytest.approx(expected)
