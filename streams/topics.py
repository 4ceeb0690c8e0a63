"""The topics, and which partition is a site's home.

The code, the stored state and the outbox know a topic by its name in the default namespace. Only what talks to
Kafka translates it, with `in_namespace`.
"""

from functools import lru_cache

from aiokafka.partitioner import murmur2

DEFAULT_NAMESPACE = "rampwatch"

GENERATION = "rampwatch.generation"
WEATHER = "rampwatch.weather"
ALERTS = "rampwatch.alerts"
INCIDENTS = "rampwatch.incidents"
FORECASTS = "rampwatch.forecasts"
SETPOINTS = "rampwatch.setpoints"
REJECTED = "rampwatch.rejected"

# Between the agents, in MessagePack. Records that arrive away from their site's home are sent there over REROUTED.
REROUTED = "rampwatch.internal.rerouted"
CHECKED = "rampwatch.internal.checked"
CONTROL_INPUTS = "rampwatch.internal.outlooks"
MEMBERS = "rampwatch.internal.members"
INCIDENT_INPUTS = "rampwatch.internal.incidents"

PUBLIC_INPUTS = (GENERATION, WEATHER)
INPUTS = (*PUBLIC_INPUTS, REROUTED, CHECKED, CONTROL_INPUTS, MEMBERS, INCIDENT_INPUTS)
OUTPUTS = (ALERTS, INCIDENTS, FORECASTS, SETPOINTS, REJECTED)


def in_namespace(topic: str, namespace: str) -> str:
    """What one of the topics above is called on the brokers."""
    return namespace + topic.removeprefix(DEFAULT_NAMESPACE)


@lru_cache(maxsize=200_000)
def home_partition(site: str, partitions: int) -> int:
    """Where Kafka's own producer puts a record keyed by this site."""
    return (murmur2(site.encode()) & 0x7FFFFFFF) % partitions
