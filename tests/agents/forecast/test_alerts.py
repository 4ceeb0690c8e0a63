import numpy as np
import pytest
from scipy.stats import norm

from rampwatch.agents.forecast.alerts import RampForecast, update_warnings
from rampwatch.agents.site import Site
from rampwatch.models.forecast.distribution import NORMAL_SCORES
from rampwatch.models.forecast.warning import ramp_chances
from tests.support.forecasting import START_S, reading

SITE = Site(name="farm", capacity_mw=100, step="1h", timezone="Europe/Brussels", forecast_probability=0.5)
STEADY = [0] * 6
# The site ordinarily moves by less than 25 % of its capacity.
ORDINARY = np.tile(0.107 * NORMAL_SCORES, (6, 1))


def alerts_for(*forecasts, levels=None, deviation=0.05, site=SITE):
    """Each forecast is the median change at each lead, with a normal error."""
    episodes = {}
    alerts = []
    for hour, changes in enumerate(forecasts):
        now = levels[hour] if levels else 0.6
        quantiles = now + np.array(changes)[:, None] + deviation * NORMAL_SCORES
        chances = ramp_chances(quantiles, now, 0.1, 0.1, (0, 1))
        forecast = RampForecast(
            reading(START_S + 3600 * hour, 100 * now), now, quantiles, chances, ORDINARY + now, site.warning_probability
        )
        alerts += update_warnings(site, episodes, forecast)
    return alerts


def test_an_alert_gives_the_chance_start_duration_and_size():
    (alert,) = alerts_for([0, 0, -0.06, -0.13, -0.13, -0.13])
    assert alert.probability == pytest.approx(norm.cdf(0.03 / 0.05), abs=1e-4)
    assert (alert.severity, alert.direction, alert.duration) == ("warning", "down", "2h")
    assert alert.message == "73 % chance of losing over 10 MW, likely 15 MW, between 04:00 and 06:00 CEST."


def test_a_warning_is_updated_once_when_it_grows_severe_and_resolved_if_the_ramp_does_not_come():
    small = [0] * 5 + [0.12]
    large = [0] * 5 + [0.3]
    alerts = alerts_for(small, small, large, small, large, STEADY, STEADY, STEADY)
    assert [(alert.state, alert.severity, alert.time.hour) for alert in alerts] == [
        ("firing", "warning", 0),
        ("firing", "critical", 2),
        ("resolved", "critical", 6),
    ]
    assert len({alert.id for alert in alerts}) == 1
    assert "has not come" in alerts[-1].message


def test_a_chance_that_hovers_round_one_half_is_one_episode():
    above = [0] * 5 + [0.105]
    below = [0] * 5 + [0.095]
    assert len(alerts_for(*[above, below, below, below] * 5)) == 1


def test_the_resolution_says_when_the_ramp_came():
    alerts = alerts_for([-0.3] * 6, STEADY, STEADY, levels=[0.6, 0.3, 0.3])
    assert alerts[-1].message == "The forecast fall came: 30 MW."


def test_a_ramp_under_way_is_judged_from_where_it_began_and_reported_whole():
    # It rises by 4 MW an hour, so after the first hour no forecast sees over 10 MW still to come.
    levels = [0.6, 0.64, 0.68, 0.72, 0.72, 0.72]
    forecasts = [[min(0.04 * lead, 0.72 - now) for lead in range(1, 7)] for now in levels]
    firing, resolved = alerts_for(*forecasts, levels=levels, deviation=0.005)
    assert (firing.time.hour, resolved.time.hour) == (0, 4)
    assert (resolved.message, resolved.change_mw) == ("The forecast rise came: 12 MW.", 12)


def test_a_large_ramp_is_critical_only_if_the_site_seldom_has_one():
    (ordinary,) = alerts_for([0] * 5 + [0.23])
    (rare,) = alerts_for([0] * 5 + [0.27])
    assert (ordinary.severity, rare.severity) == ("warning", "critical")


@pytest.mark.parametrize(("miss_cost", "count"), [(1, 0), (2, 0), (3, 1)])
def test_the_cost_of_a_miss_sets_the_chance_that_is_warned_of(miss_cost, count):
    site = Site(name="farm", capacity_mw=100, step="1h", miss_cost=miss_cost)
    # A chance of 27 %.
    assert len(alerts_for([0] * 5 + [0.07], site=site)) == count
