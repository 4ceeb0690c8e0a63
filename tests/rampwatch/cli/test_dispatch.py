import json
from pathlib import Path

import pandas as pd

from tests.support.browser import browser_page
from tests.support.command import run

EXAMPLES = Path(__file__).parents[3] / "config" / "plants"


def dispatch(folder, right="", wrong="", *options):
    (folder / "plant.toml").write_text((EXAMPLES / "island.toml").read_text().replace(right, wrong))
    return run("dispatch", folder / "plant.toml", EXAMPLES / "island_day.csv", "--out", folder / "out", *options)


def test_the_example_gives_a_plan_that_meets_its_load(tmp_path):
    assert dispatch(tmp_path).returncode == 0

    plan = pd.read_csv(tmp_path / "out" / "plan.csv")
    assert list(plan) == ["time", "wind_mw", "curtailed_mw", "gas_mw", "diesel_mw", "battery_mw", "battery_mwh"]
    supply_mw = plan[["wind_mw", "gas_mw", "diesel_mw", "battery_mw"]].sum(axis=1)
    assert (supply_mw - pd.read_csv(EXAMPLES / "island_day.csv")["load_mw"]).abs().max() < 1e-4


def test_the_nearest_plan_is_written_with_exit_3(tmp_path):
    result = dispatch(tmp_path, "initial_mw = 7", "initial_mw = 25")

    assert result.returncode == 3
    assert "2026-11-03T00:00:00Z: ramp_limit: wind falls by" in result.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] == "relaxed"


def test_a_faulty_plant_gives_exit_2_and_no_files(tmp_path):
    result = dispatch(tmp_path, "cycle_cost", "cycle_costs")

    assert (result.returncode, (tmp_path / "out").exists()) == (2, False)
    assert "plant.toml: storage[1].cycle_costs" in result.stderr


def test_the_report_draws_its_figures_and_keeps_a_name_as_text(tmp_path):
    dispatch(tmp_path, '"diesel"', '"<b>old</b>"', "--sweep", "0.2, 0.08")

    with browser_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        page.wait_for_selector("#figure-5 .main-svg")
        assert page.locator(".js-plotly-plot").count() == 6
        assert "<b>old</b>" in page.locator("#figure-0 .legendtext").all_text_contents()
