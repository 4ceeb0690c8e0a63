import numpy as np
import pytest

from rampwatch import InputError, analyze, detect
from tests.support.weather import gusty_mw, series

POWER_MW = series(gusty_mw(1500))


def test_a_haar_coefficient_is_the_difference_of_two_sums_over_the_scale():
    table = detect(POWER_MW, capacity_mw=100, series=True).set_index("time")
    share = POWER_MW / 100
    two_after = share.shift(-1) + share.shift(-2)
    two_before = share + share.shift(1)
    assert table["scale_1h"][10:-10].to_numpy() == pytest.approx(((two_after - two_before) / 4)[10:-10], abs=1e-3)


def test_the_ramp_function_has_each_events_sign_and_is_empty_beside_a_gap():
    power_mw = POWER_MW.mask(np.arange(len(POWER_MW)) == 700)
    ramp_function = detect(power_mw, capacity_mw=100, series=True).set_index("time")["ramp_function"]
    assert np.flatnonzero(ramp_function.isna()).tolist() == [699, 700, 1499]
    events = detect(power_mw, capacity_mw=100, method="wavelet")
    assert len(events) > 5
    assert np.sign(ramp_function[events["start"]]).tolist() == np.sign(events["change_mw"]).tolist()


def test_a_lower_discrimination_level_flags_less_of_the_time():
    flagged = [
        detect(POWER_MW, capacity_mw=100, series=True, discrimination=share)["ramp_function"].abs().gt(0).sum()
        for share in (0.1, 0.2, 0.4)
    ]
    assert flagged[0] < flagged[1] < flagged[2]
    with pytest.raises(InputError, match="discrimination"):
        detect(POWER_MW, capacity_mw=100, method="wavelet", discrimination=20)


def test_an_analysis_holds_the_scalogram_of_its_largest_event():
    analysis = analyze(POWER_MW, capacity_mw=100)
    start = analysis.events.loc[analysis.events["size"].idxmax(), "start"]
    whole = detect(POWER_MW, capacity_mw=100, series=True).set_index("time")
    assert analysis.scalogram.loc[start].equals(whole.loc[start])
    assert len(analysis.to_dict()["scalogram"]) == len(analysis.scalogram)
