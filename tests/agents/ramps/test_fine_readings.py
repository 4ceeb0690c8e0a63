import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.agents.ramps.processor import Held, Silence
from rampwatch.agents.ramps.reading_buffer import stored_levels
from rampwatch.settings.plant import load_plant
from rampwatch.streams.files.resample import average_into_steps
from rampwatch.streams.messages.readings import Checked, Reading
from tests.support.monitor import PLANT
from tests.support.ramps import START_S, Driver, minutes, readings, reasons, sunny_days, wobble


def by_minute(*stretches):
    """Each stretch is a level in MW and its minutes."""
    return readings([power_mw for level_mw, count in stretches for power_mw in wobble(level_mw, count)], 60)


@pytest.mark.parametrize("minute", [20, 120, 122, 133, 134])
@pytest.mark.parametrize("step", ["5min", "15min"])
def test_a_trip_is_told_two_minutes_after_its_first_reading(minute, step):
    stream = by_minute((90, minute), (5, 120))
    driver = Driver(step=step).send(stream[: minute + 3], at_once=False)
    (alert,) = driver.alerts()
    assert (alert.severity, alert.direction, minutes(alert.time)) == ("critical", "down", minute + 2)
    view = driver.processor.view()
    assert (minutes(view.newest_time), view.newest_power_mw) == (minute + 2, stream[minute + 2].power_mw)

    driver.send(stream[minute + 3 :], at_once=False)
    assert [alert.state for alert in driver.alerts()] == ["firing", "resolved"]
    assert driver.alerts() == Driver(step=step).send(stream).alerts()


def test_a_trip_that_undoes_the_last_hours_rise_is_told_too():
    driver = Driver().send(by_minute((10, 75), (90, 37), (8, 3)), at_once=False)
    last = driver.alerts()[-1]
    assert (last.state, last.direction, last.severity, minutes(last.time)) == ("firing", "down", "critical", 114)


@pytest.mark.parametrize("minute", [120, 127, 134])
@pytest.mark.parametrize("step", ["5min", "15min"])
@pytest.mark.parametrize("low_mw", [0, 10])
def test_a_one_minute_dip_raises_nothing_then_or_an_hour_later(minute, step, low_mw):
    stream = by_minute((90, minute), (low_mw, 1), (90, 100))
    assert Driver(step=step).send(stream, at_once=False).alerts() == []


def test_confirm_for_sets_how_long_a_move_must_hold():
    stream = by_minute((90, 121), (75, 6), (90, 30))
    assert minutes(Driver(confirm_for="5min").send(stream).alerts()[0].time) == 126
    assert Driver(confirm_for="6min").send(stream).alerts() == []


def test_a_plants_controller_hears_of_a_trip_inside_the_step():
    stream = by_minute((90, 122), (5, 40))
    driver = Driver(plant=load_plant(PLANT)).send(stream, at_once=False)
    sent = [reading for checked in driver.of(Checked) for reading in checked.readings]
    partial = next(reading for reading in sent if reading.partial_until_s)
    assert (partial.time_s, partial.partial_until_s) == (START_S + 120 * 60, START_S + 125 * 60)
    assert (partial.power_mw, partial.ramp) == (stream[124].power_mw, "down")
    assert sum(bool(reading.partial_until_s) for reading in sent) == 1


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_the_sun_confirms_no_move(step):
    power_mw = np.interp(np.arange(5 * 288) / 3, np.arange(5 * 96), sunny_days(5))
    assert Driver(kind="solar", latitude=0, longitude=0, step=step).send(readings(power_mw, 300)).alerts() == []


@pytest.mark.parametrize("position", [24, 25, 26])
@pytest.mark.parametrize(("false_mw", "reason"), [(0, "dropout"), (150, "out_of_range")])
def test_one_false_reading_stays_out_of_its_steps_mean(position, false_mw, reason):
    powers_mw = wobble(60, 48)
    powers_mw[position] = false_mw
    driver = Driver(restarts=True).send(readings(powers_mw, 300), at_once=False)
    assert reasons(driver) == [(reason, "firing"), (reason, "resolved")]
    assert max(abs(ramp.change_mw) for ramp in driver.ramps()) < 1
    assert all(alert.message.startswith("Withdrawn") for alert in driver.alerts("ramp", "resolved"))
    assert len(driver.ramps()) == 15


