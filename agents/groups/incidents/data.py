"""`data` incidents. A group or a lone site has at most one open, whatever the number of faults."""

from datetime import datetime

import numpy as np
from msgspec.structs import replace

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.incidents import wording
from rampwatch.agents.groups.incidents.alert_log import matters
from rampwatch.agents.groups.incidents.tracker import IncidentTracker
from rampwatch.models.groups.incidents import OpenIncident, largest_parts_mw
from rampwatch.models.groups.signs import MAX_DATA_SITES
from rampwatch.models.ramps.episodes import DATA, STALE
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import GroupStep, Incident
from rampwatch.streams.times import to_datetime, to_seconds


class SiteFaults:
    """A lone site's incident is open while any of its `data` alerts is firing."""

    def __init__(self, tracker: IncidentTracker) -> None:
        self._tracker = tracker
        self._unjudged: Alert | None = None

    def take_alert(self, alert: Alert) -> None:
        if matters(alert):
            self._unjudged = alert

    def judge(self, before: datetime | None = None) -> None:
        """The alerts of one time are judged together, since a `gap` takes over from a `stale`."""
        tracker = self._tracker
        last = self._unjudged
        if last is None or (before and before <= last.time):
            return
        self._unjudged = None
        known = tracker.open_of(DATA, None)
        if firing := tracker.log.firing(DATA):
            worst = max(reversed(firing), key=lambda alert: alert.severity == "critical")
            tracker.update(replace(tracker.from_alert(worst, worst.id), time=last.time), carries_on=known)
        elif known:
            tracker.close(known, to_seconds(last.time), wording.describe_end(known))
        # A `stale` alert is timed by the worker's clock.
        if last.reason != STALE:
            tracker.move_to(to_seconds(last.time))


class GroupFaults:
    """A group's incident stands for both the faults that its steps show and the feeds that are stale."""

    def __init__(self, group: Group, fleet: Fleet, tracker: IncidentTracker) -> None:
        self._group = group
        self._sites = fleet.sites
        self._tracker = tracker
        self._state = tracker.state

    @property
    def has_unsettled_stale(self) -> bool:
        return bool({alert.id for alert in self._stale()}.difference(self._state.settled))

    def settle_stale(self, now_s: int) -> None:
        self._state.settled = [alert.id for alert in self._stale()]
        self._update(now_s)

    def take_alert(self, alert: Alert) -> None:
        if alert.reason == STALE and alert.state == "resolved":
            # A removed site's alert is withdrawn by the worker's clock, which no step may ever reach.
            if alert.site in self._group.signs:
                self._state.returned_s = max(self._state.returned_s, to_seconds(alert.time))
            self._update(to_seconds(alert.time))

    def take_step(self, step: GroupStep) -> None:
        self._state.faults = next((incident for incident in step.incidents if incident.kind == DATA), None)
        self._update(step.time_s)

    def _update(self, time_s: int) -> None:
        state = self._state
        known = self._tracker.open_of(DATA, None)
        # Whether things are better is known only at the step with which the feeds came back.
        is_early = state.returned_s >= state.now_s + self._group.step_s
        if shown := [incident for incident in (state.faults, self._stale_incident(time_s)) if incident]:
            incident = replace(max(shown, key=lambda incident: incident.hidden_mw or 0), time=to_datetime(time_s))
            if not (known and is_early and (incident.hidden_mw or 0) < (known.hidden_mw or 0)):
                self._tracker.update(incident, carries_on=known)
        elif known and not is_early:
            self._tracker.close(known, time_s, wording.describe_end(known))

    def _stale(self) -> list[Alert]:
        return [alert for alert in self._tracker.log.firing(DATA) if alert.reason == STALE]

    def _stale_incident(self, time_s: int) -> Incident | None:
        group = self._group
        if not (settled := set(self._state.settled)):
            return None
        stale = [alert for alert in self._stale() if alert.id in settled]
        self._state.settled = [alert.id for alert in stale]
        names = sorted({alert.site for alert in stale})
        capacities_mw = np.array([self._sites[name].capacity_mw for name in names])
        hidden_mw = float(capacities_mw.sum())
        if hidden_mw < group.incident_share * group.capacity_mw:
            return None
        whole_mw = sum(self._sites[name].capacity_mw for name in group.signs)
        critical = round(1 - hidden_mw / whole_mw, 9) < group.min_coverage
        parts_mw = largest_parts_mw(names, capacities_mw, 1, MAX_DATA_SITES, 0)
        start_s = max(to_seconds(alert.start) for alert in stale)
        incident = OpenIncident(DATA, None, time_s, start_s, time_s, critical, hidden_mw, parts_mw)
        return wording.to_record(group, incident, time_s)
