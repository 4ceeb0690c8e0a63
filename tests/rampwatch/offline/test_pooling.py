import io
import json

import numpy as np
import pandas as pd
import pytest

from rampwatch import InputError, analyze, reserve
from tests.support.command import run
from tests.support.weather import series

SETTINGS = """
defaults = { capacity_mw = 100 }
sites = { north = {}, south = {}, town = { kind = "load" } }
groups.wind = { members = ["north", "south"] }
groups.net = { members = ["town"], minus = ["wind"] }
"""
_NOISE_MW = np.random.default_rng(0).normal(50, 3, (3, 1200)).round(3)
WIDE = pd.DataFrame(dict(zip(("north", "south", "town"), map(series, _NOISE_MW), strict=True))).rename_axis("time")


@pytest.fixture
def config(tmp_path):
    (tmp_path / "fleet.toml").write_text(SETTINGS)
    return tmp_path / "fleet.toml"


def test_a_group_needs_less_than_the_sum_of_its_members(config, tmp_path):
    WIDE.to_csv(tmp_path / "fleet.csv")
    command = ("analyze", tmp_path / "fleet.csv", "--config", config, "--site", "wind", "--json")
    result = json.loads(run(*command, "--out", tmp_path / "out").stdout)
    changes_mw = WIDE[["north", "south"]].diff().dropna()
    row = result["reserve"][0]
    assert row["mw"] == pytest.approx(changes_mw.sum(axis=1).abs().quantile(0.99))
    assert row["members_mw"] == pytest.approx(changes_mw.abs().quantile(0.99).sum())
    assert row["saving"] == pytest.approx(1 - row["mw"] / row["members_mw"]) and row["saving"] > 0.2
    assert "The group against its members" in (tmp_path / "out/report.html").read_text()


def test_the_outermost_group_is_the_default(config):
    analysis = analyze(WIDE, config=config)
    assert analysis.summary["site"] == "net"
    assert analysis.summary["sigma_mw"] == pytest.approx(WIDE.eval("town - north - south").diff().std())
    assert sorted(analysis.members.index) == ["north", "south", "town"]


def test_what_a_group_subtracts_adds_its_fall_to_the_rise(config, tmp_path):
    WIDE.to_csv(tmp_path / "fleet.csv")
    first = WIDE.index[1000]
    done = run("reserve", tmp_path / "fleet.csv", "--config", config, "--train-until", first.isoformat())
    table = pd.read_csv(io.StringIO(done.stdout))
    own = {
        name: reserve(WIDE[name], train_until=first, capacity_mw=100, kind="load" if name == "town" else "wind")
        for name in WIDE
    }
    expected_mw = own["town"]["up_mw"] + own["north"]["down_mw"] + own["south"]["down_mw"]
    assert table["members_up_mw"].tolist() == pytest.approx(expected_mw.tolist())
    assert table["up_mw"].mean() < expected_mw.mean()
    assert "As a group they save" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [({"site": "east"}, "'east' is not in the settings"), ({"capacity_mw": 5}, "is given there")],
)
def test_options_that_do_not_fit_the_settings_are_refused(config, options, message):
    with pytest.raises(InputError, match=message):
        analyze(WIDE, config=config, **options)