def test_stamps_that_jitter_keep_their_steps():
    shifts_s = np.random.default_rng(0).integers(-5, 6, 24).tolist()
    true = readings(wobble(50, 24))
    driver = Driver().send([Reading(r.time_s + s, r.power_mw) for r, s in zip(true, shifts_s, strict=True)], False)
    assert (driver.ramps(), driver.alerts()) == (Driver().send(true).ramps(), [])
    assert driver.processor.view().last_time.timestamp() == true[-1].time_s


def test_hold_for_fills_the_steps_in_which_nothing_changed():
    stream = [Reading(START_S + minute * 60, power_mw) for minute, power_mw in [(0, 40), (245, 43), (255, 43.5)]]
    driver = Driver(restarts=True, hold_for="6h").send(stream, at_once=False)
    assert stored_levels(driver.stored)["level_mw"].tolist() == [40] * 16 + [42]
    assert driver.alerts() == []
    assert reasons(Driver(hold_for="2h").send(stream)) == [("gap", "firing")]


def test_a_trip_that_is_one_last_message_is_told_by_the_clock():
    stream = [*readings(wobble(90, 8)), Reading(START_S + 122 * 60, 0.0)]
    driver = Driver(restarts=True, hold_for="6h").send(stream, at_once=False)
    assert driver.alerts() == []
    (alert,) = driver.take(Held()).alerts()
    assert (alert.severity, minutes(alert.time)) == ("critical", 122)
    later = [Reading(START_S + 300 * 60, 0.5)]
    assert driver.send(later).alerts() == Driver(hold_for="6h").send(stream + later).alerts()

    unaware = Driver().send(stream, at_once=False).take(Silence(START_S + 170 * 60, 2700))
    assert [(alert.kind, alert.severity) for alert in unaware.alerts()] == [("ramp", "critical"), ("data", "warning")]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("keys", [{}, {"hold_for": "2h"}], ids=str)
def test_batches_change_nothing_on_an_irregular_feed_and_disorder_ends_the_same(seed, keys):
    random = np.random.default_rng(seed)
    times_s = START_S + np.cumsum(random.choice([5, 60, 200, 900, 4000], 80))
    powers_mw = (50 + 45 * np.sin(random.laplace(0, 0.1, 80).cumsum())).round(1)
    powers_mw[random.integers(80, size=5)] = [0, 0, 4000, 95, 5]
    stream = list(map(Reading, times_s.tolist(), powers_mw.tolist()))
    live = Driver(restarts=True, **keys).send(stream, at_once=False)
    assert live.alerts() == Driver(**keys).send(stream).alerts()

    arrivals = np.argsort(np.arange(80) + random.choice([0, 0, 0, 2, 30], 80), kind="stable")
    disturbed = Driver(**keys).send([stream[position] for position in arrivals], at_once=False)
    for driver in (live, disturbed):
        driver.outputs += driver.processor.finish()
    assert disturbed.ramps() == live.ramps()
    assert set(disturbed.processor.firing_ids()) == set(live.processor.firing_ids())


@settings(max_examples=30)
@given(st.lists(st.integers(1, 88), min_size=8, max_size=60), st.integers(0, 99))
def test_a_steps_power_is_the_mean_over_its_seconds(spacings, seed):
    times_s = START_S + 10 * np.cumsum([0, 1, *spacings])
    power_mw = pd.Series(np.random.default_rng(seed).uniform(20, 80, len(times_s)), pd.to_datetime(times_s, unit="s"))
    # Lone readings about a step apart each stand for their whole step, so every step is given a second one.
    power_mw = pd.concat([power_mw, power_mw.resample("15min", offset="890s").first().dropna()[1:] + 1])
    power_mw = power_mw.groupby(level=0).last().tz_localize("UTC")
    expected_mw = power_mw.resample("1s").ffill().resample("15min").mean()[:-1].tolist()

    stream = [Reading(int(time.timestamp()), value_mw) for time, value_mw in power_mw.items()]
    live_mw = stored_levels(Driver().send(stream, at_once=False).stored)["level_mw"]
    assert live_mw[: len(expected_mw)] == pytest.approx(expected_mw)
    assert average_into_steps(power_mw.to_frame("power_mw"), 900)["power_mw"][:-1].tolist() == pytest.approx(
        expected_mw
    )
