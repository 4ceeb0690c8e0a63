"""What every agent's per-site processor looks like: stored state and records in, changed state and records out."""

from collections.abc import Sequence
from enum import Enum
from typing import Any, Protocol

from msgspec import Struct


class Pace(Enum):
    """How much work a processor may spend on its records."""

    FULL = "full"
    # The agent is behind: take every record in, but answer only the newest, and count the rest as skipped.
    HURRY = "hurry"
    # The model or the solver threw or hung: answer without it.
    FALLBACK = "fallback"


class SiteProcessor(Protocol):
    """One agent's state for one site. It is built as `Processor(site, stored)` from what `changes` gave.

    A processor reads no clock and no file, and its outputs do not depend on how records are batched or on where it
    was saved and built again. That is why a worker can die at any moment and its successor publishes the same.
    """

    def take(self, records: Sequence[Any], pace: Pace = Pace.FULL) -> list[Struct]:
        """Apply records in their order of arrival, and give the records to publish."""

    def changes(self) -> dict[str, bytes | None]:
        """The stored fields that changed since the last call; None deletes a field."""

    def view(self) -> Struct:
        """The site as the console and the metrics show it."""
