"""The incidents agent's processor for one outermost group, or for a site in no group: alerts in, incidents out.

A group's `ramp` and `data` incidents come from its steps, and a lone site's from its own alerts. This adds the
`forecast` incidents and the feeds that have gone stale, attaches the alerts, and publishes what has changed.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from msgspec import Struct, msgpack
from msgspec.structs import replace

from rampwatch.agents.groups import wording
from rampwatch.agents.groups.alert_log import STALE, AlertLog, matters
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.processor import Pace
from rampwatch.agents.ramps.reading_buffer import LATE_LIMIT_S
from rampwatch.agents.site import Site
from rampwatch.models.groups.incidents import OpenIncident, largest_parts_mw
from rampwatch.models.groups.signs import MAX_DATA_SITES, MAX_RAMP_SITES
from rampwatch.models.ramps.episodes import DATA, RAMP
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.messages.incidents import GroupStep, Incident, IncidentInput, IncidentsView
from rampwatch.streams.times import to_datetime

FORECAST = "forecast"
# An incident that stays open for months keeps its newest alerts.
MAX_ALERTS = 2000
# An older forecast says nothing of what comes next.
FORECAST_VALID_STEPS = 3


class StaleSettled(Struct):
    """From the worker's clock: no more feeds have gone stale for a while, so those that have are told together."""

    now_s: int


class _Span(Struct, array_like=True):
    """When a recent `ramp` incident was open."""

    id: str
    direction: str | None
    opened_s: int
    closed_s: int | None = None


class _State(Struct, omit_defaults=True):
    # By id, as they stand now.
    open: dict[str, Incident] = {}
    recent_ramps: list[_Span] = []
    # The group's newest step, or the time of a lone site's newest alert.
    now_s: int = 0
    # The `data` incident that the readings show as of then.
    faults: Incident | None = None
    # The ids of the `stale` alerts that count.
    settled: list[str] = []
    # The newest reading with which a stale feed came back. The steps up to it may still show a gap.
    returned_s: int = 0
    forecast_issued_s: int = 0
    forecast_text: str = ""


