import numpy as np
import pytest

from rampwatch.agents.ramps.processor import Silence
from rampwatch.streams.messages.ramps import Ramp
from rampwatch.streams.messages.readings import Inbound, Weather
from tests.support.ramps import START_S, Driver, minutes, readings, reasons, sunny_days, wobble


def told(alerts):
    return [(alert.state, alert.severity, alert.direction) for alert in alerts]


def test_a_ramp_is_told_when_it_starts_turns_critical_and_ends():
    alerts = Driver().send(readings([*wobble(80, 8), 68, 55, 40, *wobble(30, 12)])).alerts()
    assert told(alerts) == [
        ("firing", "warning", "down"),
        ("firing", "critical", "down"),
        ("resolved", "critical", "down"),
    ]
    assert len({alert.id for alert in alerts}) == 1
    assert (minutes(alerts[0].start), minutes(alerts[0].time)) == (60, 120)
    assert alerts[0].change_mw == pytest.approx(68 - wobble(80, 8)[4])


def test_a_change_that_hovers_around_the_threshold_is_one_episode():
    rising_mw = 5 + np.cumsum(np.tile([11, 9], 4))
    assert told(Driver(step="1h").send(readings([5, *rising_mw], 3600)).alerts()) == [("firing", "warning", "up")]


def test_a_turn_ends_one_episode_and_starts_another():
    alerts = Driver(step="1h").send(readings([20, 35, 20], 3600)).alerts()
    assert told(alerts) == [("firing", "warning", "up"), ("resolved", "warning", "up"), ("firing", "warning", "down")]


def test_exactly_the_threshold_is_no_ramp_and_each_direction_has_its_own():
    assert Driver(step="1h").send(readings([20, 30, 20], 3600)).alerts() == []
    alerts = Driver(step="1h", threshold_up=0.3).send(readings([20, 35, 20], 3600)).alerts()
    assert told(alerts) == [("firing", "warning", "down")]


def forty_days_then(*last_mw):
    """Every slot has 40 ramps of 5 MW, up at the even slots and down at the odd ones."""
    return readings([50, 55] * 48 * 40 + list(last_mw))


@pytest.mark.parametrize(
    ("rise_mw", "severities"), [(3.9, []), (4.5, ["warning"]), (5, ["warning"]), (6, ["critical"])]
)
def test_rif_sets_the_severity(rise_mw, severities):
    stream = forty_days_then(54.9, 54.9 + rise_mw)
    driver = Driver().send(stream[: 96 * 30]).send(stream[96 * 30 : 96 * 30 + 1])
    quiet = [reading.time_s + 900 for reading in stream[96 * 30 : -2]]
    driver.send(readings(wobble(55, len(quiet)), start_s=quiet[0])[:-1] + stream[-2:])
    alerts = [alert for alert in driver.alerts("rif") if alert.time.timestamp() == stream[-1].time_s]
    assert [alert.severity for alert in alerts] == severities
    assert all(alert.rif == pytest.approx(rise_mw / 5) for alert in alerts)


def test_a_rif_episode_ends_an_hour_after_its_last_intense_ramp():
    stream = forty_days_then(50, 70, *wobble(70, 8))
    *_, last = Driver().send(stream).alerts("rif")
    assert (last.state, last.direction, last.rif) == ("resolved", "up", 4)
    assert last.time.timestamp() == stream[96 * 40].time_s + 3600


def test_a_record_below_two_percent_of_capacity_is_no_alert():
    assert Driver().send(readings([50, 50.5] * 48 * 40 + [50, 51.9])).alerts() == []


def test_a_cap_is_named_as_the_cause_but_a_lull_under_a_cap_is_not():
    capped = Driver(step="1h").send(readings([80, 20], 3600, available_mw=80.0, capped=[False, True]))
    lull = Driver(step="1h").send(readings([80, 20], 3600, available_mw=[80.0, 20.0], capped=True))
    assert [alert.cause for alert in capped.alerts() + lull.alerts()] == ["curtailment", None]


