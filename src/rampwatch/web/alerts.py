"""The fleet's alerts as operators see them: each episode once, with what has been done about it."""

import asyncio
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, structs

from rampwatch.service.fleet import FleetService
from rampwatch.streams.messages.alerts import Alert, AlertKind, Severity
from rampwatch.streams.redis.acknowledgements import OperatorActions, read_actions
from rampwatch.streams.redis.events import BEFORE_ALL, page_after

DEFAULT_RESOLVED = 200
MAX_RESOLVED = 10_000


class AlertStatus(Alert):
    """An episode's latest record, and whether an operator has acknowledged or shelved it."""

    acknowledged_at: datetime | None = None
    shelved_until: datetime | None = None


class AlertFilter(Struct, forbid_unknown_fields=True):
    site: str | None = None
    kind: AlertKind | None = None
    severity: Severity | None = None
    state: Literal["firing", "resolved"] | None = None
    since: Annotated[datetime, Meta(tz=True, description="The earliest `time`")] | None = None
    limit: Annotated[int, Meta(ge=1, le=1_000_000, description="The most alerts to give")] | None = None

    def matches(self, alert: Alert) -> bool:
        return (
            self.site in (None, alert.site)
            and self.kind in (None, alert.kind)
            and self.severity in (None, alert.severity)
            and self.state in (None, alert.state)
            and (self.since is None or alert.time >= self.since)
        )


def alert_status(alert: Alert, actions: OperatorActions, now: datetime) -> AlertStatus:
    shown = AlertStatus(*structs.astuple(alert))
    if action := actions.acknowledgement(alert):
        shown.acknowledged_at = action.time
    if action := actions.shelving(alert, now):
        shown.shelved_until = action.time
    return shown


async def firing_alerts(service: FleetService) -> list[AlertStatus]:
    """The most urgent first: critical before warning, new before acknowledged, then the latest. Shelved ones last."""
    firing = await service.context.journal.firing()
    actions = await read_actions(service.context.redis)
    now = datetime.now(UTC)
    return sorted(
        (alert_status(alert, actions, now) for alert in firing if alert.site in service.settings.series),
        key=_most_urgent_first,
    )


def _most_urgent_first(alert: AlertStatus) -> tuple[bool, bool, bool, float, str]:
    is_shelved = alert.shelved_until is not None
    is_acknowledged = alert.acknowledged_at is not None
    return is_shelved, alert.severity != "critical", is_acknowledged, -alert.time.timestamp(), alert.id


class AlertList:
    """Remembers the resolved episodes, so that a request reads only the journal's newest entries."""

    def __init__(self) -> None:
        self._resolved: dict[str, Alert] = {}
        self._last_id = BEFORE_ALL
        self._lock = asyncio.Lock()

    async def matching(self, service: FleetService, wanted: AlertFilter) -> list[Alert]:
        """The firing ones, then the resolved ones from the last to end."""
        firing = await firing_alerts(service)
        alerts: list[Alert] = [alert for alert in firing if wanted.matches(alert)]
        if wanted.state != "firing":
            await self._read_new_events(service)
            listed = {alert.id for alert in firing}
            over = (alert for alert in reversed(self._resolved.values()) if alert.id not in listed)
            alerts += islice(filter(wanted.matches, over), wanted.limit or DEFAULT_RESOLVED)
        return alerts[: wanted.limit]

    async def _read_new_events(self, service: FleetService) -> None:
        async with self._lock:
            while events := (await page_after(service.context.redis, self._last_id)).events:
                for event in events:
                    if event.type == "alert":
                        self._remember(msgspec.json.decode(event.data, type=Alert))
                self._last_id = events[-1].id

    def _remember(self, alert: Alert) -> None:
        self._resolved.pop(alert.id, None)
        if alert.state == "resolved":
            self._resolved[alert.id] = alert
        if len(self._resolved) > MAX_RESOLVED:
            del self._resolved[next(iter(self._resolved))]
