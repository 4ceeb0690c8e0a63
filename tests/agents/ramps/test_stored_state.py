import numpy as np
import pytest
from msgspec.structs import replace

from rampwatch.agents.ramps.reading_buffer import stored_levels
from rampwatch.agents.ramps.stored_state import corrected, renamed, stored_readings
from tests.support.ramps import START_S, Driver, readings, wobble

POWERS_MW = np.random.default_rng(0).uniform(48, 52, 24 * 90).round(2)
STREAM = readings(POWERS_MW, 3600)


def test_a_corrected_site_goes_on_as_if_it_had_had_the_true_readings():
    past = STREAM[:-48]
    wrong = {100: 58.0, 500: None, 501: None, len(past) - 60: 57.0, len(past) - 5: 5000.0}
    sent = [replace(reading, power_mw=wrong.get(position, reading.power_mw)) for position, reading in enumerate(past)]
    before = Driver(step="1h").send([reading for reading in sent if reading.power_mw is not None])
    fields, changed = corrected(before.site, before.stored, [past[position] for position in wrong])

    assert [(step.time_s, step.power_mw) for step in changed] == [(past[p].time_s, past[p].power_mw) for p in wrong]
    after = Driver(stored=fields, step="1h").send(STREAM[-48:])
    true = Driver(step="1h").send(STREAM)
    assert after.ramps() == true.ramps()[-48:]
    assert after.processor.view() == true.processor.view()
    np.testing.assert_array_equal(stored_levels(after.stored), stored_levels(true.stored))


def test_a_correction_is_checked_like_any_reading():
    driver = Driver(step="1h").send(STREAM[:200])
    fields, (step,) = corrected(driver.site, driver.stored, [replace(STREAM[50], power_mw=0.0)])
    assert step.fault == "dropout"
    assert [held.time_s for held in stored_readings(fields)] == [r.time_s for r in STREAM[:50] + STREAM[51:200]]


def test_an_open_episode_fires_again_under_the_new_name():
    stream = readings([*wobble(80, 8), 40, 40.5])
    old = Driver().send(stream[:-1])
    (alert,) = Driver(stored=renamed(old.stored, "south"), name="south").send(stream[-1:]).alerts()
    assert (alert.site, alert.state, alert.start) == ("south", "firing", old.alerts()[0].start)


def test_a_longer_step_keeps_the_past_as_its_means():
    stream = readings(POWERS_MW[:960])
    driver = Driver(restarts=True, stored=Driver().send(stream[:800]).stored, step="1h").send(stream[800:])
    assert stored_levels(driver.stored)["level_mw"] == pytest.approx(POWERS_MW[:960].reshape(-1, 4).mean(axis=1))
    assert (driver.alerts(), driver.processor.view().readings) == ([], 960)
    assert driver.processor.view().reserve_up_mw > 0


def test_a_shorter_step_keeps_the_past_and_finds_no_gap_in_it():
    stored = Driver(step="1h").send(STREAM[:200]).stored
    driver = Driver(stored=stored, step="5min").send(readings(wobble(50, 30), 300, START_S + 200 * 3600))
    assert stored_levels(driver.stored)["level_mw"].tolist() == [*POWERS_MW[:200], *wobble(50, 30)]
    assert (driver.alerts(), len(driver.ramps())) == ([], 29)
