"""Against asyncua's own server. It is slow to set up, so each test asks much of one."""

import time

from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from rampwatch.streams.messages.readings import Reading
from rampwatch.streams.times import to_datetime
from rampwatch.worker.sources import check_sources
from tests.support.protocols import eventually, polling, settings_with
from tests.support.servers import free_port


async def new_server(**options):
    server = Server(**options)
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{free_port()}")
    await server.register_namespace("urn:plant")
    return server


async def write(server, name, value, time_s, status=ua.StatusCodes.Good):
    data = ua.DataValue(ua.Variant(value, ua.VariantType.Float), ua.StatusCode(status), to_datetime(time_s))
    await server.write_attribute_value(ua.NodeId(name, 2), data)


async def add(server, name, value, time_s):
    await server.nodes.objects.add_variable(ua.NodeId(name, 2), name, value, ua.VariantType.Float)
    await write(server, name, value, time_s)


def source(server, name, **keys):
    return {"type": "opcua", "url": server.endpoint.geturl(), "node": f"ns=2;s={name}", "every": "1s"} | keys


async def test_changes_steady_values_and_bad_ones_through_a_restart():
    server = await new_server()
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    began_s = int(time.time())
    for name in ["North.P", *map(str, range(101))]:
        await add(server, name, 100.1, began_s - 7200)
    sources = {str(n): source(server, n) for n in range(101)} | {
        "north": source(server, "", node="nsu=urn:plant;s=North.P", unit="kW"),
        "typo": source(server, "Nroth.P"),
        "text": source(server, "", node="i=2261"),
    }
    async with polling(settings_with(sources)) as store:
        async with server:
            await eventually(lambda: len(store.readings("100")) > 1)
            assert store.readings()[0] == (began_s - 7200, 0.1001)
            assert store.readings("100")[1][0] >= began_s
            assert (store.is_up["north"], store.is_up["typo"], store.is_up["text"]) == (True, False, False)
            assert len(server.bserver.clients) == 1

            # This source's clock is ten minutes behind, and a steady value is confirmed on that clock.
            await write(server, "North.P", 200, began_s - 600)
            await eventually(lambda: store.powers().count(0.2) > 1)
            changed, confirmed = [time_s for time_s, power_mw in store.readings() if power_mw == 0.2][:2]
            assert changed == began_s - 600 <= confirmed < began_s - 500

            await write(server, "North.P", 0, began_s - 300, ua.StatusCodes.BadSensorFailure)
            await eventually(lambda: (began_s - 300, None) in store.readings())
        await eventually(lambda: not store.is_up["north"])
        await write(server, "North.P", 300, began_s - 60)
        async with server:
            await eventually(lambda: (began_s - 60, 0.3) in store.readings() and store.is_up["north"])
    assert 0 not in store.powers()


class Users:
    def get_user(self, _, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("monitor", "s3cret") else None


async def test_encryption_and_a_password(tmp_path, monkeypatch):
    for name in ("server", "client"):
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        await setup_self_signed_certificate(
            tmp_path / f"{name}.pem", tmp_path / f"{name}.der", f"urn:{name}", name, uses, {}
        )
    server = await new_server(user_manager=Users())
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    await server.load_certificate(tmp_path / "server.der")
    await server.load_private_key(tmp_path / "server.pem")
    time_s = int(time.time()) - 60
    await add(server, "P", 7.5, time_s)
    monkeypatch.setenv("RAMPWATCH_OPCUA_PASSWORD", "s3cret")
    secure = source(server, "P", username="monitor", security="Basic256Sha256") | {
        "certificate_file": tmp_path / "client.der",
        "key_file": tmp_path / "client.pem",
        "server_certificate_file": tmp_path / "server.der",
    }
    sources = {
        "north": secure,
        "refused": secure | {"username": "visitor"},
        "another server": secure | {"server_certificate_file": tmp_path / "client.der"},
        "plain": source(server, "P"),
    }
    async with server:
        results = await check_sources(settings_with(sources), timeout_s=30)
    assert results["north"] == Reading(time_s, 7.5)
    assert "refuses the login" in results["refused"]
    assert "certificates" in results["another server"]
    assert "security" in results["plain"]
