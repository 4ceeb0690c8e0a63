import numpy as np
import pandas as pd
import pytest

from rampwatch.agents.groups.arrivals import COVERED_WAIT_S, LAST_WAIT_S, UNCOVERED_WAIT_S
from rampwatch.agents.groups.past import add_up_history
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.ramps.processor import Silence
from rampwatch.offline.fleet import load_fleet
from rampwatch.streams.messages.outages import Outage
from rampwatch.streams.messages.readings import Inbound, Rejected
from tests.support.groups import NAMES, SETTINGS, LiveFleet, calm, readings_of, replayed, stormy, write_settings

GROUPS = ["east", "west", "fleet"]


def changes_mw(ramps, group, interval="15min"):
    return ramps[(ramps["site"] == group) & (ramps["interval"] == interval)].set_index("time")["change_mw"]


def of_groups(table):
    return table[table["site"].isin(GROUPS)].reset_index(drop=True)


def said(records):
    return sorted((one.id, one.state, one.severity, one.time, one.message) for one in records)


def said_in(table):
    return said(table.itertuples())


def in_step_order(frame):
    sent = [(name, reading) for name, readings in readings_of(frame).items() for reading in readings]
    return sorted(sent, key=lambda pair: pair[1].time_s)


@pytest.mark.parametrize(("interval", "steps"), [("15min", 1), ("1h", 4)])
def test_a_change_is_the_sum_over_the_members_that_have_both_ends_as_pandas_has_it(config, interval, steps):
    frame = stormy().iloc[62:]
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.08)
    ramps = replayed(frame, config).ramps
    for group, members in (("fleet", NAMES), ("west", ["east_0", *NAMES[5:]])):
        by_member = frame[members].diff(steps).shift(-steps)
        expected = by_member.sum(axis=1)[by_member.notna().mean(axis=1) >= 0.8]
        assert 10 < len(expected) < len(frame) - 20
        actual = changes_mw(ramps, group, interval)
        assert list(actual.index) == list(expected.index)
        np.testing.assert_allclose(actual, expected, atol=1e-9)


def spoilt(case):
    frame = calm(60)
    big = frame.columns[:2]
    if case == "silent":
        frame.loc[frame.index[10:30], big] = np.nan
    elif case == "joins":
        frame.loc[frame.index[:30], big] = np.nan
    elif case == "out of range":
        frame.loc[frame.index[20], big] = 60_000
    else:
        # It thaws one reading after it has been found frozen, so the window still reaches a believed one.
        frame.loc[frame.index[10:22], big] = 60.5
    if case in ("silent", "frozen"):
        frame.loc[frame.index[30 if case == "silent" else 22 :], big] -= 58
    return frame


@pytest.mark.parametrize("case", ["silent", "joins", "out of range", "frozen"])
def test_no_meter_makes_a_ramp(config, case):
    result = replayed(spoilt(case), config)
    assert of_groups(result.ramps)["change_mw"].abs().max() < 12
    assert "ramp" not in set(of_groups(result.alerts)["kind"])
    assert set(result.incidents["kind"]) == {"data"}


def test_a_fall_is_told_in_the_first_hour_after_the_members_came_back(config):
    frame = calm(24)
    frame.iloc[:12, :4] = np.nan
    frame.iloc[14:] -= 25
    alert = replayed(frame, config).alerts.query("site == 'fleet' and kind == 'ramp'").iloc[0]
    assert (alert["time"], alert["severity"]) == (frame.index[14], "critical")
    assert alert["change_mw"] == pytest.approx(frame.diff(2).iloc[14].sum())


def test_net_load_subtracts_and_finer_members_are_averaged(tmp_path):
    text = """
    sites.town = { kind = "load", capacity_mw = 500 }
    sites.farm = { capacity_mw = 100, step = "5min" }
    groups.net = { members = ["town"], minus = ["farm"] }
    """
    farm = calm(36, ["farm"], step="5min") + np.arange(36)[:, None]
    town = calm(12, ["town"], level_mw=300, seed=1)
    ramps = replayed(farm.join(town), write_settings(tmp_path, text)).ramps
    expected = (town["town"] - farm["farm"].resample("15min").mean()).diff().shift(-1).dropna()
    np.testing.assert_allclose(changes_mw(ramps, "net"), expected)


def test_the_total_has_no_jump_when_a_meter_goes_silent_and_says_what_is_estimated(config):
    frame = calm(8)
    frame.iloc[4:, 0] = np.nan
    frame.iloc[6:, 1:] -= 20
    live = LiveFleet(config)
    for name, reading in in_step_order(frame):
        live.send(name, [reading])
    live.wait(COVERED_WAIT_S)
    totals_mw = [reading.power_mw for reading in live.recording.readings("fleet")]
    assert totals_mw[:4] == pytest.approx(frame.sum(axis=1).tolist()[:4])
    assert totals_mw[4:] == pytest.approx([600, 600, 400, 400], abs=8)
    view = live.view("groups", "fleet")
    assert (view.coverage, view.missing) == (0.9, ["east_0"])
    assert view.power_mw - view.estimated_mw == pytest.approx(frame.iloc[-1].sum(), abs=1e-3)
    assert view.contributions_mw == pytest.approx(frame.diff(4).iloc[-1].dropna().to_dict())


