import socket

import pytest

from rampwatch.outlets.run import run_outlets
from rampwatch.settings.outlets import EmailSettings, Iec104Settings, WebhookSettings
from rampwatch.streams.errors import InputError
from tests.support.monitor import ONE_SITE
from tests.support.outlets import open_service
from tests.support.servers import RedisServer

HOOK = '[[webhooks]]\nurl = "http://127.0.0.1:1/hush"\n'
MAIL = '[[email]]\nserver = "127.0.0.1:25"\nfrom = "a@grid.example"\nto = "b@grid.example"\n'


@pytest.fixture(scope="module")
def redis_url(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[[webhooks]]", r"webhooks\[1\]: give url, or url_env"),
        ('[[webhooks]]\nurl = "127.0.0.1/hush"', "url is not a URL"),
        ('[[webhooks]]\nurl_env = "http://127.0.0.1/hush"', r"webhooks\[1\].url_env"),
        ('[[webhooks]]\nurl_env = "NOT_SET_hush"', r"webhooks\[1\]: the variable that url_env names is empty"),
        (HOOK + 'secret = "whsec_hush!"', "must go on in base64"),
        (HOOK + 'secret = "hush"\nsecret_env = "A"', "not both"),
        (HOOK + 'format = "irc"', "'json', 'slack' or 'teams'"),
        (HOOK + 'ca_file = "nowhere.pem"', "ca_file: .*give a PEM file"),
        (HOOK + 'sites = ["nroth"]', r"webhooks\[1\].sites: 'nroth' is not under"),
        (HOOK + HOOK, "a name of its own"),
        ('[iec104]\naddress = "2404"', "iec104.address: write it as host:port"),
        ('[iec104]\npeers = ["scada"]', "iec104.peers: list addresses or networks"),
        ("[iec104]\nsites = { north = 100, south = 150 }", "'north' and 'south' overlap"),
        ("[iec104]\nsites = { west = 100 }", "iec104.sites: 'west' is not under"),
        ('[iec104]\nt1 = "5s"', "iec104: t2 must be shorter than t1"),
        (MAIL.replace(":25", ""), r"email\[1\].server: write it as host:port"),
        (MAIL.replace("b@", "b "), r"email\[1\].to\[1\]: it is not an e-mail address"),
        (MAIL + 'username = "a"', "username and password_env together"),
        (MAIL + 'username = "a"\npassword_env = "NOT_SET"', r"email\[1\]: the variable that password_env names"),
        (MAIL + MAIL, r"email\[1\] and email\[2\] have the same name"),
        ('[iec104]\ntimezone = "Mars"', "not a time zone"),
    ],
)
async def test_a_fault_is_named_and_no_secret_is_quoted(tmp_path, redis_url, text, expected):
    with pytest.raises(InputError, match=expected) as raised:
        async with open_service(tmp_path, redis_url, ONE_SITE + text) as service:
            await run_outlets(service)
    assert "hush" not in str(raised.value)


async def test_a_port_in_use_is_named(tmp_path, redis_url):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        text = f'{ONE_SITE}[iec104]\naddress = "127.0.0.1:{taken.getsockname()[1]}"'
        async with open_service(tmp_path, redis_url, text) as service:
            with pytest.raises(InputError, match=r"iec104\.address: cannot listen"):
                await run_outlets(service)


def test_beyond_loopback_the_outstation_needs_its_peers():
    with pytest.raises(ValueError, match="needs the masters in peers"):
        Iec104Settings(address="0.0.0.0:2404")
    listed = Iec104Settings(address="0.0.0.0:2404", peers=["127.0.1.0/24"])
    assert [listed.admits(host) for host in ("127.0.1.9", "127.0.0.1", "::1")] == [True, False, False]


def test_beyond_loopback_mail_is_encrypted_and_a_password_must_be():
    keys = {"from": "a@grid.example", "to": "b@grid.example"}
    servers = ("mail.example:587", "mail.example:465", "localhost:25")
    assert [EmailSettings(server=server, **keys).encryption for server in servers] == ["starttls", "tls", "none"]
    with pytest.raises(ValueError, match="password in the clear"):
        EmailSettings(server=servers[0], tls="none", username="a", password_env="B", **keys)


def test_a_queues_name_is_stable_and_holds_no_secret():
    webhook = WebhookSettings(url="http://127.0.0.1:1/hush", secret="hush")
    assert webhook.queue == WebhookSettings(url="http://127.0.0.1:1/hush", secret="rotated", format="slack").queue
    assert "hush" not in webhook.queue + repr(webhook)
