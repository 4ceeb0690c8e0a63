"""What a worker asks of its aiokafka consumer. All of it runs in the consumer's own thread."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from rampwatch.streams import topics
from rampwatch.streams.bus import Delivery, Message
from rampwatch.streams.kafka.framing import unframed
from rampwatch.streams.kafka.offsets import LogRange
from rampwatch.streams.redis.partition_store import Position

MAX_RECORDS_PER_FETCH = 4000
WAIT_FOR_RECORDS_MS = 500
_LOG_APPEND_TIME = 1
_NO_PARTITION = TopicPartition("", -1)


class Fetched(NamedTuple):
    delivery: Delivery
    # The offset that the partition's next message will get.
    end: int


async def fetch(
    client: AIOKafkaConsumer,
    offsets: Mapping[TopicPartition, int],
    topic_of: Mapping[str, str],
    is_wanted: Callable[[], bool],
) -> dict[TopicPartition, Fetched]:
    """From the partitions that have moved on from these offsets, at which the client must stand."""
    records = await client.getmany(
        _NO_PARTITION, *offsets, timeout_ms=WAIT_FOR_RECORDS_MS, max_records=MAX_RECORDS_PER_FETCH
    )
    # After a rebalance the client has no positions, and asking for one would wait.
    if not is_wanted():
        return {}
    fetched = {}
    for tp, offset in offsets.items():
        if (following := await client.position(tp)) != offset:
            delivery = _delivery(topic_of[tp.topic], tp.partition, records.get(tp, []), following - 1)
            fetched[tp] = Fetched(delivery, client.highwater(tp) or following)
    return fetched


async def poll_for_errors(client: AIOKafkaConsumer) -> None:
    """Raise what keeps the client out of its group. It also keeps a client that fetches nothing from leaving it."""
    if client.subscription():
        await client.getmany(_NO_PARTITION)


async def log_range(client: AIOKafkaConsumer, tp: TopicPartition, topic_id: str, applied: Position | None) -> LogRange:
    start = (await client.beginning_offsets([tp]))[tp]
    end = (await client.end_offsets([tp]))[tp]
    if applied is None or (applied.topic_id and topic_id) or not start <= applied.offset < end:
        return LogRange(topic_id, start, end)
    first_later = (await client.offsets_for_times({tp: round(applied.sent_at_s * 1000) + 1}))[tp]
    starts_later = first_later is not None and first_later.offset == start and first_later.timestamp > 0
    return LogRange(topic_id, start, end, starts_later)


async def seek(client: AIOKafkaConsumer, tp: TopicPartition, offset: int) -> None:
    client.seek(tp, offset)


async def commit(client: AIOKafkaConsumer, offsets: Mapping[TopicPartition, int]) -> None:
    await client.commit({tp: offset for tp, offset in offsets.items() if tp in client.assignment()})


def _delivery(topic: str, partition: int, records: list[ConsumerRecord], last_offset: int) -> Delivery:
    now_s = time.time()
    is_public = topic in topics.PUBLIC_INPUTS
    messages = []
    newest_s = now_s
    for record in records:
        # A tombstone asks a compacted topic to forget a key. It says nothing about a site.
        if record.value is None:
            continue
        stamp_s = record.timestamp / 1000
        newest_s = max(newest_s, stamp_s)
        # Another producer's stamp may be its reading's time, or come from a clock that is wrong.
        is_send_time = not is_public or record.timestamp_type == _LOG_APPEND_TIME
        value = unframed(record.value) if is_public else record.value
        messages.append(Message(topic, partition, record.offset, stamp_s if is_send_time else now_s, value))
    return Delivery(topic, partition, messages, last_offset, newest_s)
