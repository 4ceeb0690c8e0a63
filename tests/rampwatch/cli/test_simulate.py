import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.support.browser import browser_page
from tests.support.command import run
from tests.support.fleets import farms, measured

EXAMPLES = Path(__file__).parents[3] / "config" / "fleets"
SITES = ["<b>north</b>", 'Sliabh "Bán"', "south"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The inputs, and under `out` what the command made of them."""
    folder = tmp_path_factory.mktemp("simulate")
    speeds, stations = measured()
    speeds.to_csv(folder / "speeds.csv")
    stations.to_csv(folder / "stations.csv", index=False)
    farms(site=SITES).to_csv(folder / "fleet.csv", index=False)
    fit = ("--fit", folder / "speeds.csv", "--stations", folder / "stations.csv")
    done = run("simulate", folder / "fleet.csv", *fit, "--runs", 2, "--series", "--drill", "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder


def test_the_series_agree_with_the_summary(folder):
    wind, power = (pd.read_csv(folder / "out" / name) for name in ("wind_speed_ms.csv", "power_mw.csv"))
    assert list(wind) == list(power) == ["run", "time", *SITES]
    assert wind["run"].value_counts().to_dict() == {1: 8760, 2: 8760}
    assert wind["time"][0] == "2025-01-01T00:00:00Z"
    sigma_mw = power[SITES].sum(axis=1).groupby(power["run"]).diff().groupby(power["run"]).std().mean()
    (layout,) = json.loads((folder / "out/summary.json").read_text())["layouts"]
    assert layout["figures"]["sigma_1h_mw"]["mean"] == pytest.approx(sigma_mw, abs=0.001)


def test_a_saved_fit_gives_the_same_summary(folder, tmp_path):
    run("simulate", folder / "fleet.csv", "--fit", folder / "out/fit.json", "--runs", 2, "--out", tmp_path)
    first, again = (json.loads((out / "summary.json").read_text()) for out in (folder / "out", tmp_path))
    assert first | {"notes": []} == again


def test_the_drill_is_the_first_run_with_settings_for_its_sites(folder):
    readings = pd.read_csv(folder / "out/readings.csv")
    power = pd.read_csv(folder / "out/power_mw.csv")
    assert readings["power_mw"].tolist() == power.loc[power["run"] == 1, SITES].to_numpy().ravel().tolist()
    settings = tomllib.loads((folder / "out/monitor.toml").read_text(encoding="utf-8"))
    assert settings["sites"] == {site: {"capacity_mw": 90} for site in readings["site"]}


def test_the_report_draws_without_a_network_and_keeps_names_as_text(folder):
    with browser_page() as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "out/report.html").as_uri())
        assert page.locator(".js-plotly-plot").count() == 10
        assert page.get_by_role("cell", name="<b>north</b>").count() == 1
    assert [url for url in requests if url.startswith("http")] == []


def test_dispersed_farms_ramp_less_and_the_simplified_model_overstates(tmp_path):
    sigmas = {}
    for model in ("full", "simplified"):
        run("simulate", *EXAMPLES.glob("*.csv"), "--model", model, "--runs", 1, "--out", tmp_path)
        for layout in json.loads((tmp_path / "summary.json").read_text())["layouts"]:
            sigmas[model, layout["name"]] = layout["figures"]["sigma_1h_mw"]["mean"]
    assert sigmas["full", "dispersed"] < 0.9 * sigmas["full", "concentrated"]
    assert sigmas["simplified", "dispersed"] > 1.5 * sigmas["full", "dispersed"]


def test_a_bad_row_is_named_by_file_and_line(tmp_path):
    farms(weibull_shape=[2, -2, 2]).to_csv(tmp_path / "fleet.csv", index=False)
    done = run("simulate", tmp_path / "fleet.csv", "--out", tmp_path)
    assert done.returncode == 2
    assert "fleet.csv: line 3: weibull_shape" in done.stderr
