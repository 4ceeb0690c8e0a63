"""Each private part of Faust and aiokafka that we rely on. A failure here after an upgrade means that it has moved."""

import asyncio
from contextlib import asynccontextmanager, closing

import aiokafka.client
import faust
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.errors import UnknownTopicOrPartitionError
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer

from rampwatch.agents.runtime.faust_app import faust_app
from rampwatch.agents.runtime.faust_internals import forbid_implicit_topic_creation
from rampwatch.streams import topics
from rampwatch.streams.kafka.admin import TopicAdmin


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (faust.App, "_create_directories"),
        (Consumer, "_new_consumer_thread"),
        (AIOKafkaConsumerThread, "_create_worker_consumer"),
        (aiokafka.client, "MetadataRequest"),
    ],
)
def test_the_part_is_still_there(owner, name):
    assert callable(getattr(owner, name))


@asynccontextmanager
async def running_app(broker):
    async def fetch_nothing(_):
        await asyncio.sleep(0.1)
        return {}

    app = faust_app(broker.name, broker.cluster, 6, fetch_nothing)
    app.finalize()
    await app.start()
    try:
        yield app
    finally:
        await app.stop()


async def test_faust_makes_no_folder_and_runs_our_client_in_its_thread(tmp_path, monkeypatch, broker):
    async def loop_and_client(client):
        return asyncio.get_running_loop(), client

    monkeypatch.chdir(tmp_path)
    async with running_app(broker) as app:
        loop, client = await app.consumer.with_client(loop_and_client)
        assert loop is not asyncio.get_running_loop()
        assert isinstance(client, aiokafka.AIOKafkaConsumer)
    assert list(tmp_path.iterdir()) == []


async def test_asking_about_a_topic_does_not_create_it(monkeypatch, broker):
    monkeypatch.setattr(aiokafka.client, "MetadataRequest", aiokafka.client.MetadataRequest)
    forbid_implicit_topic_creation()
    async with AIOKafkaProducer(bootstrap_servers=broker.address, request_timeout_ms=2000) as producer:
        with pytest.raises(UnknownTopicOrPartitionError):
            await producer.partitions_for(broker.cluster.topic_name(topics.GENERATION))
    with closing(TopicAdmin(broker.cluster)) as admin:
        assert admin.describe() == {}
