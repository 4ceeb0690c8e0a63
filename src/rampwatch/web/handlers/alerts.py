"""Listing alerts and incidents, now or at a past time, and one incident in full."""

from collections.abc import Iterable
from datetime import datetime
from itertools import islice
from typing import Annotated, Any, Literal

from aiohttp import web
from msgspec import Meta, Struct, structs

from rampwatch.service.fleet import FleetService
from rampwatch.streams.archive.records import AuditEntry, IncidentHistory
from rampwatch.streams.messages.alerts import Alert, AlertKind, Severity
from rampwatch.streams.messages.incidents import Incident, IncidentKind
from rampwatch.streams.times import DAY_S, to_seconds
from rampwatch.web.alerts import Firing, IncidentStatus, latest_records, read_firing
from rampwatch.web.backend import BACKEND, Backend
from rampwatch.web.replies import RefusedError, json_reply
from rampwatch.web.requests import PastTime, parse_query

DEFAULT_RESOLVED = 200
# How far before a past time the ones that had ended are looked for.
PAST_ALERTS_S = DAY_S
PAST_INCIDENTS_S = 7 * DAY_S


class _Filter(Struct, forbid_unknown_fields=True):
    severity: Severity | None = None
    state: Literal["firing", "resolved"] | None = None
    since: Annotated[datetime, Meta(tz=True, description="The earliest `time`")] | None = None
    limit: Annotated[int, Meta(ge=1, le=1_000_000, description="The most to give")] | None = None
    at: PastTime | None = None

    def select(self, firing: list[Any], resolved: Iterable[Any]) -> list[Any]:
        """The firing ones that match, then the resolved ones."""
        selected = list(filter(self.matches, firing))
        firing_ids = {record.id for record in firing}
        ended = (record for record in resolved if record.id not in firing_ids and self.matches(record))
        selected += islice(ended, self.limit or DEFAULT_RESOLVED)
        return selected[: self.limit]

    def matches(self, record: Any) -> bool:
        return (
            self.severity in (None, record.severity)
            and self.state in (None, record.state)
            and (self.since is None or record.time >= self.since)
        )


class AlertFilter(_Filter):
    site: str | None = None
    kind: AlertKind | None = None

    def matches(self, record: Alert) -> bool:
        return self.site in (None, record.site) and self.kind in (None, record.kind) and super().matches(record)


class IncidentFilter(_Filter):
    group: str | None = None
    kind: IncidentKind | None = None

    def matches(self, record: Incident) -> bool:
        return self.group in (None, record.group) and self.kind in (None, record.kind) and super().matches(record)


class IncidentReport(Struct):
    """An incident as it stands, each record published of it, its alerts, and what operators did, oldest first."""

    incident: IncidentStatus
    records: list[Incident]
    alerts: list[Alert]
    actions: list[AuditEntry]


async def alerts(request: web.Request) -> web.Response:
    backend = request.app[BACKEND]
    wanted = parse_query(request, AlertFilter)
    async with backend.service(uses_archive=wanted.at is not None) as service:
        firing = await _firing(backend, service, wanted.at)
        resolved: Iterable[Alert]
        if wanted.state == "firing":
            resolved = []
        elif wanted.at is None:
            resolved = await backend.resolved.newest_first(service)
        else:
            at_s = to_seconds(wanted.at)
            resolved = _ended(await service.archive.alerts(wanted.site, at_s - PAST_ALERTS_S, at_s + 1), wanted.at)
        return json_reply(wanted.select(firing.alerts, resolved))


async def incidents(request: web.Request) -> web.Response:
    backend = request.app[BACKEND]
    wanted = parse_query(request, IncidentFilter)
    async with backend.service(uses_archive=wanted.at is not None) as service:
        firing = await _firing(backend, service, wanted.at)
        resolved: Iterable[Incident]
        if wanted.state == "firing":
            resolved = []
        elif wanted.at is None:
            is_filtered = any((wanted.group, wanted.kind, wanted.severity, wanted.since))
            resolved = await service.context.journal.ended_incidents(None if is_filtered else wanted.limit)
        else:
            at_s = to_seconds(wanted.at)
            resolved = _ended(await service.archive.incidents(at_s - PAST_INCIDENTS_S, at_s + 1), wanted.at)
        return json_reply(wanted.select(firing.incidents, resolved))


async def incident(request: web.Request) -> web.Response:
    backend = request.app[BACKEND]
    incident_id = request.match_info["id"]
    async with backend.service(uses_archive=True) as service:
        history = await service.archive.incident(incident_id) or IncidentHistory([], [], [])
        firing = await read_firing(service)
        resolved = await backend.resolved.newest_first(service)
    status = next((incident for incident in firing.incidents if incident.id == incident_id), None)
    if status is None and not history.records:
        raise RefusedError(404, "there is no such incident; /api/incidents lists them")
    status = status or IncidentStatus(*structs.astuple(history.records[-1]))
    # The archive does not yet know of the alerts that were attached since the last record.
    attached = set(status.alerts)
    recent = [alert for alert in (*resolved, *firing.alerts) if alert.id in attached]
    report = IncidentReport(status, history.records, latest_records([*history.alerts, *recent]), history.actions)
    return json_reply(report)


async def _firing(backend: Backend, service: FleetService, at: datetime | None) -> Firing:
    return (await backend.past.fleet_at(service, to_seconds(at))).firing if at else await read_firing(service)


def _ended(records: Iterable[Any], until: datetime) -> list[Any]:
    """The last to end first."""
    ended = (record for record in records if record.state == "resolved" and record.time <= until)
    return sorted(ended, key=lambda record: record.time, reverse=True)
