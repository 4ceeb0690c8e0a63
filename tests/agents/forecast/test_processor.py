import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from rampwatch.agents.forecast import weather_fit
from rampwatch.agents.forecast.processor import ForecastProcessor, take_many
from rampwatch.agents.forecast.training import INTERVAL_READINGS, train
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.offline.forecasts_csv import QUANTILE_COLUMNS, forecast_table
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput, Forecast
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.readings import KNOWN_IN_ADVANCE, Checked, Weather
from tests.support.forecasting import (
    START,
    START_S,
    catch_up,
    city_load,
    only,
    reading,
    records,
    save,
    solar_farm,
    wandering,
    wind_farm,
)
from tests.support.plants import farm

SITE = Site(name="farm", capacity_mw=100, step="1h")
FARM = wind_farm(1100)
LEARNT = 600
HOUR = 3600


@pytest.fixture(scope="module")
def trained():
    """The stored fields after 600 hours, with weather for 20 more."""
    processor = ForecastProcessor(SITE, {})
    processor.learn_history(records(FARM[: LEARNT + 20])[:LEARNT])
    return save(processor, {})


def after_training(frame):
    return records(frame[LEARNT:])


def error_mw(outputs, frame, lead):
    table = forecast_table(only(Forecast, outputs)).query("lead == @lead")
    return np.nanmean(np.abs(frame["power_mw"].reindex(table["time"]).to_numpy() - table["p50_mw"]))


def test_the_fallback_answers_every_reading_until_there_is_enough_history():
    forecasts = only(Forecast, catch_up(ForecastProcessor(SITE, {}), records(FARM[:260])[:245]))
    assert [forecast.origin for forecast in forecasts] == ["persistence"] * 240 + ["mgmn"] * 5
    assert forecasts[200].leads[3].p50_mw == pytest.approx(FARM["power_mw"].iloc[200], abs=1e-3)


def test_the_network_beats_persistence_with_valid_quantiles(trained):
    processor = ForecastProcessor(SITE, trained)
    outputs = processor.take(after_training(FARM)[:480])
    table = forecast_table(only(Forecast, outputs))
    assert {forecast.origin for forecast in only(Forecast, outputs)} == {"mgmn"}
    assert error_mw(outputs, FARM, 6) < 0.4 * FARM["power_mw"].diff(6).abs().mean()
    assert (np.diff(table[QUANTILE_COLUMNS].to_numpy(), prepend=0, append=100) >= 0).all()
    assert (table["prob_up"] + table["prob_down"]).between(0, 1.0001).all()
    assert processor.view().skill > 0.4
    assert processor.view().coverage == pytest.approx(0.9, abs=0.05)


def test_catching_up_equals_one_reading_at_a_time_with_a_restart_after_each(trained):
    stream = after_training(FARM)[: INTERVAL_READINGS + 10]
    stored = trained
    outputs = []
    for record in stream:
        processor = ForecastProcessor(SITE, stored)
        outputs += processor.take([record])
        if processor.is_training_due:
            processor.adopt(*train([processor.snapshot()]))
        stored = save(processor, stored)
    at_once = ForecastProcessor(SITE, trained)
    assert catch_up(at_once, stream) == outputs
    assert at_once.view() == ForecastProcessor(SITE, stored).view()
    assert only(Alert, outputs)
    assert stored["weights"] != trained["weights"]


def test_sites_in_a_batch_get_what_they_would_alone(trained):
    retrained = ForecastProcessor(SITE, trained)
    retrained.learn_history(after_training(FARM)[:INTERVAL_READINGS])
    stores = [trained, {}, save(retrained, trained)]
    stream = after_training(FARM)[INTERVAL_READINGS:][:3]
    together = take_many([(ForecastProcessor(SITE, stored), stream) for stored in stores])
    assert together == [ForecastProcessor(SITE, stored).take(stream) for stored in stores]
    assert stores[0]["weights"] != stores[2]["weights"]
    assert together[0] != together[2]


