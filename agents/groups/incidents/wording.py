"""Incidents in an operator's words."""

from collections.abc import Sequence
from datetime import datetime

from rampwatch.agents.groups.group import Group
from rampwatch.agents.ramps.alert_text import megawatts
from rampwatch.agents.site import Site
from rampwatch.models.groups.incidents import OpenIncident
from rampwatch.models.groups.signs import MAX_DATA_SITES
from rampwatch.models.ramps.episodes import DATA, UP
from rampwatch.streams.messages.alerts import content_id
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.times import HOUR_S, to_datetime

NAMED_SITES = 3
BEGUN = "The forecast ramp has begun, and goes on as an incident of its own."
WITHDRAWN = "Withdrawn: late or revised readings do not show it."


def to_record(group: Group, incident: OpenIncident, time_s: int) -> Incident:
    """The incident as it stands at `time_s`, without the alerts that belong to it."""
    is_data = incident.kind == DATA
    return Incident(
        id=content_id(group.name, "incident", *incident[:3]),
        group=group.name,
        kind=incident.kind,  # type: ignore[arg-type]
        direction=incident.direction,  # type: ignore[arg-type]
        state="firing",
        severity="critical" if incident.critical else "warning",
        time=to_datetime(time_s),
        start=to_datetime(incident.start_s),
        change_mw=None if is_data else round(incident.size_mw, 3),
        sites=list(incident.parts_mw),
        alerts=[],
        message=_describe_faults(group, incident) if is_data else _describe_ramp(group, incident),
        contributions_mw=incident.parts_mw,
        hidden_mw=round(incident.size_mw, 3) if is_data else None,
    )


def describe_end(incident: Incident) -> str:
    if incident.kind == DATA:
        return "Usable readings are arriving again."
    move = "rise" if incident.direction == UP else "fall"
    return f"The {move} is over; at most it was {megawatts(incident.change_mw)}."


def describe_forecast(site: Site, forecast: Forecast) -> str:
    """Its lead of an hour, or the nearest to that."""
    lead = forecast.leads[min(max(1, HOUR_S // site.step_s), len(forecast.leads)) - 1]
    band = f"{lead.p05_mw:,.0f} to {lead.p95_mw:,.0f} MW"
    return f"Forecast for {_clock(site, lead.time)}: {lead.p50_mw:,.0f} MW in all, likely {band}."


def _describe_ramp(group: Group, incident: OpenIncident) -> str:
    verb = "rose" if incident.direction == UP else "fell"
    what = {"load": "Load", "net-load": "Net load"}.get(group.kind, "Power")
    size = f"{megawatts(incident.size_mw)} since {_clock(group, to_datetime(incident.start_s))}"
    share = f"{100 * abs(incident.size_mw) / group.capacity_mw:.0f} %"
    parts = [f"{site} ({megawatts(part_mw)})" for site, part_mw in incident.parts_mw.items()]
    if incident.is_whole_group:
        where = f" Led by {_listed(parts[:NAMED_SITES])}." if parts else ""
        return f"{what} {verb} {size}, {share} of capacity.{where}"
    # A subtracted site moves against its group.
    subject = f"{_listed(list(incident.parts_mw))} alone {'raised' if incident.direction == UP else 'lowered'}"
    return f"{subject} {what.lower()} by {size}, {share} of the group's capacity."


def _describe_faults(group: Group, incident: OpenIncident) -> str:
    since = _clock(group, to_datetime(incident.start_s))
    consequence = " The group's ramps are unknown." if incident.critical else ""
    sites = _listed(list(incident.parts_mw))
    hidden = megawatts(incident.size_mw)
    return f"No usable readings from {sites}, which hides {hidden}. It began at {since}.{consequence}"


def _listed(names: Sequence[str]) -> str:
    if len(names) > NAMED_SITES + 1:
        names = [*names[:NAMED_SITES], f"{len(names) - NAMED_SITES}{' or' * (len(names) >= MAX_DATA_SITES)} more sites"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _clock(site: Site, time: datetime) -> str:
    return f"{time.astimezone(site.zone):%H:%M %Z}"
