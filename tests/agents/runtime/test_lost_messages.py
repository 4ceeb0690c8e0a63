"""Kafka loses messages that a worker has not read. The worker says so, and carries on."""

from contextlib import closing

from kafka import KafkaAdminClient, TopicPartition

from rampwatch.streams import topics
from rampwatch.streams.kafka.admin import TopicAdmin
from tests.support.kafka import Topics, metric_sum
from tests.support.monitor import Worker, gusty_readings
from tests.support.servers import wait_for

READINGS = gusty_readings(100)
HOME = topics.home_partition("north", 2)


def losses_at_home(kafka, count):
    def at_home(seen):
        return [record for record in seen if record["reason"] == "lost" and f"partition {HOME} " in record["message"]]

    return at_home(kafka.wait_for(topics.REJECTED, lambda seen: len(at_home(seen)) >= count))


def test_a_topic_is_created_again_and_retention_overtakes_the_worker(tmp_path, broker, redis_server):
    topic = broker.cluster.topic_name(topics.GENERATION)
    worker = Worker(tmp_path, **broker.settings, redis=redis_server.url, agents=["ramps"])

    def send(records):
        """A new producer, which knows nothing of the old topic."""
        with Topics(broker) as sender:
            sender.send(records)

    def partitions():
        with closing(TopicAdmin(broker.cluster)) as ours:
            return [info.partitions for info in ours.describe([topics.GENERATION]).values()]

    def create_again(count):
        admin.delete_topics([topic])
        wait_for(lambda: partitions() == [], "the topic to go")
        admin.create_topics({topic: {"num_partitions": count}}, wait_for_metadata=True)

    with Topics(broker, partitions=2) as kafka, closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        with worker:
            send(READINGS[:10])
            worker.wait_for_readings(10)

            # The new topic is filled past the old offset, so that only its id tells it from the old one.
            create_again(2)
            send(READINGS[10:40])
            worker.wait_for_readings(40)
            assert "created again, so any messages from offset" in losses_at_home(kafka, 1)[0]["message"]
            assert losses_at_home(kafka, 1)[0]["topic"] == topic

            # As a broker creates it when a producer asks.
            create_again(1)
            wait_for(lambda: partitions() == [2], "the worker to add a partition")
            send(READINGS[40:45])
            worker.wait_for_readings(45)
            # The added partition is noticed a moment later, and its loss must not fall to the next start.
            added = f"partition 1 of {topic}"
            wait_for(lambda: added in worker.log.partition("raising them to 2")[2], "the added partition's loss")
            worker.wait_until_ready()
            assert worker.stop() == 0

        send(READINGS[45:70])
        admin.delete_records({TopicPartition(topic, HOME): 25})
        with worker:
            worker.wait_for_readings(50)
            assert "20 messages, at offsets 5 to 24, were deleted by retention" in worker.log
            assert len(losses_at_home(kafka, 3)) == 3
            assert metric_sum(worker, 'rampwatch_rejected_total{reason="lost"') == 1
