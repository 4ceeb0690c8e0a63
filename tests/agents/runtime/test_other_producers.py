"""What producers that are not ours put on the topic."""

import json
import subprocess
from contextlib import closing
from pathlib import Path

import confluent_kafka
import pytest
from kafka import KafkaAdminClient, TopicPartition

from rampwatch.streams import topics
from tests.support.kafka import Topics, metric_sum
from tests.support.kafka_broker import Namespace, java, shared_broker
from tests.support.monitor import Worker, gusty_readings
from tests.support.servers import wait_for

CODECS = ["gzip", "snappy", "lz4", "zstd"]
SITES = '[defaults]\ncapacity_mw = 100\nstep = "1h"\n' + "".join(
    f"[sites.{name}]\n" for name in [*CODECS, "framed", "java"]
)


def send_with_librdkafka(kafka, site, values, codec="none"):
    producer = confluent_kafka.Producer({"bootstrap.servers": kafka.cluster.address, "compression.type": codec})
    for value in values:
        # It stamps each record with a reading's time, and hashes keys otherwise than Kafka's own client.
        producer.produce(kafka.cluster.topic_name(topics.GENERATION), value, site, timestamp=1_735_689_600_000)
    assert producer.flush(30) == 0


@pytest.fixture
def deployment(tmp_path, redis_server):
    namespace = Namespace(shared_broker().address)
    # As an administrator would create it: the producers' timestamps are kept.
    with closing(KafkaAdminClient(bootstrap_servers=namespace.address)) as admin:
        admin.create_topics({f"{namespace.name}.generation": {"num_partitions": 4, "configs": {"retention.ms": "-1"}}})
    with (
        Topics(namespace) as kafka,
        Worker(tmp_path, SITES, **namespace.settings, redis=redis_server.url, agents=["ramps"]) as worker,
    ):
        yield kafka, worker


def test_librdkafka_with_every_codec_framed_json_tombstones_and_its_own_timestamps(deployment):
    kafka, worker = deployment
    for codec in CODECS:
        send_with_librdkafka(kafka, codec, map(json.dumps, gusty_readings(40, codec)), codec)
    first, second = (b"\0\0\0\0\7" + json.dumps(record).encode() for record in gusty_readings(2, "framed"))
    send_with_librdkafka(kafka, "framed", [first, None, second, None])

    for site, count in (dict.fromkeys(CODECS, 40) | {"framed": 2}).items():
        worker.wait_for_readings(count, site)
    assert metric_sum(worker, "rampwatch_rejected_total") == 0
    assert 0 < metric_sum(worker, "rampwatch_latency_seconds_sum") < 600
    assert "again" not in worker.log


def test_an_aborted_transaction_raises_no_alert_and_its_marker_stalls_no_commit(deployment):
    kafka, worker = deployment
    topic = kafka.cluster.topic_name(topics.GENERATION)
    steady = [record | {"power_mw": 80 + n} for n, record in enumerate(gusty_readings(5, "java"))]
    trips = [record | {"power_mw": 20} for record in steady]
    transactions = [("commit", steady[:2]), ("abort", trips[2]), ("commit", steady[2:4]), ("abort", trips[4])]
    lines = "".join(f"{outcome} java {json.dumps(records)}\n" for outcome, records in transactions)
    source = Path(__file__).parents[2] / "support" / "TransactionalProducer.java"
    subprocess.run(java(source, kafka.cluster.address, topic), input=lines, text=True, check=True, capture_output=True)

    home = TopicPartition(topic, topics.home_partition("java", 4))
    group = kafka.cluster.group_name("ramps")
    with closing(KafkaAdminClient(bootstrap_servers=kafka.cluster.address)) as admin:

        def committed():
            return getattr(admin.list_group_offsets(group)[group].get(home), "offset", None)

        # Each transaction is a record and a marker.
        wait_for(lambda: committed() == 2 * len(transactions), "the group's offset to pass the last marker")
    assert worker.stats("java")["readings"] == 4
    assert kafka.seen(topics.ALERTS) == []
    wait_for(lambda: metric_sum(worker, "rampwatch_lag_messages") == 0, "the lag to end")
