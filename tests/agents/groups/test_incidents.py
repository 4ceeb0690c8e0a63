from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import rampwatch
from rampwatch.agents.groups.incidents.processor import Delivered, StaleSettled
from rampwatch.agents.ramps.processor import Silence
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast, Lead
from rampwatch.streams.messages.incidents import IncidentInput
from tests.support.groups import NAMES, LiveFleet, calm, readings_of, replayed, write_settings


def course(incidents):
    return [(one.kind, None if pd.isna(one.direction) else one.direction, one.state, one.severity) for one in incidents]


def send(live, frame):
    for name, readings in readings_of(frame).items():
        live.send(name, readings)


def front(steps=40):
    """It takes 70 MW from each farm in turn, and a little more from the last."""
    frame = calm(steps, level_mw=90)
    for number in range(10):
        frame.iloc[8 + number :, number] -= 70 + 10 * (number == 9)
    return frame


def test_a_front_is_one_incident_that_says_how_much_since_when_and_where(config):
    frame = front()
    result = replayed(frame, config)
    opened, worse, ended = result.incidents.itertuples()
    assert course([opened, worse, ended]) == [
        ("ramp", "down", "firing", "warning"),
        ("ramp", "down", "firing", "critical"),
        ("ramp", "down", "resolved", "critical"),
    ]
    assert (opened.group, opened.time, opened.start, opened.sites) == ("fleet", *frame.index[[8, 4]], ["east_0"])
    assert opened.message.startswith("east_0 alone lowered power by")
    assert worse.change_mw == pytest.approx(frame.sum(axis=1).diff(6).iloc[10], abs=0.01)
    assert "since 01:00 UTC" in worse.message
    assert ended.change_mw == pytest.approx(-710, abs=10)
    assert (ended.id, ended.sites[0], set(ended.sites)) == (opened.id, "west_4", set(NAMES))
    assert set(result.alerts["site"]) == {*NAMES, "east", "west", "fleet"}
    assert set(ended.alerts) == set(result.alerts["id"])


@pytest.mark.parametrize(("loss_mw", "incidents"), [(45, 0), (55, 1)])
def test_one_member_opens_an_incident_by_moving_a_twentieth_of_the_group(config, loss_mw, incidents):
    frame = calm()
    frame.iloc[20:, 3] -= loss_mw
    # The start of the window is missing, and the trip is told at once all the same.
    frame.iloc[16, 3] = np.nan
    result = replayed(frame, config)
    firing = result.incidents[result.incidents["state"] == "firing"]
    assert list(firing["time"]) == [frame.index[20]] * incidents
    assert "fleet" not in set(result.alerts["site"])


@pytest.mark.parametrize("minute", [122, 131])
def test_a_trip_in_one_minute_readings_opens_its_incident_before_the_step_is_complete(tmp_path, minute):
    text = 'defaults.capacity_mw = 100\nsites = { a = {}, b = {}, c = {}, d = {} }\ngroups.all.members = ["*"]'
    config = write_settings(tmp_path, text)
    frame = calm(300, [*"abcd"], level_mw=80, step="1min")
    frame.iloc[minute:, 0] -= 70
    expected = replayed(frame, config).incidents
    assert list(expected["state"]) == ["firing", "resolved"]
    assert expected["time"][0] <= frame.index[minute + 3]
    assert expected["change_mw"].tolist() == pytest.approx([-70, -70], abs=3)

    live = LiveFleet(config, restarts=True)
    send(live, frame)
    assert [(one.id, one.time) for one in live.recording.incidents()] == list(
        zip(expected["id"], expected["time"], strict=True)
    )


def test_a_fall_in_wind_belongs_to_the_rise_in_net_load(tmp_path):
    text = """
    sites = { town = { kind = "load", capacity_mw = 400 }, farm = { capacity_mw = 100 } }
    groups = { wind = { members = ["farm"] }, net = { members = ["town"], minus = ["wind"] } }
    """
    frame = calm(24, ["town", "farm"], level_mw=80)
    frame.iloc[8:, 1] -= 60
    result = replayed(frame, write_settings(tmp_path, text))
    opened = result.incidents.iloc[0]
    assert (opened["direction"], opened["sites"]) == ("up", ["farm"])
    assert set(result.alerts[result.alerts["id"].isin(opened["alerts"])]["site"]) == {"farm", "wind", "net"}


