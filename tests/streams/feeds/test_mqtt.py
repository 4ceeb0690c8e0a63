"""Against Mosquitto."""

import time

import pytest

from rampwatch.streams.messages.readings import Reading
from rampwatch.worker.sources import check_sources
from tests.support.feeds import START_S
from tests.support.protocols import Mosquitto, eventually, polling, settings_with


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


def source(server, topic="plant/north", **keys):
    return {"type": "mqtt", "url": server.url, "topic": topic, "fields": {"time": "ts", "power_mw": "p"}} | keys


async def test_a_hundred_sites_share_a_connection_and_subscribe_again_after_a_restart(mosquitto):
    sources = {str(n): source(mosquitto, f"plant/{n}", unit="kW") for n in range(99)}
    sources["tagged"] = source(mosquitto, "plant/+", where={"tag": "T"})
    async with polling(settings_with(sources)) as store:
        for time_s in (START_S, START_S + 60):
            await eventually(lambda: store.is_up.get("0"))
            mosquitto.publish(*((f"plant/{n}", {"ts": time_s, "p": str(n)}) for n in range(99)))
            mosquitto.publish(("plant/other", {"ts": time_s, "p": 5, "tag": "T"}))
            await eventually(lambda time_s=time_s: (time_s, 5) in store.readings("tagged"))
            assert mosquitto.log.count(" as test") == 1
            mosquitto.kill()
            await eventually(lambda: not store.is_up["0"])
            mosquitto.start()
    assert len(store.records) == 200
    assert store.readings("42") == [(START_S, 0.042), (START_S + 60, 0.042)]


async def test_a_retained_message_counts_only_with_a_time_of_its_own(mosquitto):
    mosquitto.publish(("plant/north", b"7"), ("plant/south", {"ts": START_S, "p": 8}), retain=True)
    sources = {"north": source(mosquitto), "south": source(mosquitto, "plant/south")}
    async with polling(settings_with(sources)) as store:
        await eventually(lambda: store.is_up.get("north"))
        before_s = int(time.time())
        mosquitto.publish(("plant/north", b"9"), retain=True)
        await eventually(store.readings)
    ((time_s, power_mw),) = store.readings()
    assert before_s <= time_s <= time.time()
    assert (power_mw, store.readings("south")) == (9, [(START_S, 8)])


async def test_the_broker_keeps_what_was_not_stored_and_what_came_while_we_were_away(mosquitto):
    settings = settings_with({"north": source(mosquitto)})
    async with polling(settings) as store:
        await eventually(lambda: store.is_up.get("north"))
        mosquitto.publish(("plant/north", {"ts": START_S, "p": 1}))
        await eventually(store.readings)
        store.is_open.clear()
        mosquitto.publish(("plant/north", {"ts": START_S + 60, "p": 2}))
        await eventually(lambda: store.attempts == 2)
    mosquitto.publish(("plant/north", {"ts": START_S + 120, "p": 3}))
    async with polling(settings) as store:
        await eventually(lambda: 3 in store.powers())
    assert store.powers() == [2, 3]


async def test_a_wrong_path_makes_the_feed_fail_until_a_message_fits(mosquitto, caplog):
    async with polling(settings_with({"north": source(mosquitto)})) as store:
        await eventually(lambda: store.is_up.get("north"))
        mosquitto.publish(("plant/north", {"P": 1}))
        await eventually(lambda: not store.is_up["north"])
        mosquitto.publish(("plant/north", {"p": 1}))
        await eventually(lambda: store.is_up["north"])
    assert "a message has no 'p' (it has 'P')" in caplog.text


async def test_a_check_with_tls_and_a_password(mosquitto, monkeypatch):
    monkeypatch.setenv("RAMPWATCH_MQTT_USERNAME", "monitor")
    monkeypatch.setenv("RAMPWATCH_MQTT_PASSWORD", "s3cret")
    monkeypatch.setenv("OLD_PASSWORD", "0utdated")
    mosquitto.publish(("plant/north", {"ts": START_S, "p": 8}), ("plant/bare", b"7"), retain=True)
    secure = source(mosquitto, url=mosquitto.tls_url, ca_file=mosquitto.pem.ca)
    sources = {
        "north": secure,
        "bare": secure | {"topic": "plant/bare"},
        "refused": secure | {"password_env": "OLD_PASSWORD"},
        "unset": secure | {"password_env": "NO_SUCH_PASSWORD"},
        "untrusted": source(mosquitto, url=mosquitto.tls_url),
    }
    results = await check_sources(settings_with(sources), timeout_s=30)
    assert results.pop("north") == Reading(START_S, 8)
    parts = {"bare": "retained", "refused": "refuses the login", "unset": "is empty", "untrusted": "certificate verify"}
    assert all(parts[site] in error and "0utdated" not in error for site, error in results.items()), results


async def test_a_check_leaves_the_running_monitor_its_messages(mosquitto):
    settings = settings_with({"north": source(mosquitto, client_id="mine")})
    async with polling(settings) as store:
        await eventually(lambda: store.is_up.get("north"))
        assert "within 2s" in (await check_sources(settings, timeout_s=2))["north"]
    assert mosquitto.log.count(" as mine") == 1
