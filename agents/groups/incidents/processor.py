"""The incidents agent's processor for one outermost group, or for a site in no group: alerts in, incidents out.

A group's `ramp` and `data` incidents come from its steps, and a lone site's from its own alerts. This adds the
`forecast` incidents and the feeds that have gone stale, attaches the alerts, and publishes what has changed.
"""

from collections.abc import Iterator, Mapping, Sequence

from msgspec import Struct

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.group import Group
from rampwatch.agents.groups.incidents.data import GroupFaults, SiteFaults
from rampwatch.agents.groups.incidents.ramps import RampIncidents
from rampwatch.agents.groups.incidents.tracker import FORECAST, IncidentTracker
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import DATA, RAMP
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import GroupStep, IncidentInput, IncidentsView
from rampwatch.streams.times import to_seconds

# Far more than one group gets while a worker is being replaced.
REMEMBERED_MESSAGES = 128


class StaleSettled(Struct):
    """From the worker's clock: no more feeds have gone stale for a while, so those that have are told together."""

    now_s: int


class Delivered(Struct):
    """The group's records in one message, and a digest of that message."""

    digest: bytes
    records: list[IncidentInput]


class IncidentsProcessor:
    def __init__(self, site: Site, fleet: Fleet, stored: Mapping[str, bytes]) -> None:
        self._name = site.name
        self._tracker = tracker = IncidentTracker(site, fleet, stored)
        self._ramps = RampIncidents(site, tracker)
        self._faults = GroupFaults(site, fleet, tracker) if isinstance(site, Group) else SiteFaults(tracker)

    @property
    def has_unsettled_stale(self) -> bool:
        return isinstance(self._faults, GroupFaults) and self._faults.has_unsettled_stale

    def take(self, records: Sequence[Delivered | IncidentInput | StaleSettled], pace: Pace = Pace.FULL) -> list[Struct]:
        faults = self._faults
        for record in self._without_repeats(records):
            if isinstance(faults, GroupFaults):
                self._take_for_group(record, faults)
            elif isinstance(record, IncidentInput) and record.alert:
                self._take_own_alert(record.alert, faults)
        if isinstance(faults, SiteFaults):
            faults.judge()
        return self._tracker.take_published()

    def changes(self) -> dict[str, bytes | None]:
        return self._tracker.changes()

    def view(self) -> IncidentsView:
        return IncidentsView(self._tracker.as_they_stand())

    def _without_repeats(
        self, records: Sequence[Delivered | IncidentInput | StaleSettled]
    ) -> Iterator[IncidentInput | StaleSettled]:
        """A worker that dies after publishing has its messages sent again, which would reopen closed incidents."""
        digests = self._tracker.state.digests
        for record in records:
            if not isinstance(record, Delivered):
                yield record
            elif record.digest not in digests:
                digests.append(record.digest)
                del digests[:-REMEMBERED_MESSAGES]
                yield from record.records

    def _take_own_alert(self, alert: Alert, faults: SiteFaults) -> None:
        faults.judge(before=alert.time)
        self._tracker.log.add(alert)
        if alert.kind == DATA:
            faults.take_alert(alert)
            return
        self._tracker.move_to(to_seconds(alert.time))
        if alert.kind == FORECAST:
            self._ramps.take_warning(alert)
        elif alert.kind == RAMP:
            self._ramps.take_own_alert(alert)

    def _take_for_group(self, record: IncidentInput | StaleSettled, faults: GroupFaults) -> None:
        if isinstance(record, StaleSettled):
            faults.settle_stale(record.now_s)
        elif record.step:
            self._take_step(record.step, faults)
        elif record.forecast:
            self._tracker.note_forecast(record.forecast)
        elif alert := record.alert:
            self._tracker.log.add(alert)
            if alert.kind == DATA:
                faults.take_alert(alert)
            elif alert.kind == RAMP:
                self._ramps.take_member_alert(alert)
            elif alert.kind == FORECAST and alert.site == self._name:
                self._ramps.take_warning(alert)

    def _take_step(self, step: GroupStep, faults: GroupFaults) -> None:
        self._ramps.take_step(step)
        if step.time_s >= self._tracker.state.now_s:
            self._tracker.move_to(step.time_s)
            faults.take_step(step)
            self._ramps.open_early()
