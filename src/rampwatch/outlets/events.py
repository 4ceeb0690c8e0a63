"""The events that outlets send: as they lie in a queue, and in words."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from hashlib import blake2s
from typing import NamedTuple

import msgspec

from rampwatch.agents.site import Site
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import Setpoint

Event = Alert | Incident | Setpoint

_TYPES: dict[str, type[Event]] = {"alert": Alert, "incident": Incident, "setpoint": Setpoint}
_KINDS = {"rif": "intense ramp", "ramp": "ramp", "forecast": "likely ramp", "data": "feed fault"}
_SITES_NAMED = 10


class QueuedEvent(NamedTuple):
    entry_id: bytes
    # "alert", "incident" or "setpoint".
    type: str
    event: Event
    # The event as it is on its topic.
    record: bytes

    @property
    def queued_at_s(self) -> float:
        return int(self.entry_id.partition(b"-")[0]) / 1000


def read_entry(entry_id: bytes, fields: Mapping[bytes, bytes]) -> QueuedEvent:
    type_name = fields[b"type"].decode()
    record = fields[b"data"]
    return QueuedEvent(entry_id, type_name, msgspec.json.decode(record, type=_TYPES[type_name]), record)


def message_id(events: Sequence[QueuedEvent]) -> str:
    """From the content, so that a receiver knows a repeat, also one from another worker or after a restart."""
    return f"msg_{blake2s(b''.join(queued.record for queued in events), digest_size=16).hexdigest()}"


def title_and_text(event: Event, sites: Mapping[str, Site]) -> tuple[str, str]:
    """Times are on the site's own clock."""
    zone = sites[event.site].zone if event.site in sites else UTC
    if isinstance(event, Setpoint):
        return f"Set-point for {event.site} ({event.reason.replace('_', ' ')})", _order_text(event, zone)
    state = event.severity.upper() if event.state == "firing" else "Over"
    what = " ".join(filter(None, (_KINDS[event.kind], event.direction)))
    text = f"{_local(event.time, zone)}. {event.message}"
    if isinstance(event, Incident):
        text += f" It began at {_local(event.start, zone)}.{_sites_text(event)}"
    return f"{state}: {what} at {event.site}", text


def _sites_text(incident: Incident) -> str:
    if incident.sites in ([], [incident.group]):
        return ""
    parts_mw = incident.contributions_mw
    sign = "" if incident.kind == "data" else "+"
    named = [f"{site} {parts_mw[site]:{sign},.0f} MW" if site in parts_mw else site for site in incident.sites]
    more = f" and {len(named) - _SITES_NAMED} more" if len(named) > _SITES_NAMED else ""
    return f" Sites: {', '.join(named[:_SITES_NAMED])}{more}."


def _order_text(setpoint: Setpoint, zone: tzinfo) -> str:
    bounds = {"at least": setpoint.export_min_mw, "at most": setpoint.export_max_mw}
    band = " and ".join(f"{word} {mw:.1f} MW" for word, mw in bounds.items() if mw is not None)
    orders = [f"Wind up to {setpoint.wind_limit_mw:.1f} MW"]
    orders += [f"{name} {power_mw:+.1f} MW" for name, power_mw in setpoint.units.items()]
    orders += [f"export {band}"] if band else []
    text = f"{', '.join(orders)}, from {_local(setpoint.valid_from, zone)} until {_local(setpoint.valid_until, zone)}."
    return text + (" Not every limit can be kept." if setpoint.status == "relaxed" else "")


def _local(time: datetime, zone: tzinfo) -> str:
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}"
