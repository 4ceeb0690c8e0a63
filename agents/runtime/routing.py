"""Which topic and partition each of a processor's outputs goes to."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec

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


def to_messages(outputs: list[Any], partitions: int, namespace: str = topics.DEFAULT_NAMESPACE) -> list[Outgoing]:
    """Public records go one to a message. Those between agents are bundled, since each message has a cost."""
    messages = []
    bundles = defaultdict(list)
    for output in outputs:
        if topic := _INTERNAL.get(type(output)):
            bundles[topic, topics.home_partition(output.site, partitions)].append(output)
        elif topic := _PUBLIC.get(type(output)):
            if topic == topics.REJECTED:
                output = msgspec.structs.replace(output, topic=topics.in_namespace(output.topic, namespace))
            messages.append(Outgoing(topic, output.site, msgspec.json.encode(output)))
    for (topic, partition), records in bundles.items():
        messages += [Outgoing(topic, None, value, partition) for value in _bundled(records)]
    return messages


def _bundled(records: list[Any]) -> Iterator[bytes]:
    value = msgspec.msgpack.encode(records)
    if len(value) > _BUNDLE_BYTES and len(records) == 1 and isinstance(inbound := records[0], Inbound):
        # A message that fitted the broker as JSON need not fit it decoded.
        records = split_inbound(inbound)
    if len(value) <= _BUNDLE_BYTES or len(records) == 1:
        yield value
    else:
        yield from _bundled(records[: len(records) // 2])
        yield from _bundled(records[len(records) // 2 :])


def split_inbound(inbound: Inbound) -> list[Inbound]:
    """In two, the weather before the readings."""
    weather = inbound.weather
    readings = sorted(inbound.readings, key=lambda reading: reading.time_s)
    if weather and readings:
        parts = [(weather, readings[:0]), (weather[:0], readings)]
    else:
        middle = (len(weather) + len(readings)) // 2
        parts = [(weather[:middle], readings[:middle]), (weather[middle:], readings[middle:])]
    return [msgspec.structs.replace(inbound, weather=part[0], readings=part[1]) for part in parts]
