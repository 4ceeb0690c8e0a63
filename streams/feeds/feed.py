"""What all feeds have in common."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol

from rampwatch.streams.feeds.tracker import Message
from rampwatch.streams.feeds.web import WebClient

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


class Feed(Protocol):
    def poll(self) -> AsyncIterator[Message]:
        """Whatever is new or changed, oldest first. Raises `InputError`, in an operator's words, when it fails."""