@pytest.mark.parametrize("order", ["site by site", "shuffled", "shuffled, with restarts"])
def test_live_equals_replay_in_any_order(config, order):
    frame = stormy(120 if "restarts" in order else 160)
    queues = readings_of(frame)
    turns = [name for name, readings in queues.items() for _ in range(0, len(readings), 7)]
    if order != "site by site":
        np.random.default_rng(2).shuffle(turns)
    live = LiveFleet(config, restarts="restarts" in order)
    for name in turns:
        live.send(name, queues[name][:7])
        del queues[name][:7]

    expected = replayed(frame, config)
    assert {"ramp", "data"} <= set(expected.incidents["kind"])
    pd.testing.assert_frame_equal(live.recording.ramps_table(), expected.ramps)
    assert said(live.recording.alerts()) == said_in(expected.alerts)
    assert said(live.recording.incidents()) == said_in(expected.incidents)


def test_a_step_waits_briefly_for_a_member_and_is_revised_when_it_comes(config):
    frame = calm(12)
    frame.iloc[8:] -= 10.6
    readings = readings_of(frame)
    live = LiveFleet(config)
    for name in NAMES:
        live.send(name, readings[name][: 6 if name == "west_4" else 12])
    live.wait(COVERED_WAIT_S - 1)
    assert live.view("groups", "fleet").last_time == frame.index[5]
    live.wait(COVERED_WAIT_S)
    assert live.view("groups", "fleet").last_time == frame.index[11]
    assert [incident.kind for incident in live.recording.incidents()] == ["data"]

    live.send("west_4", readings["west_4"][6:])
    expected = replayed(frame, config)
    pd.testing.assert_frame_equal(live.recording.ramps_table(), expected.ramps)
    assert [one.id for one in live.view("incidents", "fleet").incidents] == list(expected.incidents["id"])


def test_a_member_that_has_missed_a_step_is_not_waited_for_again(config):
    frame = calm(6)
    frame.iloc[3:, 0] = np.nan
    live = LiveFleet(config)
    for number, (name, reading) in enumerate(in_step_order(frame)):
        live.send(name, [reading])
        if number == 38:
            live.wait(COVERED_WAIT_S)
    assert live.view("groups", "fleet").last_time == frame.index[-1]


def test_too_few_members_are_waited_for_until_they_are_overdue(config):
    frame = calm(8)
    readings = readings_of(frame)
    live = LiveFleet(config)
    for name in NAMES:
        live.send(name, readings[name][: 6 if name == "east_0" else 4])
    live.wait(3600)
    assert live.view("groups", "fleet").last_time == frame.index[3]
    live.send("east_0", readings["east_0"][6:])
    live.wait(UNCOVERED_WAIT_S)
    view = live.view("groups", "fleet")
    assert (view.last_time, view.coverage, view.power_mw, view.ramps) == (frame.index[7], 0.1, None, [])


def test_a_group_stays_within_reach_of_a_member_whose_worker_is_being_replaced(config):
    frame = calm(60, step="1h")
    readings = readings_of(frame)
    live = LiveFleet(write_settings(config.parent, SETTINGS.replace("[defaults]", '[defaults]\nstep = "1h"')))
    for name in NAMES:
        live.send(name, readings[name][: 4 if name == "west_4" else 60])
    live.wait(LAST_WAIT_S - 1)
    assert live.view("groups", "fleet").last_time == frame.index[52]
    live.take("ramps", "west_4", Silence(0, 3 * 3600))
    assert live.view("groups", "fleet").last_time == frame.index[59]
    live.send("west_4", readings["west_4"][4:])
    assert {rejected.site for rejected in live.recording.of(Rejected)} == {"west", "fleet"}


def test_rif_is_the_same_after_a_restart_although_members_came_and_went(tmp_path):
    text = 'defaults = { capacity_mw = 100, step = "12h" }\nsites = { a = {}, b = {}, c = {} }\n'
    config = write_settings(tmp_path, text + 'groups.all = { members = ["*"], min_coverage = 0.5 }')
    frame = 50 + 40 * (calm(200, ["a", "b", "c"], level_mw=0, step="12h"))
    frame.iloc[3::7, 0] = np.nan
    live = LiveFleet(config)
    for half in (frame.iloc[:170], frame.iloc[170:]):
        for name, readings in readings_of(half).items():
            live.send(name, readings)
        live.wait(LAST_WAIT_S)
        live.reload(config)
    ramps = live.recording.ramps_table()
    assert ramps[ramps["site"] == "all"]["rif"].tail(20).notna().all()
    pd.testing.assert_frame_equal(ramps, replayed(frame, config).ramps)
    assert sum(name.startswith("members:total:") for name in live.stored["groups", "all"]) < 12


