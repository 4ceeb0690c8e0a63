from pathlib import Path

import pytest

from rampwatch.settings.monitor import load_settings
from rampwatch.streams.errors import InputError


def site_with(tmp_path, keys):
    (tmp_path / "monitor.toml").write_text(f"[sites.north]\ncapacity_mw = 9\n{keys}\n")
    return load_settings(tmp_path / "monitor.toml").sites["north"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('source = "elia"', "source: it needs a type"),
        ('source = { type = "eila" }', 'write it like { type = "elia" }'),
        ('source = { type = "open-meteo" }', "one of elia, aemo, file"),
        ('source = { type = "elia", url = "x" }', "source.url is not a known key"),
        ('source = { type = "elia", base_url = "ftp://a.test" }', "source.base_url: write it like"),
        ('source = { type = "elia", every = 5 }', "source.every: '5' is not a duration"),
        ('source = { type = "elia", every = "0s" }', "source.every"),
        ('source = { type = "elia", region = "offshore" }', "offshore wind is Federal"),
        ('source = { type = "elia" }\nkind = "load"', "wind or solar"),
        ('source = { type = "elia" }\nstep = "5min"', "every 15 minutes"),
        ('source = { type = "file" }', "source.path is missing"),
        ('source = { type = "file", path = "a", unit = "hp" }', "`unit` cannot be 'hp'"),
        ('source = { type = "mqtt", url = "http://a.test", topic = "t" }', "mqtt:// or mqtts://"),
        ('source = { type = "mqtt", url = "mqtt://me:pw@a.test", topic = "t" }', "password_env"),
        ('source = { type = "mqtt", url = "mqtt://a.test", topic = "a/#/b" }', "source.topic"),
        ('source = { type = "mqtt", url = "mqtt://a.test", topic = "t", ca_file = "ca.pem" }', "mqtts://"),
        ('source = { type = "http", fields = { power = "p" } }', 'like power_mw = "data.p"'),
        ('source = { type = "http", unit = "kWh" }', "gives power"),
        ('source = { type = "kafka", topic = "scada", sasl = "PLAIN" }', "sasl needs brokers"),
        ('source = { type = "modbus", url = "tcp://a.test" }', "source.register is missing"),
        ('source = { type = "modbus", url = "tcp://a.test", register = 0, scale_register = 125 }', "within 125"),
        ('source = { type = "opcua", url = "opc.tcp://a.test", node = "North.P" }', "like ns=2;s=North.P"),
        ('source = { type = "opcua", url = "opc.tcp://a.test", node = "i=1", security = "Basic256Sha256" }', "or none"),
        ('weather = { type = "open-meteo" }', "latitude and longitude"),
    ],
)
def test_a_mistake_is_named_with_what_to_do(tmp_path, keys, message):
    with pytest.raises(InputError, match="sites.north") as error:  # noqa: RUF043
        site_with(tmp_path, keys)
    assert message in str(error.value)


def test_a_file_lies_beside_the_settings_and_keeps_the_sites_clock(tmp_path):
    source = site_with(tmp_path, 'timezone = "Asia/Tokyo"\nsource = { type = " File", path = "log.csv" }').source
    assert (source.path, source.read_options().timezone) == (tmp_path / "log.csv", "Asia/Tokyo")


def test_the_weathers_place_may_differ_from_the_sites(tmp_path):
    keys = 'latitude = 1\nlongitude = 2\nweather = { type = "open-meteo", latitude = 0 }'
    weather = site_with(tmp_path, keys).weather
    assert (weather.latitude, weather.longitude) == (0, 2)


@pytest.mark.parametrize(("name", "feed"), [("belgium", "elia"), ("australia", "aemo")])
def test_the_shipped_settings_load(name, feed):
    sites = load_settings(Path(__file__).parents[3] / "config" / f"{name}.toml").sites.values()
    assert {site.source.type for site in sites} == {feed}


def test_paths_into_a_message_keep_their_letter_case(tmp_path):
    source = site_with(tmp_path, 'Source = { Type = "http", Where = { Meta.TagName = "N1" } }').source
    assert source.where == {"Meta.TagName": "N1"}


def test_a_source_that_we_ask_is_asked_often_enough_not_to_go_stale(tmp_path):
    keys = 'stale_after = "6s"\nsource = { type = "opcua", url = "opc.tcp://a.test", node = "i=1" }'
    source = site_with(tmp_path, keys).source
    assert (source.every_s, source.url) == (2, "opc.tcp://a.test:4840")
