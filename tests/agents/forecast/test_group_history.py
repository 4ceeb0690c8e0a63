import pytest

from rampwatch.agents.forecast.group_history import GroupHistories
from rampwatch.settings.monitor import load_settings
from rampwatch.streams.messages.readings import Inbound
from tests.support.groups import calm, readings_of, write_settings


def test_history_files_give_a_group_its_total_and_each_member_its_neighbours(tmp_path):
    frame = calm(60)
    readings = readings_of(frame)
    fleet = load_settings(write_settings(tmp_path)).fleet
    histories = GroupHistories(fleet, lambda name: [Inbound(name, [], readings[name])])

    neighbours = [given for record in histories.neighbours("west_3") for given in record.neighbours]
    assert [given.time_s for given in neighbours] == [reading.time_s for reading in readings["west_3"]]
    mean_level = 5
    assert [given.values[mean_level] for given in neighbours] == pytest.approx(frame.mean(axis=1) / 100, abs=1e-6)
    for group, members in (("fleet", frame), ("east", frame.filter(like="east"))):
        levels_mw = [reading.level_mw for record in histories.readings(group) for reading in record.readings]
        assert levels_mw == pytest.approx(members.sum(axis=1))
