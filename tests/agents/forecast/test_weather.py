import numpy as np
import pytest

from rampwatch.agents.forecast.weather import WeatherBuffer
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Weather
from tests.support.forecasting import START_S, save

HOUR = 3600


def known_at(buffer, now_s, name="forecast_wind_speed_ms", step_s=HOUR, steps=4):
    buffer.advance(now_s)
    return dict(buffer.columns(now_s + step_s * np.arange(steps))).get(name)


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_issue_before_the_forecast_counts_whatever_the_order_of_arrival(order):
    buffer = WeatherBuffer(HOUR, 6, {}, None)
    for issued_h, speed_ms in [(-6, 5.0), (0, 6.0), (2, 30.0)][::order]:
        buffer.add(Weather(START_S + 3 * HOUR, {"wind_speed_ms": speed_ms}, START_S + issued_h * HOUR))
    assert known_at(buffer, START_S + HOUR)[2] == 6
    assert known_at(WeatherBuffer(HOUR, 6, save(buffer, {}), START_S + HOUR), START_S + 2 * HOUR)[1] == 30


def test_a_measurement_is_unknown_until_its_time():
    buffer = WeatherBuffer(HOUR, 6, {}, None)
    buffer.add(Weather(START_S + HOUR, {"wind_speed_ms": 9.0}))
    assert known_at(buffer, START_S, "wind_speed_ms") is None
    assert known_at(buffer, START_S + HOUR, "wind_speed_ms").tolist() == [9]


def test_hourly_weather_serves_a_five_minute_site_and_a_direction_turns_through_north():
    buffer = WeatherBuffer(300, 24, {}, None)
    buffer.add(Weather(START_S, {"wind_speed_ms": 6.0, "wind_direction_deg": 350.0}, KNOWN_IN_ADVANCE))
    buffer.add(Weather(START_S + HOUR, {"wind_speed_ms": 12.0, "wind_direction_deg": 30.0}, KNOWN_IN_ADVANCE))
    speeds_ms = known_at(buffer, START_S, step_s=300, steps=25)
    np.testing.assert_allclose(speeds_ms, [*np.arange(6, 12, 0.5), *[12] * 12, np.nan])
    assert known_at(buffer, START_S, "forecast_wind_direction_deg", 300, 25)[6] == pytest.approx(10)


def test_weather_sent_months_ahead_is_kept_until_it_is_used_and_no_longer():
    buffer = WeatherBuffer(HOUR, 6, {}, None)
    for hour in range(3000):
        buffer.add(Weather(START_S + hour * HOUR, {"wind_speed_ms": float(hour)}, START_S))
    stored = save(buffer, {})
    buffer = WeatherBuffer(HOUR, 6, stored, None)
    assert known_at(buffer, START_S + 2996 * HOUR).tolist() == [2996, 2997, 2998, 2999]
    assert list(save(buffer, stored)) == ["weather"]
