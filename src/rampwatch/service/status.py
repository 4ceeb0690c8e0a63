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
    # Why nothing can be stored, such as a full disk. /healthz fails while it is set.
    store_failure: str | None = None
    # Faults that leave the worker ready, such as an archive that is down, by the part that reports them.
    warnings: dict[str, str] = field(default_factory=dict)

    @property
    def problems(self) -> list[str]:
        """Why the worker is not ready. A dead store explains all the rest."""
        return [self.store_failure] if self.store_failure else self.health.problems
