"""The fleet's alerts and incidents as operators see them: each once, with what has been done about it."""

import asyncio
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
from msgspec import structs

from rampwatch.service.fleet import FleetService
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.redis.acknowledgements import OperatorActions, read_actions
from rampwatch.streams.redis.events import BEFORE_ALL, page_after

MAX_RESOLVED = 10_000


class AlertStatus(Alert):
    """An episode's latest record, and whether an operator has acknowledged or shelved it."""

    acknowledged_at: datetime | None = None
    acknowledged_by: str = ""
    acknowledged_note: str = ""
    shelved_until: datetime | None = None
    shelved_by: str = ""
    shelved_note: str = ""


class IncidentStatus(Incident):
    """An incident as it stands, and whether an operator has acknowledged or shelved it."""

    acknowledged_at: datetime | None = None
    acknowledged_by: str = ""
    acknowledged_note: str = ""
    shelved_until: datetime | None = None
    shelved_by: str = ""
    shelved_note: str = ""
    # How many of its alerts are firing, and are neither acknowledged nor shelved.
    unacknowledged_alerts: int = 0


class Firing(NamedTuple):
    """The most urgent first: critical before warning, new before acknowledged, then the latest. Shelved ones last."""

    alerts: list[AlertStatus]
    incidents: list[IncidentStatus]


async def read_firing(service: FleetService) -> Firing:
    series = service.settings.series
    alerts = [alert for alert in await service.context.journal.firing() if alert.site in series]
    incidents = [incident for incident in await service.open_incidents() if incident.group in series]
    return with_actions(alerts, incidents, await read_actions(service.context.redis))


def with_actions(alerts: Iterable[Alert], incidents: Iterable[Incident], actions: OperatorActions) -> Firing:
    firing = Firing(
        [AlertStatus(*structs.astuple(alert)) for alert in alerts],
        [IncidentStatus(*structs.astuple(incident)) for incident in incidents],
    )
    now = datetime.now(UTC)
    for statuses in (firing.alerts, firing.incidents):
        for status in statuses:
            _add_actions(status, actions, now)
        statuses.sort(key=_most_urgent_first)
    new_ids = {alert.id for alert in firing.alerts if is_new(alert)}
    for incident in firing.incidents:
        incident.unacknowledged_alerts = len(new_ids.intersection(incident.alerts))
    return firing


def is_new(alert: AlertStatus) -> bool:
    return alert.acknowledged_at is None and alert.shelved_until is None


def latest_records(records: Iterable[Alert]) -> list[Alert]:
    """The last record of each episode, in the order of their starts."""
    return sorted({record.id: record for record in records}.values(), key=lambda record: record.start)


def _add_actions(status: AlertStatus | IncidentStatus, actions: OperatorActions, now: datetime) -> None:
    if action := actions.acknowledgement(status):
        status.acknowledged_at = action.time
        status.acknowledged_by = action.who
        status.acknowledged_note = action.note
    if action := actions.shelving(status, now):
        status.shelved_until = action.time
        status.shelved_by = action.who
        status.shelved_note = action.note


def _most_urgent_first(status: AlertStatus | IncidentStatus) -> tuple[bool, bool, bool, float, str]:
    is_shelved = status.shelved_until is not None
    is_acknowledged = status.acknowledged_at is not None
    # An open incident's time moves on with each reading, which must not reorder the list.
    time = status.start if isinstance(status, Incident) else status.time
    return is_shelved, status.severity != "critical", is_acknowledged, -time.timestamp(), status.id


class ResolvedAlerts:
    """Remembers the resolved episodes, so that a request reads only the journal's newest entries."""

    def __init__(self) -> None:
        self._resolved: dict[str, Alert] = {}
        self._last_id = BEFORE_ALL
        self._lock = asyncio.Lock()

    async def newest_first(self, service: FleetService) -> Iterator[Alert]:
        """Use it up before the next `await`, since another request may add to it."""
        async with self._lock:
            while events := (await page_after(service.context.redis, self._last_id)).events:
                for event in events:
                    if event.type == "alert":
                        self._remember(msgspec.json.decode(event.data, type=Alert))
                self._last_id = events[-1].id
        return reversed(self._resolved.values())

    def _remember(self, alert: Alert) -> None:
        self._resolved.pop(alert.id, None)
        if alert.state == "resolved":
            self._resolved[alert.id] = alert
        if len(self._resolved) > MAX_RESOLVED:
            del self._resolved[next(iter(self._resolved))]
