"""Every private part of Faust and aiokafka that Rampwatch relies on. Each has a test that fails if an upgrade moves it.

- `App._create_directories` makes folders for tables, which we do not have.
- `Consumer._new_consumer_thread` and the thread's `_create_worker_consumer` are the only way to choose aiokafka's
  options. Faust would read aborted transactions, and let a fetch wait for 1.5 s.
- `aiokafka.client.MetadataRequest` lets a broker create a topic that is asked about, with its own number of partitions.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

import aiokafka.client
import faust
from aiokafka import AIOKafkaConsumer
from aiokafka.errors import ConsumerStoppedError
from aiokafka.protocol.metadata import MetadataRequest
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer

T = TypeVar("T")


class AppWithoutFolders(faust.App):
    logger = logging.getLogger("faust.app")

    def _create_directories(self) -> None:
        pass


class _Thread(AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")
    consumer: "ConfigurableConsumer"

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        self.consumer.client = AIOKafkaConsumer(
            partition_assignment_strategy=[self.app.assignor], **self.consumer.client_options
        )
        return self.consumer.client


class ConfigurableConsumer(Consumer):
    """Faust's consumer, over an aiokafka client with the given options. The client lives in a thread of its own."""

    logger = logging.getLogger("faust.consumer")
    client: AIOKafkaConsumer | None = None

    def __init__(self, *arguments: Any, client_options: dict[str, Any], **options: Any) -> None:
        self.client_options = client_options
        super().__init__(*arguments, **options)

    def _new_consumer_thread(self) -> AIOKafkaConsumerThread:
        self._client_thread = _Thread(self, loop=self.loop, beacon=self.beacon)
        return self._client_thread

    async def with_client(self, work: Callable[..., Coroutine[Any, Any, T]], *arguments: Any) -> T:
        """Run `work(client, *arguments)` in the client's thread."""
        running = asyncio.run_coroutine_threadsafe(work(self.client, *arguments), self._client_thread.thread_loop)
        try:
            return await asyncio.wrap_future(running)
        except asyncio.CancelledError:
            # The thread cancels its tasks when it ends, which must not look like a cancellation of the caller.
            if (caller := asyncio.current_task()) and not caller.cancelling():
                raise ConsumerStoppedError from None
            raise


def forbid_implicit_topic_creation() -> None:
    """For every aiokafka client in this process."""
    aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
