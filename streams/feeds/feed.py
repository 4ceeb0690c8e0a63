"""What all feeds have in common."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol

from rampwatch.streams.feeds.tracker import Message
from rampwatch.streams.feeds.web import WebClient
from rampwatch.streams.kafka.cluster import Cluster

# History has to be stored before the readings after it, so this is the longest that live data waits for it.
HISTORY_TIMEOUT_S = 120


@dataclass(frozen=True)
class FeedContext:
    """What a feed needs from the worker that runs it."""

    web: WebClient
    # Runs a function off the event loop.
    in_thread: Callable[..., Awaitable[Any]]
    # Takes a line for the operator about something that does not stop the feed.
    warn: Callable[[str], None]
    # The monitor's own Kafka, if it has one.
    cluster: Cluster | None = None
    # Names what a broker keeps for us between connections. It is None in a check, which must leave nothing behind.
    session_name: str | None = None

    @property
    def is_check(self) -> bool:
        """Whether only the newest reading is wanted."""
        return self.session_name is None


class Feed(Protocol):
    def poll(self) -> AsyncGenerator[Message | None]:
        """Whatever is new or changed, oldest first. Raises `InputError`, in an operator's words, when it fails.

        A message has been stored by the time the next is asked for. A feed that holds a connection does not end:
        it gives None about once a second, or after each round of requests, to say that the connection works.
        """
