"""Finds the records on which a site's processor throws, so that they can be rejected and the others applied."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from rampwatch.agents.processor import SiteProcessor
from rampwatch.streams.messages.decode import QUOTED_CHARACTERS
from rampwatch.streams.messages.readings import Inbound, Rejected
from rampwatch.streams.redis.partition_store import with_changes

# Each failure costs opening the site again. Past this many in one batch, what fails is rejected whole.
MAX_FAILURES = 200


class Recovery(NamedTuple):
    processor: SiteProcessor
    changes: dict[str, bytes | None]
    outputs: list[Struct]


def apply_around_failures(
    open_processor: Callable[[dict[str, bytes]], SiteProcessor],
    stored: Mapping[str, bytes],
    records: list[Any],
    reject: Callable[[Exception, Any], Rejected],
) -> Recovery:
    """Apply the records in halves, and halves of those, going back to the last good state after each failure."""
    changes: dict[str, bytes | None] = {}
    outputs: list[Struct] = []
    processor = open_processor(dict(stored))
    pending = [records]
    failures = 0
    while pending:
        part = pending.pop()
        try:
            part_outputs = processor.take(part)
            part_changes = processor.changes()
            msgspec.json.encode(processor.view())
        except Exception as error:
            failures += 1
            processor = open_processor(with_changes(stored, changes))
            if failures <= MAX_FAILURES and (halves := halves_of(part)):
                pending += reversed(halves)
            else:
                outputs += [reject(error, record) for record in part]
        else:
            outputs += part_outputs
            changes |= part_changes
    return Recovery(processor, changes, outputs)


def rejection(agent: str, topic: str, site: str | None, cause: Exception | str, record: Any) -> Rejected:
    message = f"the {agent} agent failed on it ({describe(cause)}); check its values, and if they are right report this"
    return Rejected("failed", message, topic, site, repr(record)[:QUOTED_CHARACTERS])


def describe(cause: Exception | str) -> str:
    text = cause if isinstance(cause, str) else f"{type(cause).__name__}: {cause}"
    return text[:QUOTED_CHARACTERS].encode(errors="replace").decode()


def halves_of(records: list[Any]) -> list[list[Any]]:
    """Two lists that say together what the records say, or none if they cannot be divided."""
    if len(records) > 1:
        return [records[: len(records) // 2], records[len(records) // 2 :]]
    if records and isinstance(inbound := records[0], Inbound) and len(inbound.readings) + len(inbound.weather) > 1:
        return [[half] for half in _split(inbound)]
    return []


def _split(inbound: Inbound) -> list[Inbound]:
    """The weather goes before the readings."""
    weather = inbound.weather
    readings = sorted(inbound.readings, key=lambda reading: reading.time_s)
    if weather and readings:
        parts = [(weather, readings[:0]), (weather[:0], readings)]
    else:
        middle = (len(weather) + len(readings)) // 2
        parts = [(weather[:middle], readings[:middle]), (weather[middle:], readings[middle:])]
    return [msgspec.structs.replace(inbound, weather=part[0], readings=part[1]) for part in parts]
