"""What a receiver gets: the topic's record, or a chat message in which every name stays plain text."""

import html
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.setpoints import Setpoint

Event = Alert | Setpoint

_KINDS = {"rif": "intense ramp", "ramp": "ramp", "forecast": "likely ramp", "data": "feed fault"}


def as_json(event: Event, record: bytes) -> bytes:
    """The envelope of Standard Webhooks around the record, byte for byte."""
    kind, time = ("alert", event.time) if isinstance(event, Alert) else ("setpoint", event.issued_at)
    return msgspec.json.encode({"type": kind, "timestamp": time, "data": msgspec.Raw(record)})


def as_slack(event: Event, zone: ZoneInfo) -> bytes:
    title, text = _title_and_text(event, zone)
    # Slack reads <...> as a link or a mention even in the notification's text, unless these three are escaped.
    notification = html.escape(f"{title}\n{text}", quote=False)
    blocks = [
        {"type": "section", "text": {"type": "plain_text", "text": line[:3000], "emoji": False}}
        for line in (title, text)
    ]
    return msgspec.json.encode({"text": notification, "mrkdwn": False, "blocks": blocks})


def as_teams(event: Event, zone: ZoneInfo) -> bytes:
    """An Adaptive Card. A TextRun, unlike a TextBlock, is not read as Markdown."""
    title, text = _title_and_text(event, zone)
    heading: dict[str, Any] = {"text": title, "weight": "Bolder"}
    if isinstance(event, Alert) and event.state == "firing":
        heading["color"] = "Attention" if event.severity == "critical" else "Warning"
    lines = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun"} | run]} for run in (heading, {"text": text})]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": lines}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return msgspec.json.encode({"type": "message", "attachments": [attachment]})


def _title_and_text(event: Event, zone: ZoneInfo) -> tuple[str, str]:
    def local(time: datetime) -> str:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}"

    if isinstance(event, Alert):
        state = event.severity.upper() if event.state == "firing" else "Over"
        what = " ".join(filter(None, (_KINDS[event.kind], event.direction)))
        return f"{state}: {what} at {event.site}", f"{local(event.time)}. {event.message}"
    units = "".join(f", {name} {power_mw:+.1f} MW" for name, power_mw in event.units.items())
    text = f"Wind up to {event.wind_limit_mw:.1f} MW{units}, from {local(event.valid_from)}"
    text += f" until {local(event.valid_until)}."
    if event.status == "relaxed":
        text += " Not every limit can be kept."
    return f"Set-point for {event.site} ({event.reason.replace('_', ' ')})", text
