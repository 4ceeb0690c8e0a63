"""The API in one table. The server, its access checks and the OpenAPI description are all made from it."""

from typing import Any, NamedTuple

from aiohttp.typedefs import Handler
from msgspec import Struct

from rampwatch.streams import topics
from rampwatch.streams.archive.records import AuditEntry, SiteHistory
from rampwatch.web.access import Right
from rampwatch.web.alerts import AlertStatus, IncidentStatus
from rampwatch.web.events import EventFilter, events
from rampwatch.web.fleet import SiteSummary
from rampwatch.web.handlers import actions, alerts, history, inputs, outages, sites, worker
from rampwatch.web.requests import Signature
from rampwatch.web.site import PlannedOutage, SiteDetail


class Route(NamedTuple):
    method: str
    path: str
    needs: Right
    handler: Handler
    summary: str
    # The type of the JSON that it returns, or the media type of anything else.
    response: Any
    # The type of its body, the topic whose records it takes, or ANY_JSON.
    body: type[Struct] | str | None = None
    query: type[Struct] | None = None

    @property
    def name(self) -> str:
        """Alerts and incidents share the handlers of their actions."""
        is_shared = self.path.startswith("/api/incidents/{id}/")
        return self.handler.__name__ + ("_incident" if is_shared else "")


ANY_JSON = "any"

# An orchestrator must get an answer from these under any name and any load.
PROBES = ("/healthz", "/readyz")

# fmt: off
ROUTES = (
    Route("GET", "/healthz", Right.NONE, worker.alive,
          "Whether the process is alive and can store what it is sent", dict),
    Route("GET", "/readyz", Right.NONE, worker.ready,
          "Whether readings are being consumed, and if not, why", worker.Readiness),
    Route("GET", "/metrics", Right.READ, worker.metrics,
          "This worker's Prometheus metrics", "text/plain"),

    Route("POST", "/api/readings", Right.WRITE, inputs.readings,
          "Send a reading, or an array of them", inputs.Receipt, topics.GENERATION),
    Route("POST", "/api/sites/{site}/readings", Right.WRITE, inputs.site_readings,
          "Send one site's readings in the shape that its source's `fields` describe", inputs.Receipt, ANY_JSON),
    Route("POST", "/api/weather", Right.WRITE, inputs.weather,
          "Send measured or forecast weather", inputs.Receipt, topics.WEATHER),

    Route("GET", "/api/sites", Right.READ, sites.sites,
          "Every site and group, worst first", list[SiteSummary], query=sites.SitesQuery),
    Route("GET", "/api/groups", Right.READ, sites.groups,
          "Each group's members", list[sites.GroupMembers]),
    Route("GET", "/api/sites/{site}", Right.READ, sites.site,
          "A site's or group's recent power, alerts, forecast, plan and RIF", SiteDetail, query=sites.SiteQuery),
    Route("GET", "/api/sites/{site}/stats", Right.READ, sites.statistics,
          "A site's or group's ramps by time of day and direction", sites.Statistics),
    Route("GET", "/api/sites/{site}/history", Right.READ, history.history,
          "A period's records as they were issued; by default the last day", SiteHistory, query=history.HistoryQuery),
    Route("GET", "/api/sites/{site}/history.csv", Right.READ, history.history_csv,
          "One kind of those records as CSV", "text/csv", query=history.HistoryCsvQuery),

    Route("GET", "/api/sites/{site}/outages", Right.READ, outages.outages,
          "A site's outages: to come, in force, and of the last two days", list[PlannedOutage]),
    Route("POST", "/api/sites/{site}/outages", Right.WRITE, outages.plan_outage,
          "Plan an outage or a derating", PlannedOutage, outages.OutageRequest),
    Route("DELETE", "/api/sites/{site}/outages/{id}", Right.WRITE, outages.cancel_outage,
          "Cancel an outage", dict, Signature),

    Route("GET", "/api/alerts", Right.READ, alerts.alerts,
          "Firing alerts, the most urgent first, then resolved ones", list[AlertStatus], query=alerts.AlertFilter),
    Route("POST", "/api/alerts/{id}/acknowledge", Right.WRITE, actions.acknowledge,
          "Acknowledge a firing alert", AlertStatus, actions.Acknowledgement),
    Route("POST", "/api/alerts/{id}/shelve", Right.WRITE, actions.shelve,
          "Shelve a firing alert, and others of its kind at that site, for a time", AlertStatus, actions.Shelving),
    Route("POST", "/api/alerts/{id}/unshelve", Right.WRITE, actions.unshelve,
          "End an alert's shelving early", AlertStatus, actions.Unshelving),

    Route("GET", "/api/incidents", Right.READ, alerts.incidents,
          "Open incidents, the most urgent first, then ended ones", list[IncidentStatus], query=alerts.IncidentFilter),
    Route("GET", "/api/incidents/{id}", Right.READ, alerts.incident,
          "An incident with its records, its alerts and what operators did", alerts.IncidentReport),
    Route("POST", "/api/incidents/{id}/acknowledge", Right.WRITE, actions.acknowledge,
          "Acknowledge an open incident and all its firing alerts", IncidentStatus, actions.Acknowledgement),
    Route("POST", "/api/incidents/{id}/shelve", Right.WRITE, actions.shelve,
          "Shelve an open incident, and others of its kind and direction there", IncidentStatus, actions.Shelving),
    Route("POST", "/api/incidents/{id}/unshelve", Right.WRITE, actions.unshelve,
          "End an incident's shelving early", IncidentStatus, actions.Unshelving),

    Route("GET", "/api/audit", Right.READ, history.audit,
          "Who did what, newest first", list[AuditEntry], query=history.AuditQuery),
    Route("GET", "/api/audit.csv", Right.READ, history.audit_csv,
          "The same as CSV", "text/csv", query=history.AuditQuery),
    Route("GET", "/api/events", Right.READ, events,
          "Alerts, incidents and set-points as server-sent events", "text/event-stream", query=EventFilter),

    Route("GET", "/api/session", Right.NONE, worker.session,
          "What the caller may do", worker.Session),
    Route("POST", "/api/session", Right.READ, worker.sign_in,
          "Sign a browser in: trade a token for a cookie", worker.Session),
    Route("DELETE", "/api/session", Right.NONE, worker.sign_out,
          "Sign a browser out", dict),
)
# fmt: on
