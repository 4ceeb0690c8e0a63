"""What a receiver gets: the topic's record, or a chat message in which every name stays plain text."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from rampwatch.agents.site import Site
from rampwatch.outlets.events import Event, QueuedEvent, title_and_text
from rampwatch.streams.messages.setpoints import Setpoint

SLACK_MAX_CHARACTERS = 3000
# With twenty events, a card then stays under Teams' 28 kB.
TEAMS_MAX_CHARACTERS = 800


def as_json(queued: QueuedEvent) -> bytes:
    """The envelope of Standard Webhooks around the record, byte for byte."""
    time = queued.event.issued_at if isinstance(queued.event, Setpoint) else queued.event.time
    return msgspec.json.encode({"type": queued.type, "timestamp": time, "data": msgspec.Raw(queued.record)})


def as_slack(event: Event, sites: Mapping[str, Site]) -> bytes:
    title, text = title_and_text(event, sites)
    # Slack reads <...> as a link or a mention even in the notification's text, unless these three are escaped.
    notification = html.escape(f"{title}\n{text}", quote=False)
    blocks = [
        {"type": "section", "text": {"type": "plain_text", "text": line[:SLACK_MAX_CHARACTERS], "emoji": False}}
        for line in (title, text)
    ]
    return msgspec.json.encode({"text": notification, "mrkdwn": False, "blocks": blocks})


def as_teams(events: Sequence[Event], sites: Mapping[str, Site]) -> bytes:
    """An Adaptive Card. A TextRun, unlike a TextBlock, is not read as Markdown."""
    runs: list[dict[str, Any]] = []
    for event in events:
        title, text = title_and_text(event, sites)
        heading = {"text": title, "weight": "Bolder"}
        if not isinstance(event, Setpoint) and event.state == "firing":
            heading["color"] = "Attention" if event.severity == "critical" else "Warning"
        runs += [heading, {"text": text[:TEAMS_MAX_CHARACTERS]}]
    lines = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun"} | run]} for run in runs]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": lines}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return msgspec.json.encode({"type": "message", "attachments": [attachment]})
