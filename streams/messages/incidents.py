"""The record on `rampwatch.incidents`, and what the incidents agent makes it from."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from rampwatch.streams.messages.alerts import Alert, Direction, Severity
from rampwatch.streams.messages.forecasts import Forecast

IncidentKind = Literal["ramp", "forecast", "data"]


class Incident(Struct, omit_defaults=True):
    """One thing for an operator to deal with. It is published when it starts, becomes more severe and ends."""

    id: str
    # An outermost group, or a site that is in no group.
    group: str
    kind: IncidentKind
    direction: Direction | None
    state: Literal["firing", "resolved"]
    severity: Severity
    # The reading that caused this record.
    time: datetime
    start: datetime
    # The furthest that power has moved since `start`, or is forecast to move.
    change_mw: float | None
    # Those that contribute most come first.
    sites: list[str]
    # The ids of the alerts that belong to it.
    alerts: list[str]
    message: str
    # Each site's part: its change in a `ramp` incident, and its hidden capacity in a `data` incident.
    contributions_mw: dict[str, float] = {}
    # `data` incidents: the capacity that faults hide.
    hidden_mw: float | None = None
    # `forecast` incidents: the chance of the ramp.
    probability: float | None = None

    @property
    def site(self) -> str:
        """The name that keys the record, as for every other output."""
        return self.group


class GroupStep(Struct, array_like=True):
    """The incidents that a group's readings alone keep open after one step. A revised step is sent again."""

    site: str
    time_s: int
    incidents: list[Incident]
    # The group's newest step, which is later if this one is revised.
    newest_s: int


class IncidentInput(Struct, omit_defaults=True):
    """To the incidents agent. It holds one of an alert, a group's step and a group's forecast."""

    # The outermost group, which decides the partition.
    site: str
    alert: Alert | None = None
    step: GroupStep | None = None
    forecast: Forecast | None = None


class IncidentsView(Struct):
    """The open incidents as they stand now, which may be newer than their last published records."""

    incidents: list[Incident] = []
