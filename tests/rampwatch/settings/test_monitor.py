from pathlib import Path

import pytest

from rampwatch.settings.monitor import Settings, SiteSettings, load_settings
from tests.support.command import run

ROOT = Path(__file__).parents[3]
SITE = "[sites.north]\ncapacity_mw = 100\n"


def test_defaults_apply_to_every_site_and_paths_start_at_the_file(tmp_path):
    (tmp_path / "north.csv").touch()
    text = f'[defaults]\nstep = "5min"\nthreshold = 0.2\n{SITE}threshold = 0.3\nhistory = "north.csv"\n'
    (tmp_path / "monitor.toml").write_text(text + '[sites."São Brás"]\ncapacity_mw = 9\ntimezone = "europe/lisbon"')
    settings = load_settings(tmp_path / "monitor.toml")
    north, other = settings.sites.values()
    assert (north.step_s, north.threshold, north.history) == (300, 0.3, tmp_path / "north.csv")
    assert (other.name, other.step_s, other.threshold, other.timezone) == ("São Brás", 300, 0.2, "Europe/Lisbon")
    assert settings.data_dir == tmp_path / "rampwatch-data"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no site"),
        (f'kafak = "a:1"\n{SITE}', "kafak is not a known key; did you mean kafka?"),
        (f"{SITE}treshold = 0.2", "[sites.north]: treshold is not a known key; did you mean threshold?"),
        ("[sites.north]", "[sites.north]: capacity_mw is missing"),
        (f"{SITE}threshold = 10", "threshold: 10 is not a fraction"),
        (f"{SITE}step = 15", 'step: 15 is not a duration; write it in quotes with its unit, like "15min"'),
        (f'{SITE}step = "7min"', "must be whole minutes that divide a day"),
        (f'{SITE}intervals = ["20min"]', "20min must be a multiple of 15min"),
        (f'{SITE}timezone = "Mars/Olympus"', "'Mars/Olympus' is not a time zone"),
        (f'{SITE}history = "none.csv"', "history: there is no file"),
        (f'{SITE}plant = "none.toml"', "none.toml"),
        (f'{SITE}preset = "none"', "preset"),
        (f'http = "8470"\n{SITE}', "http: write it as host:port"),
        (f'redis = "localhost"\n{SITE}', "redis: write it as a URL"),
        (f'agents = ["control"]\n{SITE}', "each agent needs those before it"),
        ("sites = 3", "sites must be a table"),
        (f"{SITE}step = ", "line 3"),
    ],
)
def test_a_bad_setting_is_named_with_what_to_do(tmp_path, text, message):
    (tmp_path / "monitor.toml").write_text(text + "\n")
    result = run("run", tmp_path / "monitor.toml")
    assert result.returncode == 2
    assert "monitor.toml" in result.stderr
    assert message in result.stderr


def test_the_example_loads():
    assert list(load_settings(ROOT / "config" / "monitor.toml").sites) == ["north"]


def test_every_key_is_in_the_manual():
    manual = (ROOT / "docs" / "settings.md").read_text()
    keys = {field.alias or name for model in (Settings, SiteSettings) for name, field in model.model_fields.items()}
    assert {key for key in keys - {"name", "sites", "groups"} if f"`{key}`" not in manual} == set()