def test_a_job_works_on_the_history_as_it_was_when_it_was_asked_for(trained):
    processor = ForecastProcessor(SITE, trained)
    stream = after_training(FARM)
    processor.take(stream[:INTERVAL_READINGS], Pace.HURRY)
    before = train([processor.snapshot()])[0].model.to_bytes()
    snapshot = processor.snapshot()
    processor.take(stream[INTERVAL_READINGS:200], Pace.HURRY)
    assert train([snapshot])[0].model.to_bytes() == before


def test_it_keeps_learning_when_the_farm_changes(trained):
    halved = FARM.assign(power_mw=FARM["power_mw"] / 2)
    learning, frozen = (ForecastProcessor(SITE, trained) for _ in range(2))
    errors_mw = [
        error_mw(only(Forecast, outputs)[-200:], halved, 6)
        for outputs in (catch_up(learning, after_training(halved)), frozen.take(after_training(halved)))
    ]
    assert errors_mw[0] < 0.8 * errors_mw[1]


def test_it_says_so_when_the_weather_stops_and_when_it_returns(trained):
    frame = FARM[: LEARNT + 90].copy()
    frame.iloc[LEARNT + 20 : LEARNT + 60, 1] = np.nan
    forecasts = only(Forecast, ForecastProcessor(SITE, trained).take(after_training(frame)))
    assert [forecasts[hour].origin for hour in (5, 35, 70)] == ["mgmn", "mgmn-no-weather", "mgmn"]


def test_it_falls_back_while_it_does_worse_than_the_fallback(trained):
    frame = FARM.copy()
    frame.iloc[LEARNT : LEARNT + 70, 0] = 50 + 20 * wandering(70, 0.99, np.random.default_rng(0))
    forecasts = only(Forecast, ForecastProcessor(SITE, trained).take(after_training(frame)))
    assert [forecasts[hour].origin for hour in (5, 65, 450)] == ["mgmn", "persistence", "mgmn"]


def test_a_cut_out_never_seen_before_is_warned_of_and_so_is_the_return(trained):
    wind_ms = np.interp(np.arange(50), [0, 12, 14, 17, 20, 26, 28], [15, 16, 20, 30, 23, 23, 15])
    stopped = (np.arange(50) >= 16) & (np.arange(50) < 27)
    storm = pd.DataFrame({"power_mw": 99.0 * ~stopped, "forecast_wind_speed_ms": wind_ms}, FARM.index[LEARNT:][:50])
    outputs = ForecastProcessor(SITE, trained).take(records(storm)[:40])
    firing = [alert for alert in only(Alert, outputs) if alert.state == "firing" and alert.time > storm.index[5]]
    # Each episode's last word.
    fall, rise = {alert.id: alert for alert in firing}.values()
    assert (fall.direction, fall.severity, rise.direction) == ("down", "critical", "up")
    assert fall.time <= storm.index[11]
    assert fall.likely_start <= storm.index[16] <= fall.likely_end
    # At 23 m/s a running farm would run on, but this one has stopped.
    assert only(Forecast, outputs)[20].leads[2].p50_mw < 5


@pytest.mark.parametrize("faulty", [{"fault": "flatline"}, {"level_unknown": True}])
def test_faulty_and_curtailed_readings_are_answered_from_the_last_good_value_and_not_learnt_from(faulty):
    results = []
    for power_mw in (10.0, 30.0):
        processor = ForecastProcessor(SITE, {})
        outputs = processor.take(
            [Checked("farm", [], [reading(START_S, 60.0), reading(START_S + HOUR, power_mw, **faulty)])]
        )
        assert outputs[1].leads[0].p50_mw == 60
        # The state holds the newest reading itself, to answer it again.
        results.append((outputs, processor.changes() | {"state": None}))
    assert results[0] == results[1]


def test_a_late_reading_gets_no_forecast_but_is_remembered(trained):
    first, second, third = after_training(FARM)[:3]
    in_order, late, missing = (ForecastProcessor(SITE, trained) for _ in range(3))
    in_order.take([first, second, third])
    missing.take([first, third])
    assert len(only(Forecast, late.take([first, third, second, third]))) == 2

    def history(processor):
        return {field: value for field, value in processor.changes().items() if field.startswith(("recent", "packed"))}

    assert history(late) == history(in_order) != history(missing)


