import numpy as np
import pytest

from rampwatch.agents.ramps.processor import Silence
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.readings import Checked, Inbound
from tests.support.ramps import START_S, Driver, minutes, readings, reasons, sunny_days, wobble

EQUATOR = {"latitude": 0, "longitude": 0}


def opened(driver):
    return [reason for reason, state in reasons(driver) if state == "firing"]


def test_output_may_rest_at_a_given_limit_and_a_trip_from_it_is_a_plain_ramp():
    driver = Driver(limit_mw=80).send(readings([*wobble(78, 4), *[80] * 200, 0, 0]))
    assert [(alert.kind, alert.severity, alert.cause) for alert in driver.alerts()] == [("ramp", "critical", None)]
    assert driver.ramps()[-2].change_mw == -80


@pytest.mark.parametrize(
    ("then_mw", "flatlines"),
    [
        ([80] * 20, 1),
        ([79] * 20, 1),
        ([76] * 20, 2),
        ([80] * 150, 2),
        ([*wobble(115, 4), *[80] * 140], 2),
    ],
    ids=["the same", "nearly the same", "another level", "for days", "far below the top"],
)
def test_a_ceiling_is_learnt_from_the_first_rest_there(then_mw, flatlines):
    driver = Driver(restarts=True).send(readings([*wobble(78, 4), *[80] * 14, *wobble(77, 8), *then_mw]), at_once=False)
    assert reasons(driver).count(("flatline", "firing")) == flatlines
    assert driver.processor.view().fault == ("flatline" if flatlines == 2 else None)


def test_a_meter_that_keeps_freezing_teaches_no_ceiling():
    freeze = [*wobble(55, 8), *[55.3] * 14, *wobble(15, 4)]
    assert opened(Driver().send(readings(freeze * 3))) == ["flatline"] * 3


@pytest.mark.parametrize("keys", [{}, {"detector": "range"}, {"intervals": ["1h"]}], ids=str)
def test_a_dropout_leaves_no_trace_but_its_own_alert(keys):
    stream = readings([*wobble(60, 40), 0, *wobble(60, 8)])
    driver = Driver(restarts=True, **keys).send(stream, at_once=False)
    without = Driver(**keys).send(stream[:40] + stream[41:])
    assert reasons(driver) == [("dropout", "firing"), ("dropout", "resolved")]
    raised, withdrawn = driver.alerts("ramp")
    assert (raised.id, minutes(withdrawn.time), withdrawn.message[:9]) == (withdrawn.id, 41 * 15, "Withdrawn")
    assert driver.ramps() == without.ramps()
    assert driver.processor.view().reserve_down_mw == without.processor.view().reserve_down_mw
    assert driver.steps()[stream[40].time_s].fault == "dropout"
    assert driver.alerts() == Driver(**keys).send(stream).alerts()


def test_a_dropout_need_not_be_quite_zero_and_may_be_followed_by_a_gap():
    driver = Driver().send(readings([*wobble(60, 8), 1, None, None, None, *wobble(60, 8)]), at_once=False)
    assert opened(driver) == ["dropout", "gap"]
    assert max(abs(ramp.change_mw) for ramp in driver.ramps()) < 1


@pytest.mark.parametrize(
    "stream",
    [
        readings([60, 0, 0, 60]),
        readings([60, 0, 12]),
        readings([2, 0, 2]),
        readings([99, 49, 0, 47]),
        readings([60, 0, 60], capped=[False, True, False]),
        readings([60, 0, 60], wind_speed_ms=27.0),
    ],
    ids=["two zeros", "a restart", "a calm", "a stop over three steps", "a cap", "a storm"],
)
def test_what_is_not_a_dropout(stream):
    driver = Driver().send(stream)
    assert (reasons(driver), len(driver.ramps())) == ([], len(stream) - 1)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_spike_is_told_but_sets_no_record(restarts):
    powers_mw = np.tile([50.0, 52.0], 12 * 40)
    powers_mw[24 * 35 + 11] = 95
    driver = Driver(restarts, step="1h")
    for day in np.split(np.array(readings(powers_mw, 3600)), 40):
        driver.send(day.tolist())
    ramps = driver.ramps()
    assert [ramp.rif for ramp in ramps[24 * 35 + 10 : 24 * 35 + 12]] == [22.5, 22.5]
    assert {(ramp.rif, ramp.rif_global) for ramp in ramps[24 * 36 :]} == {(1, 1)}