@pytest.mark.parametrize("place", [{}, {"latitude": 0, "longitude": 0}])
def test_the_sun_raises_no_alert_but_a_cloud_does(place):
    power_mw = sunny_days(40) * np.repeat(np.linspace(0.7, 1, 40), 96)
    assert Driver(kind="solar", **place).send(readings(power_mw)).alerts() == []
    power_mw[-48:-44] *= 0.3
    first, *_ = Driver(kind="solar", **place).send(readings(power_mw)).alerts("ramp")
    assert (first.direction, first.severity, first.time.hour) == ("down", "critical", 12)


def test_the_jump_out_of_even_a_short_flatline_is_unverified():
    driver = Driver().send(readings([*wobble(55, 4), *[55.3] * 12, *wobble(15, 8)]))
    assert reasons(driver) == [("flatline", "firing"), ("flatline", "resolved")]
    assert {(alert.cause, alert.direction) for alert in driver.alerts("ramp")} == {("unverified", "down")}
    assert driver.alerts("data")[-1].change_mw == pytest.approx(15 - 55.3)
    assert max(abs(ramp.change_mw) for ramp in driver.of(Ramp)) < 1


@pytest.mark.parametrize(
    "stream",
    [
        readings([*[55.3] * 11, 55.4]),
        readings([100] * 30),
        readings([-1.5] * 30, wind_speed_ms=2.0),
        readings([0] * 30, wind_speed_ms=27.0),
        readings([0] * 30, wind_speed_ms=12.0, capped=True),
        readings([40] * 30, capped=True),
    ],
    ids=["eleven equal", "full power", "own use in a calm", "storm", "capped to nothing", "capped"],
)
def test_what_is_not_a_fault(stream):
    assert reasons(Driver().send(stream)) == []


@pytest.mark.parametrize("on_own_topic", [False, True])
def test_no_output_in_good_wind_is_a_fault_and_the_drop_is_still_a_ramp(on_own_topic):
    powers_mw = [*wobble(60, 8), *[0] * 16, 60]
    driver = Driver()
    if on_own_topic:
        wind = [Weather(START_S + hour * 3600, {"wind_speed_ms": 11.0}) for hour in range(7)]
        driver.send(readings(powers_mw[:-1])).take(Inbound("north", wind, readings(powers_mw)[-1:]))
    else:
        driver.send(readings(powers_mw, wind_speed_ms=11.0))
    assert reasons(driver) == [("no_output", "firing"), ("no_output", "resolved")]
    assert told(driver.alerts("ramp"))[0] == ("firing", "critical", "down")


def test_a_feed_that_keeps_dropping_readings_is_one_episode():
    driver = Driver().send(readings([50, None, 51, None] * 10 + wobble(50, 8)))
    assert reasons(driver) == [("gap", "firing"), ("gap", "resolved")]


def test_stale_fires_once_and_ends_with_a_newer_reading():
    first, second = readings([50, 51])
    driver = Driver(restarts=True).send([first]).take(Silence(START_S + 3000, 2700)).take(Silence(START_S + 4000, 2700))
    assert driver.processor.view().stale
    assert driver.send([first]).processor.view().stale, "a repeated reading is no sign of life"
    assert reasons(driver.send([second])) == [("stale", "firing"), ("stale", "resolved")]


def test_future_readings_are_one_episode_that_valid_ones_end():
    stream = readings(wobble(50, 10))
    driver = Driver(restarts=True)
    for position, reading in enumerate(stream):
        driver.take(Inbound("north", [], [reading], future_s=2**32 + position if position in (2, 3) else None))
    assert reasons(driver) == [("future", "firing"), ("future", "resolved")]


def test_backfill_raises_nothing_that_is_over():
    stream = readings([20, 60, 60.5, 60, 61, 90], 3600)
    driver = Driver(step="1h").take(Inbound("north", [], stream[:-1], backfill=True)).send(stream[-1:])
    assert [(alert.state, alert.change_mw) for alert in driver.alerts()] == [("firing", 29)]