def test_a_hurried_processor_answers_the_newest_reading_and_backfill_gets_no_answer():
    processor = ForecastProcessor(SITE, {})
    stream = records(FARM[:20])
    assert processor.take([replace(record, backfill=True) for record in stream[:10]]) == []
    assert [forecast.issued_at for forecast in processor.take(stream[10:], Pace.HURRY)] == [FARM.index[19]]
    assert processor.view().skipped == 9


def test_the_fallback_needs_no_torch(trained, tmp_path):
    (tmp_path / "stored.json").write_text(json.dumps({field: value.hex() for field, value in trained.items()}))
    script = f"""
import json, sys
from rampwatch.agents.forecast.processor import *
stored = {{field: bytes.fromhex(value) for field, value in json.load(open(sys.argv[1])).items()}}
processor = ForecastProcessor(Site(name="farm", capacity_mw=100, step="1h"), stored)
outputs = processor.take([Checked("farm", [], [CheckedReading({START_S + LEARNT * HOUR}, 5, 100, 5)])], Pace.FALLBACK)
print(outputs[0].origin, "torch" in sys.modules)"""
    ran = subprocess.run([sys.executable, "-c", script, tmp_path / "stored.json"], capture_output=True, text=True)
    assert ran.stdout == "persistence False\n", ran.stderr


def test_weights_from_a_later_release_are_refused(trained):
    later = trained["weights"].replace(b'version\\": 2', b'version\\": 9')
    with pytest.raises(UnusableDataError, match=r"format 9.*upgrade"):
        ForecastProcessor(SITE, trained | {"weights": later})


def test_a_new_horizon_keeps_the_history_and_a_new_kind_starts_afresh(trained):
    longer = ForecastProcessor(Site(name="farm", capacity_mw=100, step="1h", horizon=9), trained)
    assert len(longer.take(after_training(FARM)[:1])[0].leads) == 9
    assert longer.is_training_due
    solar = ForecastProcessor(Site(name="farm", capacity_mw=100, step="1h", kind="solar"), trained)
    assert set(save(solar, trained)) == {"memory", "statistics", "scores", "state"}
    assert (solar.model, solar.good_readings) == (None, 0)


def test_a_coarser_step_trains_on_the_means_of_the_stored_readings(trained):
    site = Site(name="farm", capacity_mw=100, step="2h")
    coarser = ForecastProcessor(site, save(ForecastProcessor(site, trained), trained))
    level = coarser.snapshot().rows[:, 0]
    means_mw = FARM["power_mw"][:LEARNT].resample("2h").mean()
    np.testing.assert_allclose(100 * level[~np.isnan(level)], means_mw, atol=0.005)
    assert coarser.model is None
    assert coarser.is_training_due