@pytest.mark.parametrize("decimals", [1, 3, 12])
def test_a_long_straight_line_is_told_and_a_short_one_or_a_curve_is_not(decimals):
    def told(powers_mw):
        return opened(Driver().send(readings([*wobble(20, 4), *np.round(powers_mw, decimals)])))

    assert told(np.linspace(20, 71, 48)) == ["interpolated"]
    assert told(np.linspace(20, 71, 16)) == []
    assert told(50 - 30 * np.cos(np.arange(96) / 96 * 2 * np.pi)) == []


@pytest.mark.parametrize(
    ("factor", "advice"),
    [(1000, 'unit = "kW"'), (1e6, 'unit = "W"'), (-1, "scale = -1"), (2.5, "capacity_mw"), (0.001, "correct unit")],
)
def test_a_lasting_misfit_names_the_setting(factor, advice):
    powers_mw = np.array(wobble(60, 24))
    powers_mw[8:] *= factor
    alerts = Driver().send(readings(powers_mw)).alerts("data")
    assert len({alert.id for alert in alerts}) == 1
    assert advice in alerts[-1].message


@pytest.mark.parametrize("place", [EQUATOR, {}], ids=["placed", "learnt"])
class TestSolar:
    def test_a_night_without_readings_is_no_gap_but_a_noon_is(self, place):
        powers_mw = [power_mw or None for power_mw in sunny_days(6)]
        assert Driver(kind="solar", **place).send(readings(powers_mw)).alerts() == []
        powers_mw[-50:-46] = [None] * 4
        assert opened(Driver(kind="solar", **place).send(readings(powers_mw))) == ["gap"]

    def test_silence_is_stale_only_by_day(self, place):
        driver = Driver(kind="solar", **place).send(readings([power_mw or None for power_mw in sunny_days(5)]))
        for hour in range(19, 24 + 12):
            driver.take(Silence(START_S + (4 * 24 + hour) * 3600, 2700))
        (alert,) = driver.alerts()
        assert (alert.reason, alert.time.day, 7 <= alert.time.hour <= 9) == ("stale", 6, True)

    def test_a_dead_plant_is_one_episode_from_its_first_morning(self, place):
        driver = Driver(kind="solar", **place).send(readings([*sunny_days(5), *[0] * 96 * 3, *sunny_days(1)]))
        fired, resolved = driver.alerts("data")
        assert (fired.reason, fired.time.day, fired.time.hour < 12, resolved.time.day) == ("no_output", 6, True, 9)

    def test_output_at_midnight_is_no_ramp(self, place):
        powers_mw = sunny_days(6)
        powers_mw[5 * 96 - 4 : 5 * 96 + 4] = wobble(25, 8)
        driver = Driver(kind="solar", **place).send(readings(powers_mw))
        assert [alert.reason for alert in driver.alerts()] == ["output_at_night"] * 2

    def test_clipping_is_learnt_but_a_meter_that_stays_there_overnight_is_frozen(self, place):
        powers_mw = np.minimum(sunny_days(6, 100), 77)
        assert opened(Driver(kind="solar", **place).send(readings(powers_mw))) == ["flatline"]
        powers_mw = [*powers_mw[:-48], *[77] * 120]
        assert opened(Driver(kind="solar", **place).send(readings(powers_mw))) == ["flatline"] * 2


def planned(available_mw, first_step, end_step):
    outage = Outage("work", START_S + first_step * 900, START_S + end_step * 900, available_mw)
    return Inbound("north", [], [], outages=[outage])


def test_planned_work_is_named_as_the_cause_and_stays_out_of_the_statistics():
    stream = readings([*wobble(80, 8), *[40] * 20, *wobble(80, 8)])
    driver = Driver(restarts=True).take(planned(40, 8, 28)).send(stream, at_once=False)
    assert {(alert.kind, alert.cause) for alert in driver.alerts()} == {("ramp", "outage")}
    assert max(abs(ramp.change_mw) for ramp in driver.ramps()) < 1
    assert [step.outage_mw for step in driver.steps().values()] == [None] * 8 + [40] * 20 + [None] * 8
    assert driver.of(Checked)[0].outages == planned(40, 8, 28).outages

    afterwards = Driver().send(stream).take(planned(40, 8, 28))
    assert afterwards.ramps() == driver.ramps()


def test_a_trip_during_a_derating_is_told_as_a_trip():
    driver = Driver().take(planned(40, 8, 28)).send(readings([*wobble(80, 8), 40, 40, 0, 0]))
    assert [alert.cause for alert in driver.alerts()] == ["outage", None]


def test_a_site_that_is_shut_down_may_be_silent():
    driver = Driver().take(planned(0, 4, 12)).send(readings(wobble(50, 4))).take(Silence(START_S + 9 * 900, 2700))
    assert driver.send(readings(wobble(50, 4), start_s=START_S + 12 * 900)).alerts() == []
