"""A worker's settings, health and metrics, which the HTTP server shows even while the worker starts."""

from dataclasses import dataclass, field

from rampwatch.agents.metrics import Metrics
from rampwatch.agents.runtime.health import Health
from rampwatch.service.fleet import FleetService
from rampwatch.settings.monitor import Settings


@dataclass(eq=False)
class WorkerStatus:
    settings: Settings
    health: Health = field(default_factory=Health)
    metrics: Metrics = field(default_factory=Metrics)
    # None until Redis and the broker have been reached.
    service: FleetService | None = None
