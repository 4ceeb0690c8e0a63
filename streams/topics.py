"""The topics, and which partition is a site's home."""

from functools import lru_cache

from aiokafka.partitioner import murmur2

GENERATION = "rampwatch.generation"
WEATHER = "rampwatch.weather"
ALERTS = "rampwatch.alerts"
FORECASTS = "rampwatch.forecasts"
SETPOINTS = "rampwatch.setpoints"
REJECTED = "rampwatch.rejected"

# Between the agents, in MessagePack. Records that arrive away from their site's home are sent there over REROUTED.
REROUTED = "rampwatch.internal.rerouted"
CHECKED = "rampwatch.internal.checked"
CONTROL_INPUTS = "rampwatch.internal.outlooks"

INPUTS = (GENERATION, WEATHER, REROUTED, CHECKED, CONTROL_INPUTS)
OUTPUTS = (ALERTS, FORECASTS, SETPOINTS, REJECTED)


@lru_cache(maxsize=200_000)
def home_partition(site: str, partitions: int) -> int:
    """Where Kafka's own producer puts a record keyed by this site."""
    return (murmur2(site.encode()) & 0x7FFFFFFF) % partitions
