import pytest

from rampwatch import InputError
from rampwatch.settings.monitor import load_settings

SITES = """
[defaults]
step = "10min"
threshold = 0.2
min_coverage = 0.7
capacity_mw = 100

[sites]
off_a = { timezone = "Asia/Taipei" }
off_b = { timezone = "Asia/Taipei", step = "5min" }
hill = { capacity_mw = 30 }
park = { kind = "solar" }
town = { kind = "load", capacity_mw = 500 }
slow = { step = "15min" }

[groups]
"""


def load(tmp_path, groups, top=""):
    (tmp_path / "monitor.toml").write_text(top + SITES + groups)
    return load_settings(tmp_path / "monitor.toml")


def test_a_group_takes_its_capacity_kind_and_step_from_its_members_and_counts_each_once(tmp_path):
    groups = """
    net = { members = ["town"], minus = ["wind", "park"], min_coverage = 0.9 }
    wind = { members = ["offshore", "hill", "off_a"] }
    offshore = { members = ["off_*"], window = "30min" }
    """
    settings = load(tmp_path, groups)
    net, wind, offshore = settings.groups.values()
    assert (offshore.members, offshore.step_s, offshore.timezone) == (("off_a", "off_b"), 600, "Asia/Taipei")
    assert (wind.capacity_mw, wind.kind, wind.threshold, wind.min_coverage) == (230, "wind", 0.2, 0.7)
    assert (net.capacity_mw, net.kind, net.min_coverage) == (500, "net-load", 0.9)
    assert net.signs == {"town": 1, "off_a": -1, "off_b": -1, "hill": -1, "park": -1}
    assert list(settings.fleet.outermost) == ["net", "slow"]
    assert settings.fleet.groups_of("off_a") == ("net", "wind", "offshore")
    assert settings.fleet.outermost_of("offshore") == settings.fleet.outermost_of("off_a") == ("net",)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ('a = { members = ["b"] }\nb = { members = ["hill", "a"] }', "circle: a holds b holds a"),
        ('a = { members = ["a"] }', "circle: a holds a"),
        ('a = { members = ["hil"] }', "[groups.a]: members: there is no site or group 'hil'; did you mean hill?"),
        ('a = { members = ["hill"], minus = ["on_*"] }', "minus: the pattern 'on_*' matches no site"),
        ('a = { members = ["hill", "slow"] }', "'hill' has a step of 10min, which does not divide site 'slow'"),
        ('a = { members = ["hill"], step = "5min" }', "does not divide the group's step of 5min"),
        ('a = { members = ["hill"], step = "1h", step_offset = "5min" }', "site 'hill' start at other times"),
        ('a = { members = ["off_*"], minus = ["off_b"] }', "'off_b' is both added and subtracted"),
        ('hill = { members = ["park"] }', "[groups.hill]: a site has this name too"),
        ('a = { minus = ["park"] }', "it has no members"),
        ('a = { members = "hill" }', "members must be a list"),
        ('a = { members = ["hill"], plant = "plant.toml" }', "plant is not a key of a group"),
        ('a = { members = ["hill"], min_coverage = 80 }', "min_coverage: 80 is not a fraction"),
        ('a = { members = ["hill"], coverage = 0.5 }', "did you mean min_coverage?"),
        ("a = 3", "groups.a must be a table"),
    ],
)
def test_a_bad_group_is_refused_by_name(tmp_path, groups, message):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, groups)
    assert message in str(refusal.value)


def test_a_list_of_agents_that_names_neither_groups_nor_incidents_still_runs_them(tmp_path):
    group = 'all = { members = ["*"], step = "30min" }'
    assert load(tmp_path, group, 'agents = ["ramps"]').running_agents == ("ramps", "groups", "incidents")
    assert load(tmp_path, "").running_agents == ("ramps", "forecast", "incidents")
    assert load(tmp_path, group, 'kafka = "a:1"\nredis = "redis://a"\nagents = ["forecast"]').running_agents == (
        "forecast",
    )