class IncidentsProcessor:
    def __init__(self, site: Site, fleet: Fleet, stored: Mapping[str, bytes]) -> None:
        self._site = site
        self._fleet = fleet
        self._state = msgpack.decode(stored["state"], type=_State) if "state" in stored else _State()
        self._log = AlertLog(stored)
        if stored:
            self._log.keep_sites(set(fleet.within(site.name)))
        self._published: list[Struct] = []
        # The alerts that a lone site raises at one time are judged together: a `gap` takes over from a `stale`.
        self._last_data_alert: Alert | None = None

    @property
    def has_unsettled_stale(self) -> bool:
        return isinstance(self._site, Group) and any(alert.id not in self._state.settled for alert in self._stale())

    def take(self, records: Sequence[IncidentInput | StaleSettled], pace: Pace = Pace.FULL) -> list[Struct]:
        state = self._state
        for record in records:
            if isinstance(record, StaleSettled):
                state.settled = [alert.id for alert in self._stale()]
                self._update_data(record.now_s)
            elif record.alert:
                self._take_alert(record.alert)
            elif record.step:
                self._take_step(record.step)
            elif record.forecast:
                state.forecast_issued_s = _seconds(record.forecast.issued_at)
                state.forecast_text = wording.describe_forecast(self._site, record.forecast)
        self._judge_own_data_alerts()
        self._attach_all()
        published = self._published
        self._published = []
        return published

    def changes(self) -> dict[str, bytes | None]:
        return self._log.changes() | {"state": msgpack.encode(self._state)}

    def view(self) -> IncidentsView:
        return IncidentsView([self._with_forecast(incident) for incident in self._state.open.values()])

    def _take_alert(self, alert: Alert) -> None:
        time_s = _seconds(alert.time)
        is_lone = not isinstance(self._site, Group)
        if is_lone and self._last_data_alert and alert.time > self._last_data_alert.time:
            self._judge_own_data_alerts()
        self._log.add(alert)
        if is_lone and alert.kind != DATA:
            self._move_to(time_s)
        if alert.site == self._site.name and alert.kind == FORECAST:
            self._take_forecast_alert(alert)
        elif is_lone and alert.kind == RAMP:
            self._take_own_ramp_alert(alert)
        elif is_lone and alert.kind == DATA and matters(alert):
            self._last_data_alert = alert
        elif alert.reason == STALE and alert.state == "resolved":
            # A removed site's alert is withdrawn by the worker's clock, which no step may ever reach.
            if alert.site in self._fleet.sites:
                self._state.returned_s = max(self._state.returned_s, time_s)
            self._update_data(time_s)

    def _take_step(self, step: GroupStep) -> None:
        state = self._state
        is_newest = step.time_s >= state.now_s
        shown = {incident.id: incident for incident in step.incidents if incident.kind == RAMP}
        for span in list(state.recent_ramps):
            if span.id in state.open and span.id not in shown and span.opened_s <= step.time_s:
                incident = state.open[span.id]
                if span.opened_s == step.time_s:
                    self._close_ramp(incident, step.newest_s, wording.WITHDRAWN)
                else:
                    self._close_ramp(incident, step.time_s, wording.describe_end(incident))
        closed = {span.id for span in state.recent_ramps if span.closed_s is not None}
        for incident in shown.values():
            if is_newest or incident.id not in closed:
                self._update_ramp(incident)
        if is_newest:
            state.faults = next((incident for incident in step.incidents if incident.kind == DATA), None)
            state.now_s = step.time_s
            self._update_data(step.time_s)
            self._move_to(step.time_s)

    def _move_to(self, time_s: int) -> None:
        state = self._state
        state.now_s = max(state.now_s, time_s)
        self._attach_all()
        self._log.forget(state.now_s - self._site.window_s - self._site.step_s)
        since_s = state.now_s - LATE_LIMIT_S
        state.recent_ramps = [span for span in state.recent_ramps if span.closed_s is None or span.closed_s >= since_s]

    def _take_own_ramp_alert(self, alert: Alert) -> None:
        incident = self._from_alert(alert, alert.id)
        if alert.state == "firing" and matters(alert):
            self._update_ramp(incident)
        elif known := self._state.open.get(incident.id):
            known.change_mw = alert.change_mw
            self._close_ramp(known, _seconds(alert.time), alert.message)

    def _judge_own_data_alerts(self) -> None:
        if (last := self._last_data_alert) is None:
            return
        self._last_data_alert = None
        firing = self._log.firing(DATA)
        worst = max(reversed(firing), key=lambda alert: alert.severity == "critical", default=None)
        self._state.faults = worst and self._from_alert(worst, worst.id)
        self._update_data(_seconds(last.time))
        if last.reason != STALE:
            self._move_to(_seconds(last.time))

    def _update_ramp(self, incident: Incident) -> None:
        state = self._state
        if incident.id not in state.open:
            time_s = _seconds(incident.time)
            earlier = [span for span in state.recent_ramps if span.id == incident.id]
            state.recent_ramps = [span for span in state.recent_ramps if span not in earlier]
            state.recent_ramps.append(
                _Span(incident.id, incident.direction, earlier[0].opened_s if earlier else time_s)
            )
            if warning := self._open_of(FORECAST, incident.direction):
                self._close(warning, max(time_s, _seconds(warning.time)), wording.BEGUN)
        self._update(incident)

    def _close_ramp(self, incident: Incident, time_s: int, message: str) -> None:
        self._close(incident, time_s, message)
        for span in self._state.recent_ramps:
            if span.id == incident.id:
                span.closed_s = time_s
        # A warning that this incident had taken in may be of a ramp that is still to come.
        for alert in self._log.firing(FORECAST):
            is_same = (alert.site, alert.direction) == (self._site.name, incident.direction)
            if is_same and alert.likely_start and _seconds(alert.time) <= time_s < _seconds(alert.likely_start):
                self._take_forecast_alert(replace(alert, time=to_datetime(time_s)))

    def _take_forecast_alert(self, alert: Alert) -> None:
        """It may arrive after later steps, so it is judged by the `ramp` incidents of its own time."""
        time_s = _seconds(alert.time)
        known = self._open_of(FORECAST, alert.direction)
        if alert.state == "resolved":
            if known:
                self._close(known, time_s, alert.message)
            return
        ramps = [span for span in self._state.recent_ramps if span.direction == alert.direction]
        ramps = [span for span in ramps if span.closed_s is None or span.closed_s > time_s]
        if any(span.opened_s <= time_s for span in ramps):
            return
        incident = self._from_alert(alert, time_s)
        incident = self._update(replace(incident, id=known.id, start=known.start) if known else incident)
        if ramps:
            self._close(incident, min(span.opened_s for span in ramps), wording.BEGUN)

    def _update_data(self, time_s: int) -> None:
        """One `data` incident stands for both the faults in the readings and the feeds that are stale."""
        known = self._open_of(DATA, None)
        shown = [incident for incident in (self._state.faults, self._stale_incident(time_s)) if incident]
        if not shown:
            if known and self._state.returned_s < self._state.now_s + self._site.step_s:
                self._close(known, time_s, wording.describe_end(known))
            return
        incident = replace(max(shown, key=lambda incident: incident.hidden_mw or 0), time=to_datetime(time_s))
        self._update(replace(incident, id=known.id, start=known.start) if known else incident)

    def _stale(self) -> list[Alert]:
        return [alert for alert in self._log.firing(DATA) if alert.reason == STALE]

    def _stale_incident(self, time_s: int) -> Incident | None:
        group = self._site
        if not isinstance(group, Group) or not self._state.settled:
            return None
        settled = set(self._state.settled)
        stale = [alert for alert in self._stale() if alert.id in settled]
        self._state.settled = [alert.id for alert in stale]
        names = sorted({alert.site for alert in stale})
        capacities_mw = np.array([self._fleet.sites[name].capacity_mw for name in names])
        hidden_mw = float(capacities_mw.sum())
        if hidden_mw < group.incident_share * group.capacity_mw:
            return None
        whole_mw = sum(self._fleet.sites[name].capacity_mw for name in group.signs)
        critical = round(1 - hidden_mw / whole_mw, 9) < group.min_coverage
        parts_mw = largest_parts_mw(names, capacities_mw, 1, MAX_DATA_SITES, 0)
        start_s = max(_seconds(alert.start) for alert in stale)
        incident = OpenIncident(DATA, None, time_s, start_s, time_s, critical, hidden_mw, parts_mw)
        return wording.to_record(group, incident, time_s)

    def _from_alert(self, alert: Alert, identity: object) -> Incident:
        is_lone = not isinstance(self._site, Group)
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
            sites=[alert.site] if is_lone else [],
            alerts=[],
            message=alert.message,
            hidden_mw=self._site.capacity_mw if alert.kind == DATA else None,
            probability=alert.probability,
        )

    def _open_of(self, kind: str, direction: str | None) -> Incident | None:
        return next((one for one in self._state.open.values() if (one.kind, one.direction) == (kind, direction)), None)

    def _update(self, incident: Incident) -> Incident:
        """Open the incident or bring it up to date. Only its start and a rise in severity are published."""
        known = self._state.open.get(incident.id)
        incident = replace(incident, alerts=known.alerts if known else [])
        if known and known.severity == "critical":
            incident.severity = "critical"
        self._state.open[incident.id] = incident
        if known is None or known.severity != incident.severity:
            self._attach(incident, _seconds(incident.time) + self._site.step_s)
            self._published.append(self._with_forecast(incident))
        return incident

    def _close(self, incident: Incident, time_s: int, message: str) -> None:
        self._attach(incident, time_s)
        del self._state.open[incident.id]
        self._published.append(replace(incident, state="resolved", time=to_datetime(time_s), message=message))

    def _attach_all(self) -> None:
        for incident in self._state.open.values():
            self._attach(incident, self._state.now_s + self._site.step_s)

    def _attach(self, incident: Incident, before_s: int) -> None:
        alerts = list(self._log.belonging_to(incident, before_s))
        incident.alerts = list(dict.fromkeys([*incident.alerts, *(alert.id for alert in alerts)]))[-MAX_ALERTS:]
        if incident.kind == FORECAST and isinstance(self._site, Group):
            by_size = sorted(alerts, key=lambda alert: -abs(alert.change_mw or 0))
            sites = [alert.site for alert in by_size if alert.site in self._fleet.sites]
            incident.sites = list(dict.fromkeys([*sites, *incident.sites]))[:MAX_RAMP_SITES]

    def _with_forecast(self, incident: Incident) -> Incident:
        """A copy, which for a ramp also says what is forecast."""
        state = self._state
        age_s = _seconds(incident.time) - state.forecast_issued_s
        if incident.kind == RAMP and state.forecast_text and 0 <= age_s <= FORECAST_VALID_STEPS * self._site.step_s:
            return replace(incident, message=f"{incident.message} {state.forecast_text}")
        return replace(incident)


def _seconds(time: datetime) -> int:
    return int(time.timestamp())