def test_a_long_data_incident_is_told_again_each_time_the_group_goes_blind(config):
    frame = calm(40)
    frame.iloc[4:, 0] = np.nan
    frame.iloc[[12, 13, 14, 30, 31, 32]] = np.nan
    incidents = replayed(frame, config).incidents
    assert (incidents["id"].nunique(), incidents["severity"].tolist()) == (1, ["warning", "critical", "critical"])


def test_a_false_zero_is_withdrawn_with_the_next_reading(config):
    frame = calm()
    frame.iloc[20, 3] = 0.0
    opened, ended = replayed(frame, config).incidents.itertuples()
    assert (opened.state, ended.state, ended.message[:9]) == ("firing", "resolved", "Withdrawn")


def test_feeds_that_fail_together_are_one_incident_in_a_file(config):
    frame = calm()
    frame.iloc[10:20, 1:] = np.nan
    frame.iloc[22:26, 1:] = np.nan
    result = replayed(frame, config)
    opened, ended = result.incidents.itertuples()
    assert course([opened, ended]) == [("data", None, "firing", "critical"), ("data", None, "resolved", "critical")]
    assert (opened.time, opened.start, opened.sites, opened.hidden_mw) == (*frame.index[[12, 10]], NAMES[1:], 900)
    assert set(ended.alerts) == set(result.alerts["id"])


def test_feeds_that_go_stale_together_are_one_incident_until_their_gap_is_over(config):
    frame = calm(24)
    live = LiveFleet(config, restarts=True)
    send(live, frame.iloc[:8])
    now_s = int(frame.index[11].timestamp())
    for name in NAMES:
        live.take("ramps", name, Silence(now_s, 2700))
    assert live.recording.incidents() == []
    live.take("incidents", "fleet", StaleSettled(now_s))
    (opened,) = live.recording.incidents()
    assert (opened.kind, opened.severity, opened.sites, len(opened.alerts)) == ("data", "critical", NAMES, 10)
    assert live.view("groups", "fleet").stale

    send(live, frame.iloc[16:])
    assert [(one.id, one.state) for one in live.recording.incidents()] == [
        (opened.id, "firing"),
        (opened.id, "resolved"),
    ]


def test_a_site_in_no_group_has_an_incident_for_each_ramp_and_each_run_of_faults():
    power_mw = calm(48, ["north"])["north"]
    power_mw.iloc[8:] -= 15
    power_mw.iloc[24:27] = np.nan
    power_mw.iloc[28] = 9000
    result = rampwatch.replay(power_mw, site="north", capacity_mw=100, agents=["ramps"])
    assert [entry[:3] for entry in course(result.incidents.itertuples())] == [
        ("ramp", "down", "firing"),
        ("ramp", "down", "resolved"),
        ("data", None, "firing"),
        ("data", None, "resolved"),
    ]
    assert set(result.incidents["alerts"].sum()) == set(result.alerts["id"])
    assert not set(result.incidents["id"]) & set(result.alerts["id"])


def warning(time, site="fleet"):
    time = time.to_pydatetime()
    keys = {"change_mw": -150.0, "probability": 0.7, "likely_start": time + timedelta(hours=1)}
    return Alert(f"{site}-{time}", site, "forecast", "firing", "warning", "down", time, time, "70 % chance.", **keys)


@pytest.mark.parametrize("steps_before_it_arrives", [6, 10, 40])
def test_a_warning_is_an_incident_until_its_ramp_begins_however_late_it_arrives(config, steps_before_it_arrives):
    frame = front()
    live = LiveFleet(config)
    send(live, frame.iloc[:steps_before_it_arrives])
    for alert in (warning(frame.index[5], "east_1"), warning(frame.index[5]), warning(frame.index[9])):
        if alert.time == frame.index[9]:
            send(live, frame.iloc[steps_before_it_arrives:10])
        live.take("incidents", "fleet", IncidentInput("fleet", alert=alert))
    opened, ended = [one for one in live.recording.incidents() if one.kind == "forecast"]
    assert (opened.state, opened.time, opened.probability, opened.sites) == ("firing", frame.index[5], 0.7, ["east_1"])
    assert (ended.state, ended.time, ended.id) == ("resolved", frame.index[8], opened.id)


def test_a_warning_that_fades_ends_its_incident(config):
    live = LiveFleet(config)
    alert = warning(calm().index[0])
    for record in (alert, replace(alert, severity="critical"), replace(alert, state="resolved", message="It passed.")):
        live.take("incidents", "fleet", IncidentInput("fleet", alert=record))
    assert [(one.state, one.severity) for one in live.recording.incidents()] == [
        ("firing", "warning"),
        ("firing", "critical"),
        ("resolved", "critical"),
    ]


