"""What the agents need of whatever carries the topics: Kafka, or Redis streams."""

from collections.abc import Sequence
from typing import Protocol

from msgspec import Struct


class Message(Struct, gc=False):
    """A message as it was consumed."""

    topic: str
    partition: int
    offset: int
    # When the broker took it or, where only its producer's word says so, when this worker fetched it.
    sent_at_s: float
    value: bytes


class Delivery(Struct, gc=False):
    """The messages that were fetched together from one partition of a topic."""

    topic: str
    partition: int
    messages: list[Message]
    # Beyond the last message's offset where tombstones, aborted records or a transaction's marker followed it.
    last_offset: int
    # No message in it was stamped later.
    newest_s: float


class Outgoing(Struct, array_like=True, gc=False):
    """A message to publish. Unless it names a partition it goes to the home of its site."""

    topic: str
    site: str | None
    value: bytes
    partition: int | None = None


class UnreachableError(ConnectionError):
    """The broker cannot be used just now. Trying again later is safe."""


class Bus(Protocol):
    partitions: int

    async def send(self, messages: Sequence[Outgoing]) -> None:
        """Return once all of them are safely stored, in order."""
