"""Acknowledging and shelving alerts and incidents. Each action is written to the audit log."""

from datetime import timedelta
from typing import Annotated

from aiohttp import web
from msgspec import Meta

from rampwatch.service.fleet import FleetService
from rampwatch.streams.messages.alerts import Severity
from rampwatch.streams.redis import acknowledgements
from rampwatch.streams.redis.acknowledgements import OperatorAction
from rampwatch.streams.times import DAY_S, format_duration
from rampwatch.web.alerts import AlertStatus, Firing, IncidentStatus, read_firing
from rampwatch.web.backend import BACKEND
from rampwatch.web.replies import RefusedError, json_reply
from rampwatch.web.requests import Signature, bounded_duration_s, now, parse_body

MAX_SHELVING_S = 7 * DAY_S

Status = AlertStatus | IncidentStatus


class Acknowledgement(Signature):
    """`severity` is the one that the operator saw, in case it has risen since."""

    severity: Severity | None = None


class Shelving(Acknowledgement, kw_only=True):
    """For how long to shelve, and the severity that the operator saw."""

    duration: Annotated[str, Meta(examples=["1h"])]


class Unshelving(Signature, forbid_unknown_fields=False):
    """Who ends the shelving, and why. Other fields are ignored."""


async def acknowledge(request: web.Request) -> web.Response:
    asked = await parse_body(request, Acknowledgement)

    def action(severity: Severity) -> OperatorAction:
        return OperatorAction(now(), severity, asked.who or "", asked.note or "")

    async with request.app[BACKEND].service() as service:
        firing = await read_firing(service)
        subject = _subject(request, firing)
        attached = set(subject.alerts) if isinstance(subject, IncidentStatus) else set()
        actions = {
            alert.id: action(alert.severity)
            for alert in firing.alerts
            if alert.id in attached and alert.acknowledged_at is None
        }
        detail = f"with {len(actions)} of its alerts" if actions else ""
        # Doing it again must not erase the first operator's name and note, unless there is a new note.
        if subject.acknowledged_at is None or asked.note:
            actions[subject.id] = action(asked.severity or subject.severity)
        await acknowledgements.acknowledge(service.context.redis, actions)
        return await _log_and_reply(request, service, subject, asked, "acknowledge", detail)


async def shelve(request: web.Request) -> web.Response:
    asked = await parse_body(request, Shelving)
    duration_s = bounded_duration_s("duration", asked.duration, MAX_SHELVING_S)
    until = now() + timedelta(seconds=duration_s)
    async with request.app[BACKEND].service() as service:
        subject = _subject(request, await read_firing(service))
        action = OperatorAction(until, asked.severity or subject.severity, asked.who or "", asked.note or "")
        await acknowledgements.shelve(service.context.redis, subject, action, now())
        return await _log_and_reply(request, service, subject, asked, "shelve", f"for {format_duration(duration_s)}")


async def unshelve(request: web.Request) -> web.Response:
    asked = await parse_body(request, Unshelving)
    async with request.app[BACKEND].service() as service:
        subject = _subject(request, await read_firing(service))
        await acknowledgements.unshelve(service.context.redis, subject)
        return await _log_and_reply(request, service, subject, asked, "unshelve")


def _subject(request: web.Request, firing: Firing) -> Status:
    if subject := _find(request, firing):
        return subject
    noun = "incident" if _is_for_incident(request) else "alert"
    raise RefusedError(404, f"no {noun} with that id is firing; it may just have ended")


def _find(request: web.Request, firing: Firing) -> Status | None:
    statuses = firing.incidents if _is_for_incident(request) else firing.alerts
    return next((status for status in statuses if status.id == request.match_info["id"]), None)


def _is_for_incident(request: web.Request) -> bool:
    return request.path.startswith("/api/incidents/")


async def _log_and_reply(
    request: web.Request, service: FleetService, subject: Status, asked: Signature, action: str, detail: str = ""
) -> web.Response:
    what = f"{subject.severity} {subject.kind} {'incident' if _is_for_incident(request) else 'alert'} {detail}"
    await service.archive.record_action(
        asked.who or "", action, subject.id, asked.note or "", subject.site, what.strip()
    )
    return json_reply(_find(request, await read_firing(service)) or subject)
