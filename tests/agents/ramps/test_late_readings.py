import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from rampwatch.agents.ramps.reading_buffer import stored_levels
from rampwatch.streams.messages.ramps import Ramp
from rampwatch.streams.messages.readings import Checked, Rejected
from tests.support.ramps import START_S, Driver, readings, wobble


def eventful(seed, count=120):
    """Hourly readings with ramps, gaps, wild values, a dropout and a flatline."""
    random = np.random.default_rng(seed)
    powers_mw = (50 + 45 * np.sin(random.laplace(0, 0.2, count).cumsum())).round(1).tolist()
    frozen = random.integers(count - 15)
    powers_mw[frozen : frozen + 14] = [33.3] * 14
    for position, value in zip(random.integers(count, size=5), (None, None, 4000, -30, 0), strict=True):
        powers_mw[position] = value
    return readings(powers_mw, 3600)


def still_firing(driver):
    return {id_ for id_, state in {alert.id: alert.state for alert in driver.alerts()}.items() if state == "firing"}


@given(st.integers(0, 1000), st.integers(1, 40))
def test_batches_and_restarts_change_nothing(seed, batch):
    stream = eventful(seed)
    driver = Driver(restarts=True, step="1h")
    for first in range(0, len(stream), batch):
        driver.send(stream[first : first + batch])
    whole = Driver(step="1h").send(stream)
    assert driver.alerts() == whole.alerts()
    assert driver.stored == whole.stored


@given(st.integers(0, 1000))
def test_disorder_repeats_and_revisions_end_as_the_true_series_does(seed):
    stream = eventful(seed)
    random = np.random.default_rng(seed)
    arrivals = [(position + random.choice([0, 0, 0, 2, 30]), reading) for position, reading in enumerate(stream)]
    arrivals += [(when + 3, reading) for when, reading in arrivals[::7]]
    arrivals += [(when - 0.5, replace(reading, power_mw=3.0)) for when, reading in arrivals[: len(stream) : 11]]
    disturbed = Driver(restarts=seed % 5 == 0, step="1h")
    disturbed.send([reading for _, reading in sorted(arrivals, key=lambda arrival: arrival[0])], at_once=False)
    calm = Driver(step="1h").send(stream)

    assert disturbed.of(Rejected) == []
    np.testing.assert_array_equal(stored_levels(disturbed.stored), stored_levels(calm.stored))
    assert disturbed.processor.view().readings == len(stream)
    assert disturbed.ramps() == calm.ramps()
    withdrawn = {alert.id for alert in calm.alerts() if alert.message.startswith("Withdrawn")}
    assert {alert.id for alert in disturbed.alerts()} >= {alert.id for alert in calm.alerts()} - withdrawn
    assert still_firing(disturbed) == still_firing(calm)


def test_a_revised_record_no_longer_stands_behind_later_rif():
    stream = readings(np.random.default_rng(0).uniform(45, 55, 24 * 90).round(2), 3600)
    wrong = replace(stream[-40], power_mw=99.0)
    revised = Driver(step="1h").send([*stream[:-40], wrong, *stream[-39:-10]]).send([stream[-40]]).send(stream[-10:])
    assert revised.ramps() == Driver(step="1h").send(stream).ramps()


def test_an_alert_that_a_revision_undoes_is_withdrawn():
    first, wrong = readings([80, 20], 3600)
    alerts = Driver(step="1h").send([first, wrong]).send([replace(wrong, power_mw=79)]).alerts()
    assert [alert.state for alert in alerts] == ["firing", "resolved"]
    assert alerts[1].message.startswith("Withdrawn")


def test_a_repeat_changes_nothing():
    stream = eventful(1, 40)
    driver = Driver(step="1h").send(stream)
    stored = driver.stored
    outputs = list(driver.outputs)
    driver.send(stream, at_once=False)
    assert (driver.stored, driver.outputs) == (stored, outputs)


def test_48_hours_late_is_taken_and_more_is_rejected():
    stream = readings(wobble(50, 60), 3600)
    driver = Driver(step="1h").send(stream[:10] + stream[12:]).send(stream[10:12])
    assert [rejected.reason for rejected in driver.of(Rejected)] == ["too_late"]
    assert driver.processor.view().readings == 59


def test_finer_readings_are_averaged_and_an_unfinished_step_raises_nothing():
    powers_mw = np.tile([20.0, 50, 80], 12) + np.repeat(wobble(0, 12), 3)
    driver = Driver(restarts=True).send(readings(powers_mw, 300), at_once=False)
    np.testing.assert_allclose(stored_levels(driver.stored)["level_mw"], powers_mw.reshape(-1, 3).mean(axis=1))
    assert driver.alerts() == []
    assert [reading.time_s for checked in driver.of(Checked) for reading in checked.readings][-11:] == list(
        range(START_S + 900, START_S + 12 * 900, 900)
    )


@pytest.mark.parametrize("minute", [0, 30])
def test_hourly_steps_in_india_follow_the_feed(minute):
    stream = readings([50, 52], 3600, START_S + 60 * minute)
    assert Driver(step="1h", timezone="Asia/Kolkata").send(stream).of(Ramp)[0].time_s == stream[0].time_s
