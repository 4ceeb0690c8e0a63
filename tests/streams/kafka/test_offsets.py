import time

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from rampwatch.streams import topics
from rampwatch.streams.kafka.consuming import log_range
from rampwatch.streams.kafka.offsets import LogRange, resume_point
from rampwatch.streams.redis.partition_store import Position
from tests.support.kafka import Topics


@pytest.mark.parametrize(
    ("applied", "log", "following", "loss"),
    [
        (None, LogRange("a", 5, 9), 5, None),
        (Position(8, 1.0, "a"), LogRange("a", 9, 9), 9, None),
        (Position(6, 1.0), LogRange("a", 0, 9), 7, None),
        (Position(2, 1.0, "a"), LogRange("a", 5, 9), 5, "2 messages, at offsets 3 to 4"),
        (Position(2, 1.0, "a"), LogRange("b", 0, 9), 0, "created again, so any messages from offset 3"),
        (Position(20, 1.0, "a"), LogRange("a", 0, 9), 0, "cut the log back from offset 21 to 9"),
        (Position(20, 1.0), LogRange("", 0, 9), 0, "created again"),
        (Position(2, 1.0), LogRange("", 0, 9, starts_later=True), 0, "created again"),
    ],
)
def test_where_to_resume_and_what_was_lost(applied, log, following, loss):
    point = resume_point(applied, log)
    assert (point.position.offset + 1, point.position.topic_id) == (following, log.topic_id)
    assert loss in point.loss if loss else point.loss is None


async def test_a_position_without_a_topic_id_is_judged_by_its_time(broker):
    """As it was stored by a release that kept no id."""
    before_s = time.time() - 1
    with Topics(broker, partitions=1) as kafka:
        kafka.send([b"1", b"2", b"3"])
    tp = TopicPartition(broker.cluster.topic_name(topics.GENERATION), 0)
    async with AIOKafkaConsumer(bootstrap_servers=broker.address) as client:
        client.assign([tp])
        assert await log_range(client, tp, "a", Position(1, before_s)) == LogRange("a", 0, 3, starts_later=True)
        assert await log_range(client, tp, "a", Position(1, time.time())) == LogRange("a", 0, 3)
