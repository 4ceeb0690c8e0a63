import logging

import pytest
import trustme
from msgspec.structs import replace

from rampwatch.outlets import sender
from tests.support.mailpit import Mailpit
from tests.support.outlets import (
    ALERT,
    FLEET,
    INCIDENT,
    SETPOINT,
    open_service,
    record_events,
    running_outlets,
    sent,
    until,
)


@pytest.fixture
def service_with(tmp_path, redis_server, monkeypatch, caplog):
    monkeypatch.setattr(sender, "FIRST_WAIT_S", 0.02)
    caplog.set_level(logging.INFO, "rampwatch")

    def service(server, keys=""):
        addresses = 'from = "rampwatch@grid.example"\nto = ["desk@grid.example", "chief@grid.example"]'
        text = f'{FLEET}[email]\nname = "w"\nserver = "{server.address}"\n{addresses}\n{keys}'
        return open_service(tmp_path, redis_server.url, text)

    return service


async def test_an_incident_is_one_thread_and_waits_for_a_server_that_is_down(service_with, tmp_path, caplog):
    server = Mailpit(tmp_path)
    async with service_with(server) as service, running_outlets(service):
        await record_events(service, ALERT, INCIDENT, SETPOINT, replace(INCIDENT, state="resolved"))
        await until(lambda: sent(service, "failed") > 2)
        with server:
            await until(lambda: sent(service, "delivered") == 2)
            opened, closed = server.messages()

    assert [opened["Subject"], closed["Subject"]] == ["CRITICAL: ramp down at fleet", "Over: ramp down at fleet"]
    assert opened["To"] == "desk@grid.example, chief@grid.example"
    assert opened["References"] == closed["References"] and opened["Message-ID"] != closed["Message-ID"]
    assert "It began at 2025-06-01 11:00 UTC. Sites: north -28 MW, south -3 MW." in opened.get_content()
    assert caplog.text.count("; trying again") == caplog.text.count("email w: delivering again") == 1


async def test_a_name_stays_text_and_cannot_add_a_header(service_with, tmp_path):
    name = "Ærø\r\nBcc: spy@grid.example =?utf-8?q?=0A?="
    with Mailpit(tmp_path) as server:
        async with service_with(server) as service, running_outlets(service):
            await record_events(service, replace(INCIDENT, group=name))
            await until(lambda: sent(service, "delivered"))
        (message,) = server.messages()

    assert message["Subject"].startswith("CRITICAL: ramp down at Ærø Bcc: spy@grid.example")
    assert message["Bcc"] is None


@pytest.mark.parametrize("tls", ["starttls", "tls"])
async def test_tls_and_a_password(service_with, tmp_path, monkeypatch, caplog, tls):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    (tmp_path / "users").write_text("desk:right-hush\n")
    options = ["--smtp-tls-cert", pem, "--smtp-tls-key", pem, "--smtp-auth-file", tmp_path / "users"]
    keys = f'tls = "{tls}"\nusername = "desk"\npassword_env = "MAIL_PASSWORD"\n'
    with Mailpit(tmp_path, f"--smtp-require-{tls}", *options) as server:
        for password, trust, logged in (
            ("right-hush", "", "CERTIFICATE_VERIFY_FAILED"),
            ("wrong-hush", 'ca_file = "ca.pem"', "refused the login"),
            ("right-hush", 'ca_file = "ca.pem"', None),
        ):
            monkeypatch.setenv("MAIL_PASSWORD", password)
            async with service_with(server, keys + trust) as service, running_outlets(service):
                if not trust:
                    await record_events(service, INCIDENT)
                await until(lambda text=logged: text in caplog.text if text else sent(service, "delivered"))
        assert len(server.messages()) == 1
    assert "hush" not in caplog.text
