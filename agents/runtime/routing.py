"""Which topic and partition each of a processor's outputs goes to."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from rampwatch.agents.runtime.bad_records import halves_of
from rampwatch.streams import topics
from rampwatch.streams.bus import Outgoing
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput, Forecast
from rampwatch.streams.messages.groups import MemberReadings
from rampwatch.streams.messages.incidents import Incident, IncidentInput
from rampwatch.streams.messages.readings import Checked, Inbound, Rejected
from rampwatch.streams.messages.setpoints import Setpoint

_PUBLIC: dict[type, str] = {
    Alert: topics.ALERTS,
    Incident: topics.INCIDENTS,
    Forecast: topics.FORECASTS,
    Setpoint: topics.SETPOINTS,
    Rejected: topics.REJECTED,
}
_INTERNAL: dict[type, str] = {
    Inbound: topics.REROUTED,
    Checked: topics.CHECKED,
    ControlInput: topics.CONTROL_INPUTS,
    MemberReadings: topics.MEMBERS,
    IncidentInput: topics.INCIDENT_INPUTS,
}
_BUNDLE_BYTES = 200_000
# Under a broker's default limit. A message over it would stay in the outbox, and stop its partition for ever.
MAX_MESSAGE_BYTES = 1_000_000
_ENCODING_ERRORS = (TypeError, ValueError, OverflowError, RecursionError)


def to_messages(
    outputs: list[Any],
    partitions: int,
    namespace: str = topics.DEFAULT_NAMESPACE,
    on_unsendable: Callable[[list[Rejected]], None] | None = None,
) -> list[Outgoing]:
    """Public records go one to a message. Those between agents are bundled, since each message has a cost.

    An output that fits no message is replaced by its rejection.
    """
    messages = []
    unsendable: list[Rejected] = []
    bundles = defaultdict(list)
    for output in outputs:
        if topic := _INTERNAL.get(type(output)):
            bundles[topic, topics.home_partition(output.site, partitions)].append(output)
        elif topic := _PUBLIC.get(type(output)):
            if topic == topics.REJECTED:
                output = msgspec.structs.replace(output, topic=topics.in_namespace(output.topic, namespace))
            try:
                messages.append(Outgoing(topic, output.site, _encoded(msgspec.json.encode, output, MAX_MESSAGE_BYTES)))
            except _ENCODING_ERRORS as error:
                unsendable.append(_unsendable(topic, output, error))
    for (topic, partition), records in bundles.items():
        messages += [Outgoing(topic, None, value, partition) for value in _bundled(topic, records, unsendable)]
    if unsendable:
        messages += to_messages(unsendable, partitions, namespace)
        if on_unsendable:
            on_unsendable(unsendable)
    return messages


def _bundled(topic: str, records: list[Any], unsendable: list[Rejected]) -> Iterator[bytes]:
    try:
        yield _encoded(msgspec.msgpack.encode, records, _BUNDLE_BYTES if len(records) > 1 else MAX_MESSAGE_BYTES)
    except _ENCODING_ERRORS as error:
        # Even one record may have halves: a message that fitted the broker as JSON need not fit it decoded.
        if not (halves := halves_of(records)):
            unsendable.append(_unsendable(topic, records[0], error))
        for half in halves:
            yield from _bundled(topic, half, unsendable)


def _encoded(encode: Callable[[Any], bytes], value: Any, max_bytes: int) -> bytes:
    encoded = encode(value)
    if len(encoded) > max_bytes:
        raise ValueError(f"{len(encoded):,} bytes is over {max_bytes:,}")
    return encoded


def _unsendable(topic: str, record: Any, error: Exception) -> Rejected:
    message = f"a {type(record).__name__} record cannot be sent ({error!a}); check what the site sends"
    return Rejected("failed", message, topic, record.site)
