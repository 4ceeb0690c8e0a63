"""`ramp` incidents, and the `forecast` incidents that give way to them."""

from msgspec.structs import replace

from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.incidents import wording
from rampwatch.agents.groups.incidents.alert_log import matters
from rampwatch.agents.groups.incidents.tracker import FORECAST, IncidentTracker, Span
from rampwatch.agents.site import Site
from rampwatch.models.groups.incidents import OpenIncident
from rampwatch.models.ramps.episodes import RAMP
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import GroupStep, Incident
from rampwatch.streams.times import to_datetime, to_seconds


class RampIncidents:
    def __init__(self, site: Site, tracker: IncidentTracker) -> None:
        self._site = site
        self._tracker = tracker
        self._state = tracker.state

    def take_own_alert(self, alert: Alert) -> None:
        """A lone site's incident follows its alert."""
        incident = self._tracker.from_alert(alert, alert.id)
        if alert.state == "firing" and matters(alert):
            self._update(incident, incident.id)
        elif known := self._state.open.get(incident.id):
            known.change_mw = alert.change_mw
            self._close(known, to_seconds(alert.time), alert.message)

    def take_step(self, step: GroupStep) -> None:
        state = self._state
        shown = {incident.id: self._with_own_id(incident) for incident in step.incidents if incident.kind == RAMP}
        own_ids = {incident.id for incident in shown.values()}
        for span in state.recent_ramps:
            if span.closed_s is not None or span.id in own_ids or span.opened_s > step.time_s:
                continue
            incident = state.open[span.id]
            if span.opened_s == step.time_s or span.step_id is None:
                self._close(incident, step.newest_s, wording.WITHDRAWN)
            else:
                self._close(incident, step.time_s, wording.describe_end(incident))
        closed = {span.id for span in state.recent_ramps if span.closed_s is not None}
        for step_id, incident in shown.items():
            if step.time_s >= state.now_s or incident.id not in closed:
                self._update(incident, step_id)

    def take_member_alert(self, alert: Alert) -> None:
        """A feed that is finer than the group's step tells of a trip before the step is complete."""
        group = self._site
        if not isinstance(group, Group) or alert.state != "firing" or alert.cause in ("outage", "unverified"):
            return
        ahead_s = to_seconds(alert.time) - self._state.now_s
        is_inside_a_step = ahead_s > group.step_s and ahead_s % group.step_s > 0
        if is_inside_a_step and abs(alert.change_mw or 0) >= group.incident_share * group.capacity_mw:
            self._state.early.append(alert)
            self.open_early()

    def open_early(self) -> None:
        """Each such alert waits for the step before its own, so that the order of arrival makes no difference."""
        group = self._site
        assert isinstance(group, Group)
        state = self._state
        due = [alert for alert in state.early if to_seconds(alert.time) < state.now_s + 2 * group.step_s]
        state.early = [alert for alert in state.early if alert not in due]
        for alert in sorted(due, key=lambda alert: (alert.time, alert.site)):
            time_s = to_seconds(alert.time)
            if alert.site not in group.signs or time_s < state.now_s + group.step_s:
                continue
            direction = self._tracker.log.direction_of(alert)
            if not self._tracker.open_of(RAMP, direction):
                size_mw = group.signs[alert.site] * (alert.change_mw or 0)
                critical = abs(size_mw) > 2 * (group.up_share if size_mw > 0 else group.down_share) * group.capacity_mw
                times_s = (time_s, to_seconds(alert.start), time_s)
                sign = OpenIncident(RAMP, direction, *times_s, critical, size_mw, {alert.site: size_mw}, False)
                self._update(wording.to_record(group, sign, time_s), None)

    def take_warning(self, alert: Alert) -> None:
        """A `forecast` alert may arrive after later steps, so it is judged by the `ramp` incidents of its own time."""
        tracker = self._tracker
        time_s = to_seconds(alert.time)
        known = tracker.open_of(FORECAST, alert.direction)
        if alert.state == "resolved":
            if known:
                tracker.close(known, time_s, alert.message)
            return
        ramps = [span for span in self._state.recent_ramps if span.direction == alert.direction]
        ramps = [span for span in ramps if span.closed_s is None or span.closed_s > time_s]
        if any(span.opened_s <= time_s for span in ramps):
            return
        incident = tracker.update(tracker.from_alert(alert, time_s), carries_on=known)
        if ramps:
            tracker.close(incident, min(span.opened_s for span in ramps), wording.BEGUN)

    def _with_own_id(self, incident: Incident) -> Incident:
        """A step's incident carries on one that a member's alert has opened just before."""
        for span in self._state.recent_ramps:
            is_waiting = span.step_id is None and span.closed_s is None and span.direction == incident.direction
            if is_waiting or span.step_id == incident.id:
                return replace(incident, id=span.id)
        return incident

    def _update(self, incident: Incident, step_id: str | None) -> None:
        time_s = to_seconds(incident.time)
        spans = self._state.recent_ramps
        if (span := next((span for span in spans if span.id == incident.id), None)) is None:
            spans.append(span := Span(incident.id, incident.direction, time_s))
        span.closed_s = None
        span.step_id = step_id
        if warning := self._tracker.open_of(FORECAST, incident.direction):
            self._tracker.close(warning, max(time_s, to_seconds(warning.time)), wording.BEGUN)
        self._tracker.update(incident)

    def _close(self, incident: Incident, time_s: int, message: str) -> None:
        self._tracker.close(incident, time_s, message)
        for span in self._state.recent_ramps:
            if span.id == incident.id:
                span.closed_s = time_s
        # A warning that this incident had taken in may be of a ramp that is still to come.
        for alert in self._tracker.log.firing(FORECAST):
            is_same = (alert.site, alert.direction) == (self._site.name, incident.direction)
            if is_same and alert.likely_start and to_seconds(alert.time) <= time_s < to_seconds(alert.likely_start):
                self.take_warning(replace(alert, time=to_datetime(time_s)))