def test_a_message_that_is_sent_again_after_a_crash_reopens_nothing(config):
    live = LiveFleet(config, restarts=True)
    alert = warning(calm().index[0])
    records = [IncidentInput("fleet", alert=record) for record in (alert, replace(alert, state="resolved"))]
    for _ in range(2):
        live.take("incidents", "fleet", Delivered(b"same", records))
    assert [one.state for one in live.recording.incidents()] == ["firing", "resolved"]


def test_an_open_incident_is_shown_as_it_stands_with_what_is_forecast(config):
    frame = front(16)
    live = LiveFleet(config)
    send(live, frame)
    now = frame.index[-1].to_pydatetime()
    leads = [Lead(k, now + timedelta(minutes=15 * k), 100, 150, 300 - 25 * k, 300, 400, 0, 0.9) for k in range(1, 9)]
    live.take("incidents", "fleet", IncidentInput("fleet", forecast=Forecast("fleet", now, "mgmn", leads)))
    (incident,) = live.view("incidents", "fleet").incidents
    assert incident.change_mw == pytest.approx(-560, abs=10)
    assert incident.message.endswith("Forecast for 04:45 UTC: 200 MW in all, likely 100 to 400 MW.")


def sunny_days(days=6):
    frame = calm(96 * days, ["farm", "town", "park_a", "park_b"], level_mw=0)
    hours = np.arange(len(frame)) / 4 % 24
    sun_mw = 90 * np.clip(np.sin(np.pi * (hours - 6) / 12), 0, None)
    return frame.assign(farm=frame["farm"] + 50, town=frame["town"] + 250, park_a=sun_mw, park_b=0.9 * sun_mw)


SUNNY = """
sites.farm = { capacity_mw = 100 }
sites.town = { capacity_mw = 300, kind = "load" }
sites.park_a = { capacity_mw = 100, kind = "solar" }
sites.park_b = { capacity_mw = 100, kind = "solar" }
groups.solar = { members = ["park_*"] }
groups.mixed = { members = ["park_*", "farm"] }
groups.net = { members = ["town"], minus = ["park_*"] }
"""


@pytest.mark.parametrize("sleeps_at_night", [False, True])
def test_the_sun_is_no_incident_but_net_loads_evening_ramp_is(tmp_path, sleeps_at_night):
    frame = sunny_days()
    if sleeps_at_night:
        frame[["park_a", "park_b"]] = frame[["park_a", "park_b"]].where(frame["park_a"] > 1e-6)
    incidents = replayed(frame, write_settings(tmp_path, SUNNY)).incidents
    firing = incidents[incidents["state"] == "firing"].drop_duplicates("id")
    assert set(zip(firing["group"], firing["kind"], strict=True)) == {("net", "ramp")}
    evenings = firing[firing["direction"] == "up"]["time"]
    assert len(evenings) == 6
    assert evenings.dt.hour.between(14, 17).all()


def test_a_cloud_is_an_incident_and_so_is_wind_that_rises_with_the_sun(tmp_path):
    frame = sunny_days()
    frame.loc["2025-01-05 12:00":"2025-01-05 23:00", ["park_a", "park_b"]] *= 0.4
    frame.loc["2025-01-06 07:30":, "farm"] += 40
    result = replayed(frame, write_settings(tmp_path, SUNNY))
    ramps = result.alerts.query("kind == 'ramp' and site in ('solar', 'mixed')").drop_duplicates("id")
    assert sorted(zip(ramps["site"], ramps["direction"], ramps["time"].dt.strftime("%d %H:%M"), strict=True)) == [
        ("mixed", "down", "05 12:00"),
        ("mixed", "up", "06 07:30"),
        ("solar", "down", "05 12:00"),
    ]
    assert result.incidents.query("group != 'net'")["id"].nunique() == 3


def test_taiwans_wind_raises_few_incidents_and_misses_no_large_ramp(shared):
    from benchmarks.incidents import figures

    folder = shared / "data" / "taiwan"
    frame = pd.read_csv(folder / "wind_scored.csv.gz", index_col="time", parse_dates=True)
    measured = figures(frame, folder / "wind.toml").loc["all"]
    assert measured["a day"] <= 6
    assert measured["most in an hour"] <= 4
    assert max(measured["open up"], measured["open down"]) <= 0.15
    assert measured["large moves caught"] >= 0.99
