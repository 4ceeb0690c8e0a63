"""A group's open incidents, the alerts that belong to them, and the account of what has been published."""

from collections.abc import Mapping

from msgspec import Struct, msgpack
from msgspec.structs import replace

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.incidents.alert_log import AlertLog
from rampwatch.agents.groups.incidents.wording import describe_forecast
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S
from rampwatch.agents.site import Site
from rampwatch.models.groups.signs import MAX_RAMP_SITES
from rampwatch.models.ramps.episodes import DATA, RAMP
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.times import to_datetime, to_seconds

FORECAST = "forecast"
# An incident that stays open for months keeps its newest alerts.
MAX_ALERTS = 2000
# An older forecast says nothing of what comes next.
FORECAST_VALID_STEPS = 3


class Span(Struct, array_like=True):
    """When a recent `ramp` incident was open."""

    id: str
    direction: str | None
    opened_s: int
    closed_s: int | None = None
    # Its id in the group's steps. None if a member's alert opened it inside a step, and no step has shown it yet.
    step_id: str | None = None


class State(Struct, omit_defaults=True):
    """The stored field `state`."""

    # By id, as they stand now.
    open: dict[str, Incident] = {}
    # The group's newest step, or the time of a lone site's newest alert.
    now_s: int = 0
    recent_ramps: list[Span] = []
    # Members' alerts from inside a step that is still to be assessed, large enough to open an incident.
    early: list[Alert] = []
    # The `data` incident that the newest step shows, and the ids of the `stale` alerts that count.
    faults: Incident | None = None
    settled: list[str] = []
    # The newest reading with which a stale feed came back. The steps up to it may still show a gap.
    returned_s: int = 0
    forecast_issued_s: int = 0
    forecast_text: str = ""
    # Of the latest messages that were applied.
    digests: list[bytes] = []


class IncidentTracker:
    def __init__(self, site: Site, fleet: Fleet, stored: Mapping[str, bytes]) -> None:
        self.state = msgpack.decode(stored["state"], type=State) if "state" in stored else State()
        self.log = AlertLog(fleet.signs_within(site.name), stored)
        self._site = site
        self._fleet = fleet
        self._published: list[Struct] = []

    def open_of(self, kind: str, direction: str | None) -> Incident | None:
        return next((one for one in self.state.open.values() if (one.kind, one.direction) == (kind, direction)), None)

    def update(self, incident: Incident, carries_on: Incident | None = None) -> Incident:
        """Open the incident or bring it up to date. Only its start and a rise in severity are published."""
        if carries_on:
            incident = replace(incident, id=carries_on.id, start=carries_on.start)
        known = self.state.open.get(incident.id)
        incident = replace(incident, alerts=known.alerts if known else [])
        if known and known.severity == "critical" and incident.kind != DATA:
            incident.severity = "critical"
        self.state.open[incident.id] = incident
        if known is None or (known.severity, incident.severity) == ("warning", "critical"):
            self._attach(incident, to_seconds(incident.time) + self._site.step_s)
            self._published.append(self._with_forecast(incident))
        return incident

    def close(self, incident: Incident, time_s: int, message: str) -> None:
        self._attach(incident, time_s)
        del self.state.open[incident.id]
        self._published.append(replace(incident, state="resolved", time=to_datetime(time_s), message=message))

    def from_alert(self, alert: Alert, identity: object) -> Incident:
        """The incident that one of the group's or the lone site's own alerts opens."""
        return Incident(
            id=content_id(alert.site, "incident", alert.kind, alert.direction, identity),
            group=alert.site,
            kind=alert.kind,  # type: ignore[arg-type]
            direction=alert.direction,
            state="firing",
            severity=alert.severity,
            time=alert.time,
            start=alert.start,
            change_mw=None if alert.kind == DATA else alert.change_mw,
            sites=[] if alert.site in self._fleet.groups else [alert.site],
            alerts=[],
            message=alert.message,
            hidden_mw=self._site.capacity_mw if alert.kind == DATA else None,
            probability=alert.probability,
        )

    def note_forecast(self, forecast: Forecast) -> None:
        self.state.forecast_issued_s = to_seconds(forecast.issued_at)
        self.state.forecast_text = describe_forecast(self._site, forecast)

    def move_to(self, time_s: int) -> None:
        """Forget what can no longer belong to a new incident, or be revised."""
        state = self.state
        self._attach_all()
        state.now_s = max(state.now_s, time_s)
        self.log.forget(state.now_s - self._site.window_s - self._site.step_s)
        since_s = state.now_s - LATE_LIMIT_S
        state.recent_ramps = [span for span in state.recent_ramps if span.closed_s is None or span.closed_s >= since_s]

    def take_published(self) -> list[Struct]:
        self._attach_all()
        published = self._published
        self._published = []
        return published

    def as_they_stand(self) -> list[Incident]:
        return [self._with_forecast(incident) for incident in self.state.open.values()]

    def changes(self) -> dict[str, bytes | None]:
        return self.log.changes() | {"state": msgpack.encode(self.state)}

    def _attach_all(self) -> None:
        for incident in self.state.open.values():
            self._attach(incident, self.state.now_s + self._site.step_s)

    def _attach(self, incident: Incident, before_s: int) -> None:
        alerts = list(self.log.belonging_to(incident, before_s))
        incident.alerts = list(dict.fromkeys([*incident.alerts, *(alert.id for alert in alerts)]))[-MAX_ALERTS:]
        if incident.kind == FORECAST:
            by_size = sorted(alerts, key=lambda alert: -abs(alert.change_mw or 0))
            sites = [alert.site for alert in by_size if alert.site in self._fleet.sites]
            incident.sites = list(dict.fromkeys([*sites, *incident.sites]))[:MAX_RAMP_SITES]

    def _with_forecast(self, incident: Incident) -> Incident:
        """A copy, which for a ramp also says what is forecast."""
        state = self.state
        age_s = to_seconds(incident.time) - state.forecast_issued_s
        if incident.kind == RAMP and state.forecast_text and 0 <= age_s <= FORECAST_VALID_STEPS * self._site.step_s:
            return replace(incident, message=f"{incident.message} {state.forecast_text}")
        return replace(incident)
