"""What the archive's queries give."""

from datetime import datetime

from msgspec import Struct

from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint


class ArchivedReading(Struct, omit_defaults=True, gc=False):
    """One step of a site or group, after the quality checks."""

    time: datetime
    power_mw: float
    capacity_mw: float
    fault: str | None = None
    # What was reported at first, if the reading has since been revised or corrected.
    first_power_mw: float | None = None


class AuditEntry(Struct):
    """One thing that an operator did."""

    time: datetime
    who: str
    action: str
    # The id of an alert or incident, or the name of a site.
    subject: str
    note: str = ""
    site: str | None = None
    # What the action was about, in the monitor's own words.
    detail: str = ""


class SiteHistory(Struct):
    """A period of one site or group, oldest first. The outputs are as they were issued."""

    readings: list[ArchivedReading]
    forecasts: list[Forecast]
    setpoints: list[Setpoint]
    alerts: list[Alert]
    incidents: list[Incident]


class Snapshot(Struct):
    """What was known at one time: each site's newest records, and the alerts and incidents that were open."""

    readings: dict[str, ArchivedReading]
    forecasts: dict[str, Forecast]
    setpoints: dict[str, Setpoint]
    alerts: list[Alert]
    incidents: list[Incident]


class IncidentHistory(Struct):
    """Every record of an incident and of its alerts, and what operators did about them, oldest first."""

    records: list[Incident]
    alerts: list[Alert]
    actions: list[AuditEntry]
