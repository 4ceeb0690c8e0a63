import json
from itertools import combinations

import numpy as np
import pytest

from tests.support.browser import browser_page
from tests.support.command import run
from tests.support.weather import gusty_mw, series


def save(path, power_mw):
    series(power_mw).rename("power_mw").to_csv(path, index_label="time")
    return path, "--capacity", 100


@pytest.fixture
def farm(tmp_path):
    return save(tmp_path / "farm.csv", gusty_mw(1500))


def test_analyze_prints_json(farm):
    result = json.loads(run("analyze", *farm, "--json", "--future-capacity", 250, "--interval", "1h").stdout)
    assert (result["count"], result["interval"], len(result["by_time_of_day"])) == (1496, "1h", 96)
    assert result["by_time_of_day"][1]["slot"] == "00:15"
    assert max(slot["up"]["rif_m"] for slot in result["by_time_of_day"]) == 1
    assert [row["future_mw"] / row["mw"] for row in result["reserve"]] == pytest.approx([2.5] * 3)


def test_the_report_draws_every_figure_and_keeps_a_name_as_text(farm, tmp_path):
    assert "Static reserve" in run("analyze", *farm, "--site", "<b>north", "--out", tmp_path / "out").stdout
    with browser_page() as page:
        page.goto((tmp_path / "out/report.html").as_uri())
        page.wait_for_function("document.querySelectorAll('.js-plotly-plot .plot-container').length == 7")
        assert "<b>north" in page.inner_text("h1")


def test_on_a_phone_the_report_fits_and_no_titles_overlap(farm, tmp_path):
    run("analyze", *farm, "--out", tmp_path / "out")
    with browser_page(width=390) as page:
        page.goto((tmp_path / "out/report.html").as_uri())
        page.wait_for_function("document.querySelectorAll('.js-plotly-plot .plot-container').length == 7")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.wait_for_selector(".panels.overflows")
        titles = page.locator(".annotation-text, [class^=x][class$=title]").all()
        boxes = [title.bounding_box() for title in titles]
    assert len(boxes) > 10
    for one, other in combinations(boxes, 2):
        left, right = sorted((one, other), key=lambda box: box["x"])
        assert abs(one["y"] - other["y"]) > 5 or left["x"] + left["width"] < right["x"]


def test_detect_and_reserve_print_csv(tmp_path):
    file = save(tmp_path / "farm.csv", [*gusty_mw(40) / 50, 90, 89])
    assert run("detect", *file, "--threshold", 0.5).stdout.splitlines()[1].split(",")[1:3] == [
        "2025-06-01T10:00:00Z",
        "up",
    ]
    lines = run("reserve", *file, "--train-until", "2025-06-01T10:00Z").stdout.splitlines()
    assert (lines[0], lines[1][:21], len(lines)) == ("time,up_mw,down_mw", "2025-06-01T10:00:00Z,", 3)


@pytest.mark.parametrize("power_mw", [[5], [5, 6], [0] * 200, np.linspace(1, 99, 200)], ids=len)
@pytest.mark.parametrize("kind", ["wind", "solar", "load"])
def test_a_short_constant_or_one_way_series_is_no_error(tmp_path, power_mw, kind):
    file = *save(tmp_path / "odd.csv", power_mw), "--kind", kind
    commands = [
        ("analyze", "--out", tmp_path / "out"),
        ("detect", "--method", "wavelet", "--profile", "duration"),
        ("detect", "--profile", "season"),
        ("reserve", "--train-until", "2025-06-01"),
    ]
    for command, *options in commands:
        result = run(command, *file, *options)
        assert result.returncode == 0, result.stderr
        assert "nan" not in result.stdout.lower()
        assert result.stderr


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("analyze --interval 20min", "multiple"),
        ("analyze --interval soon", "like 30s"),
        ("analyze --future-capacity nan", "above 0"),
        ("analyze --alerts-per-week 0", "above 0"),
        ("detect --preset greeves", "did you mean greaves"),
        ("detect --preset ren-5min", "longer window"),
        ("detect --method wavelet --wavelet db9", "choose from haar"),
        ("detect --threshold 20", "as 0.2"),
        ("reserve --train-until 2030-01-01", "earlier time"),
        ("reserve --train-until 2025-06-05 --confidence 99", "like 0.99"),
    ],
)
def test_a_bad_option_is_refused_with_advice(farm, command, advice):
    name, *options = command.split()
    result = run(name, *farm, *options)
    assert (result.returncode, result.stdout) == (2, "")
    assert advice in result.stderr
