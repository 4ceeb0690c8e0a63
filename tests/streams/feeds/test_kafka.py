"""Against Apache Kafka."""

import json
import time
from contextlib import closing

from kafka import KafkaAdminClient, KafkaProducer

from rampwatch.streams.messages.readings import Reading
from rampwatch.worker.sources import check_sources
from tests.support.feeds import DAY_S, START_S
from tests.support.kafka_broker import PASSWORDS, KafkaNode, Namespace
from tests.support.protocols import eventually, polling, settings_with


def source(broker, tag="N1", **keys):
    fields = {"time": "ts", "power_mw": "value"}
    return {"type": "kafka", "topic": f"{broker.name}.scada", "where": {"tag": tag}, "fields": fields} | keys


def produce(broker, *messages, age_s=0):
    with closing(KafkaProducer(bootstrap_servers=broker.address, enable_idempotence=False)) as producer:
        for message in messages:
            sent_ms = int((time.time() - age_s) * 1000)
            producer.send(f"{broker.name}.scada", json.dumps(message).encode(), timestamp_ms=sent_ms).get(60)


def reading(number, tag="N1"):
    return {"tag": tag, "ts": START_S + 60 * number, "value": number}


async def test_the_first_start_loads_history_and_a_later_one_goes_on_after_what_was_stored(broker):
    produce(broker, reading(0), age_s=3 * DAY_S)
    produce(broker, reading(1), age_s=DAY_S)
    produce(broker, reading(2), {"tag": "S1", "value": 9}, age_s=60)
    sources = {"north": source(broker, history="2d"), "south": source(broker, "S1", history="2d")}
    settings = settings_with(sources, **broker.settings)
    async with polling(settings, broker.name) as store:
        await eventually(lambda: store.is_up.get("north") and store.powers() == [1, 2] and store.powers("south"))
        assert [record.get("backfill") for record in store.records if record["site"] == "north"] == [True, None]
        assert store.readings("south")[0][0] < time.time() - 59
        store.is_open.clear()
        attempts = store.attempts
        produce(broker, reading(3))
        await eventually(lambda: store.attempts > attempts)
    produce(broker, reading(4))
    async with polling(settings, broker.name) as store:
        await eventually(lambda: 4 in store.powers())
    assert store.powers() == [3, 4]


async def test_a_check_with_tls_and_a_password_leaves_no_group_and_no_topic(shared_broker, monkeypatch):
    broker = Namespace(shared_broker.address)
    produce(broker, reading(1), reading(2), reading(3, "S1"))
    monkeypatch.setenv("SCADA_PASSWORD", PASSWORDS["admin"])
    secure = source(broker, brokers=f"127.0.0.1:{shared_broker.ports['SASL']}", ca_file=shared_broker.pem("ca"))
    secure |= {"sasl": "SCRAM-SHA-256", "username": "admin", "password_env": "SCADA_PASSWORD"}
    sources = {
        "north": secure,
        "typo": secure | {"topic": f"{broker.name}.typo"},
        "refused": secure | {"username": "x"},
    }
    results = await check_sources(settings_with(sources, namespace=broker.name), timeout_s=60)
    assert results["north"] == Reading(START_S + 120, 2)
    assert "there is no topic" in results["typo"]
    assert "cannot be used" in results["refused"]
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        assert f"{broker.name}.typo" not in admin.list_topics()
        assert broker.name not in str(admin.list_groups())


async def test_a_topic_that_comes_later_and_a_broker_that_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.kafka.METADATA_EVERY_S", 1)
    with KafkaNode(tmp_path, **{"broker.session.timeout.ms": 2000, "broker.heartbeat.interval.ms": 500}) as node:
        broker = Namespace(node.address)
        async with polling(settings_with({"north": source(broker)}, **broker.settings)) as store:
            await eventually(lambda: store.is_up.get("north") is False)
            produce(broker, reading(1))
            await eventually(lambda: store.powers() and store.is_up["north"])
            node.kill()
            await eventually(lambda: not store.is_up["north"])
            node.start("--ignore-formatted").wait_until_up()
            produce(broker, reading(2))
            await eventually(lambda: 2 in store.powers() and store.is_up["north"])
    assert set(store.powers()) == {1, 2}
