"""The incidents of a replay, for its report."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.offline.recording import Recording
from rampwatch.reports.page import Section
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.times import DAY_S, HOUR_S, to_datetime

LISTED_INCIDENTS = 12
LISTED_SITES = 60
LEADING_SITES = 3


@dataclass(frozen=True)
class IncidentSpan:
    first: Incident
    last: Incident
    # When it was resolved, or the end of the run.
    ended: datetime
    # The message of its last firing record.
    description: str
    is_critical: bool
    hidden_mw: float


def incident_spans(recording: Recording, group: str) -> list[IncidentSpan]:
    by_id = defaultdict(list)
    still_open = [incident for incident in recording.open_incidents if incident.group == group]
    for incident in [*recording.of(Incident, group), *still_open]:
        by_id[incident.id].append(incident)
    readings = recording.readings(group) if by_id else []
    end_of_run = to_datetime(readings[-1].time_s if readings else 0)
    spans = []
    for records in by_id.values():
        last = records[-1]
        ended = last.time if last.state == "resolved" else max(last.time, end_of_run)
        description = next(record.message for record in reversed(records) if record.state == "firing")
        is_critical = any(record.severity == "critical" for record in records)
        hidden_mw = max(record.hidden_mw or 0 for record in records)
        spans.append(IncidentSpan(records[0], last, ended, description, is_critical, hidden_mw))
    return spans


def incident_findings(recording: Recording) -> list[str]:
    kinds = Counter({incident.id: incident.kind for incident in recording.incidents()}.values())
    if not kinds:
        return []
    times_s = [reading.time_s for name in recording.fleet.outermost for reading in recording.readings(name)]
    days = (max(times_s, default=0) - min(times_s, default=0)) / DAY_S
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    rate = f" That is {kinds.total() / days:.1f} a day in all." if days >= 1 else ""
    return [f"Incidents, which are what would have asked for attention: {counts}.{rate}"]


def incident_sections(group: Site, recording: Recording) -> list[Section]:
    spans = incident_spans(recording, group.name)
    largest = sorted(spans, key=lambda span: -abs(span.last.change_mw or 0))[:LISTED_INCIDENTS]
    rows = [
        {
            "Opened": f"{span.first.time.astimezone(group.zone):%Y-%m-%d %H:%M}",
            "Hours open": f"{(span.ended - span.first.time).total_seconds() / HOUR_S:.1f}",
            "Kind": " ".join(filter(None, [span.last.kind, span.last.direction])),
            "Severity": "critical" if span.is_critical else "warning",
            "MW": f"{span.last.change_mw:+,.0f}" if span.last.change_mw else f"{span.hidden_mw:,.0f} hidden",
            "Alerts": len(span.last.alerts),
            "Leading sites": ", ".join(span.last.sites[:LEADING_SITES]),
        }
        for span in sorted(largest, key=lambda span: span.first.time)
    ]
    return [Section(f"{group.name}: the largest incidents", table=pd.DataFrame(rows))] if rows else []


def sites_by_involvement(recording: Recording) -> list[str]:
    """The sites, with those first that were most often among the leading ones of an incident."""
    counts = _involvement(recording)
    return sorted(recording.fleet.sites, key=lambda name: -counts[name, "ramp"] - counts[name, "data"])


def sites_section(recording: Recording) -> Section:
    counts = _involvement(recording)
    rows = [
        {
            "Site": name,
            "Capacity, MW": f"{recording.fleet.sites[name].capacity_mw:,g}",
            "Readings": f"{len(recording.readings(name)):,}",
            "Alert episodes": f"{len({alert.id for alert in recording.alerts(name)}):,}",
            "Ramp incidents led": counts[name, "ramp"],
            "Data incidents led": counts[name, "data"],
        }
        for name in sites_by_involvement(recording)[:LISTED_SITES]
    ]
    text = f"A site leads an incident if it is among the {LEADING_SITES} that contribute most."
    return Section("The sites", text, table=pd.DataFrame(rows))


def _involvement(recording: Recording) -> Counter[tuple[str, str]]:
    last_records = {incident.id: incident for incident in recording.of(Incident)}.values()
    return Counter((site, incident.kind) for incident in last_records for site in incident.sites[:LEADING_SITES])