def test_the_store_stops_growing_and_a_reading_changes_little(trained):
    processor = ForecastProcessor(Site(name="farm", capacity_mw=100, step="15min"), {}, "persistence")
    weather = dict.fromkeys(("wind_speed_ms", "wind_direction_deg", "temperature_c", "pressure_hpa"), 1.0)
    stored = {}
    sizes = []
    # A page takes the same room however few of its steps have a reading.
    for count, time_s in enumerate(range(START_S, START_S + 2 * 365 * 86400, 16 * HOUR)):
        processor.take(
            [Checked("farm", [Weather(time_s, weather, KNOWN_IN_ADVANCE)], [reading(time_s, count % 90)])], Pace.HURRY
        )
        changes = processor.changes()
        assert len(changes) <= 16
        assert sum(len(value or b"") for value in changes.values()) < 12_000
        stored = {field: value for field, value in (stored | changes).items() if value is not None}
        sizes.append(sum(map(len, stored.values())) + len(trained["weights"]))
    assert max(sizes) < 800_000
    assert sizes[-1] == pytest.approx(sizes[len(sizes) // 2], abs=2000)


@pytest.mark.parametrize("place", [{}, {"latitude": 45.0, "longitude": -7.0}])
def test_a_solar_site_follows_the_sun_and_raises_no_alert_for_it(place):
    frame = solar_farm(days=14)
    outputs = catch_up(
        ForecastProcessor(Site(name="farm", capacity_mw=100, step="1h", kind="solar", **place), {}), records(frame)
    )
    table = forecast_table(only(Forecast, outputs)[-72:])
    assert only(Alert, outputs) == []
    assert table["prob_up"].max() > 0.95
    assert table["p95_mw"][table["time"].dt.hour == 0].max() < 1
    assert error_mw(only(Forecast, outputs)[-72:], frame, 4) < 2


def test_a_net_load_may_be_negative_and_follows_its_day():
    times = pd.date_range(START, periods=400, freq="h")
    noise = wandering(400, 0.8, np.random.default_rng(0))
    frame = pd.DataFrame({"power_mw": 10 + 50 * np.cos(2 * np.pi * times.hour.to_numpy() / 24) + 2 * noise}, times)
    processor = ForecastProcessor(Site(name="farm", capacity_mw=100, step="1h", kind="net-load"), {})
    processor.learn_history(records(frame[:350]))
    outputs = catch_up(processor, records(frame[350:]))
    assert forecast_table(only(Forecast, outputs))["p95_mw"].min() < -30
    assert error_mw(outputs, frame, 6) < 3


def test_a_site_with_a_plant_gets_a_control_input_in_its_present_capacity():
    site = Site(name="farm", capacity_mw=100, step="1h", plant=farm())
    demand = [Weather(START_S + hour * HOUR, {"load_mw": 300.0 + hour}, KNOWN_IN_ADVANCE) for hour in range(7)]
    outputs = ForecastProcessor(site, {}).take([Checked("farm", demand, [reading(START_S, 195.0, capacity_mw=200.0)])])
    (forecast,) = only(Forecast, outputs)
    (control_input,) = only(ControlInput, outputs)
    assert (control_input.probabilities[0], control_input.probabilities[-1], control_input.quantiles_mw[0][-1]) == (
        0.01,
        0.99,
        200,
    )
    assert control_input.quantiles_mw[2][control_input.probabilities.index(0.05)] == forecast.leads[2].p05_mw
    assert control_input.load_mw == pytest.approx([301, 302, 303, 304, 305, 306])


def test_prices_reach_the_controller_and_a_move_inside_a_step_is_passed_on_unanswered():
    site = Site(name="farm", capacity_mw=100, step="1h", plant=farm())
    prices = [Weather(START_S + hour * HOUR, {"price": 10.0 * hour}, KNOWN_IN_ADVANCE) for hour in range(4)]
    trip = reading(START_S + HOUR, 0.0, partial_until_s=START_S + HOUR + 180)
    processor = ForecastProcessor(site, {})
    _, planned, passed_on = processor.take([Checked("farm", prices, [reading(START_S, 60.0), trip])])
    assert planned.price == [10, 20, 30, 30, 30, 30]
    assert passed_on == ControlInput("farm", trip, [], [])
    assert processor.good_readings == 1


def test_a_revised_reading_is_answered_again_and_a_repeated_one_is_not():
    processor = ForecastProcessor(SITE, {})
    forecasts = []
    for power_mw in (60.0, 60.0, 20.0):
        forecasts += only(Forecast, processor.take([Checked("farm", [], [reading(START_S, power_mw)])]))
        processor = ForecastProcessor(SITE, save(processor, {}))
    assert [(one.issued_at, one.revision, one.leads[0].p50_mw) for one in forecasts] == [(START, 0, 60), (START, 1, 20)]
    assert processor.view().unpacked().forecast == forecasts[-1]


def test_a_planned_outage_caps_the_forecast_raises_no_warning_and_teaches_nothing():
    outage = Outage("work", START_S + 3 * HOUR, START_S + 6 * HOUR, 10.0)
    steps = [reading(START_S + hour * HOUR, 80.0) for hour in range(3)]
    steps += [reading(START_S + hour * HOUR, 10.0, outage_mw=10.0) for hour in range(3, 6)]
    processor = ForecastProcessor(SITE, {})
    outputs = processor.take([Checked("farm", [], steps, outages=[outage])])
    before, *_, during = only(Forecast, outputs)
    assert [lead.p50_mw for lead in before.leads] == [80, 80, 10, 10, 10, 80]
    assert (before.leads[2].prob_down, during.leads[0].p50_mw) == (1, 80)
    assert only(Alert, outputs) == []
    assert processor.good_readings == 3


def test_wind_in_km_h_is_noticed_left_out_and_not_learnt_from(trained):
    week = FARM.index[LEARNT + 30 :][:168]
    frame = FARM[: LEARNT + 260].copy()
    frame.loc[week, "forecast_wind_speed_ms"] *= 3.6
    processor = ForecastProcessor(SITE, trained)
    outputs = catch_up(processor, after_training(frame)[:250])
    firing, resolved = [alert for alert in only(Alert, outputs) if alert.reason == "weather_misfit"]
    assert week[0] <= firing.time <= week[5]
    assert week[-1] < resolved.time < week[-1] + pd.Timedelta("1D")
    assert "looks like km/h" in firing.message
    during = [forecast for forecast in only(Forecast, outputs) if forecast.issued_at in week]
    assert (during[20].origin, during[20].note) == ("mgmn-no-weather", firing.message)
    assert error_mw(during, frame, 3) < 1.1 * frame["power_mw"].diff(3).shift(-3)[week].abs().mean()
    assert np.nanmax(processor.snapshot().without_misfits(processor.model)[:, 2]) < 20


def test_weather_that_has_changed_for_good_is_learnt_anew(monkeypatch):
    monkeypatch.setattr(weather_fit, "RELEARN_AFTER_S", 200 * HOUR)
    noise_mw = pd.Series(wandering(len(FARM), 0.5, np.random.default_rng(1)), FARM.index)
    frame = FARM[["power_mw"]][:520].assign(forecast_power_mw=FARM["power_mw"] + 3 * noise_mw)
    # It turns to kW.
    frame.iloc[250:, 1] *= 1000
    forecasts = only(Forecast, catch_up(ForecastProcessor(SITE, {}), records(frame)[:510]))
    assert [forecasts[hour].note is None for hour in (245, 255, 450, 470)] == [True, False, False, True]
    assert error_mw(forecasts[470:], frame, 6) < 0.7 * frame["power_mw"].diff(6)[476:].abs().mean()


def test_a_farm_that_gives_more_than_its_stated_capacity_is_forecast_to():
    power_mw = 112 + 2 * wandering(300, 0.5, np.random.default_rng(0))
    frame = pd.DataFrame({"power_mw": power_mw}, FARM.index[:300])
    table = forecast_table(only(Forecast, ForecastProcessor(SITE, {}, "persistence").take(records(frame)))[100:-6])
    outcomes_mw = frame["power_mw"][table["time"]].to_numpy()
    assert np.mean((table["p05_mw"] <= outcomes_mw) & (outcomes_mw <= table["p95_mw"])) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("first", "holidays"),
    [("2025-04-03", ["2025-04-21", "2025-05-01"]), ("2025-02-26", []), ("2025-09-24", [])],
    ids=["holidays", "clocks go forward", "clocks go back"],
)
def test_a_load_follows_the_local_clock_and_its_countrys_holidays(first, holidays):
    frame = city_load(first, 38, holidays=holidays)
    site = Site(name="farm", capacity_mw=100, step="1h", kind="load", timezone="Europe/Brussels", country="BE")
    outputs = ForecastProcessor(site, {}, "persistence").take(records(frame))
    table = forecast_table(only(Forecast, outputs)[24 * 15 : -6]).query("lead == 3")
    assert np.abs(frame["power_mw"][table["time"]].to_numpy() - table["p50_mw"]).max() < 2


def test_a_renamed_site_shows_its_forecast_under_the_new_name():
    processor = ForecastProcessor(SITE, {})
    processor.take(records(FARM[:3]))
    renamed = ForecastProcessor(Site(name="north", capacity_mw=100, step="1h"), save(processor, {}))
    assert renamed.view().unpacked().forecast.site == "north"