def test_a_plant_that_is_added_to_the_settings_or_taken_out_makes_no_ramp(config):
    frame = calm(18, [*NAMES, "west_9"])
    live = LiveFleet(config)
    for first, text in (
        (0, SETTINGS),
        (6, SETTINGS + "[sites.west_9]\n"),
        (12, SETTINGS.replace("[sites.east_1]", "")),
    ):
        live.reload(write_settings(config.parent, text))
        for name, readings in readings_of(frame.iloc[first : first + 6]).items():
            if name in live.fleet.sites:
                live.send(name, readings)
    assert [reading.capacity_mw for reading in live.recording.readings("fleet")][5::6] == [1000, 1100, 900]
    assert changes_mw(live.recording.ramps_table(), "fleet").abs().max() < 12
    assert live.recording.incidents() == []


def test_history_sent_site_by_site_waits_for_all_and_raises_nothing(config):
    live = LiveFleet(config)
    for name, readings in readings_of(stormy().iloc[:30]).items():
        assert live.view("groups", "fleet").readings == 0 or name == NAMES[-1]
        live.send(name, readings, backfill=True)
        assert live.processors["groups", "fleet"].newest_pending_s is None
    assert live.view("groups", "fleet").readings == 30
    assert live.recording.alerts() == live.recording.incidents() == []


def test_history_is_added_up_from_when_enough_members_have_one(config):
    frame = calm(30)
    frame.iloc[:10, 1:] = np.nan
    frame.iloc[:20, 8:] = np.nan
    fleet = LiveFleet(config).fleet
    history = {name: [Inbound(name, [], readings)] for name, readings in readings_of(frame).items()}
    checked = list(add_up_history(GroupProcessor(fleet.groups["fleet"], fleet, {}), fleet, history.get))
    assert all(record.backfill for record in checked)
    assert [reading.fault for record in checked for reading in record.readings] == [None] * 20


def test_planned_work_is_no_ramp_and_hides_nothing(config):
    frame = calm(24, level_mw=90)
    frame.iloc[9:12, :3] = 0.0
    frame.iloc[12:18, :3] = np.nan
    start_s = int(frame.index[8].timestamp())
    live = LiveFleet(config)
    for name in NAMES[:3]:
        live.send(name, [], outages=[Outage("work", start_s, start_s + 10 * 900, 0)])
    for name, readings in readings_of(frame).items():
        live.send(name, readings)
    assert len(changes_mw(live.recording.ramps_table(), "fleet")) == 23
    assert live.recording.incidents() == live.recording.alerts("fleet") == []


def test_work_that_was_planned_before_the_group_was_defined_is_no_ramp_either(config):
    frame = calm(16, level_mw=90)
    frame.iloc[8:, :3] = 0.0
    start_s = int(frame.index[8].timestamp())
    live = LiveFleet(write_settings(config.parent, SETTINGS.partition("[groups")[0]))
    for name in NAMES[:3]:
        live.send(name, [], outages=[Outage("work", start_s, start_s + 86400, 0)])
    live.reload(write_settings(config.parent))
    for name, readings in readings_of(frame).items():
        live.send(name, readings)
    assert live.view("groups", "fleet").power_mw == pytest.approx(630, abs=5)
    assert live.recording.incidents() == []


def test_a_groups_forecaster_gets_its_total_and_its_members_mean_weather(config):
    frame = calm(30).melt(ignore_index=False, var_name="site", value_name="power_mw")
    frame["forecast_wind_speed_ms"] = frame["site"].map(NAMES.index)
    checked = load_fleet(frame, config).checked()
    readings = [reading for record in checked["west"] for reading in record.readings]
    assert [reading.level_mw for reading in readings] == pytest.approx(calm(30).iloc[:, [0, 5, 6, 7, 8, 9]].sum(axis=1))
    weather = [weather.values for record in checked["west"] for weather in record.weather]
    assert weather == [{"wind_speed_ms": pytest.approx(35 / 6)}] * 30
    assert sum(len(record.neighbours) for record in checked["east_0"]) == 30


def test_a_groups_frame_for_planning_changes_as_its_ramps_do(config):
    frame = stormy()
    group, series = load_fleet(frame, config).prepared("fleet")
    changes = series["level_mw"].diff().shift(-1).dropna()
    expected = changes_mw(replayed(frame, config).ramps, "fleet")
    assert (group.capacity_mw, len(series)) == (1000, len(frame))
    assert len(changes) > 0.95 * len(expected)
    np.testing.assert_allclose(changes, expected[changes.index], atol=1e-9)
