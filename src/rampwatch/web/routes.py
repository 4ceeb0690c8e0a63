"""The API in one table. The server, its access checks and the OpenAPI description are all made from it."""

from typing import Any, NamedTuple

from aiohttp.typedefs import Handler
from msgspec import Struct

from rampwatch.streams import topics
from rampwatch.web import handlers
from rampwatch.web.access import Right
from rampwatch.web.alerts import AlertFilter, AlertStatus
from rampwatch.web.events import EventFilter
from rampwatch.web.fleet import SiteSummary
from rampwatch.web.site import SiteDetail


class Route(NamedTuple):
    method: str
    path: str
    needs: Right
    handler: Handler
    summary: str
    # The type of the JSON that it returns, or the media type of anything else.
    response: Any
    # The type of its body, or the topic whose records it takes.
    body: type[Struct] | str | None = None
    query: type[Struct] | None = None


# An orchestrator must get an answer from these under any name and any load.
PROBES = ("/healthz", "/readyz")

# fmt: off
ROUTES = (
    Route("GET", "/healthz", Right.NONE, handlers.alive,
          "Whether the process is alive", dict),
    Route("GET", "/readyz", Right.NONE, handlers.ready,
          "Whether readings are being consumed, and if not, why", handlers.Readiness),
    Route("GET", "/metrics", Right.READ, handlers.metrics,
          "This worker's Prometheus metrics", "text/plain"),
    Route("POST", "/api/readings", Right.WRITE, handlers.readings,
          "Send a reading, or an array of them", handlers.Receipt, topics.GENERATION),
    Route("POST", "/api/weather", Right.WRITE, handlers.weather,
          "Send measured or forecast weather", handlers.Receipt, topics.WEATHER),
    Route("GET", "/api/sites", Right.READ, handlers.sites,
          "Every site, worst first", list[SiteSummary]),
    Route("GET", "/api/sites/{site}", Right.READ, handlers.site,
          "A site's recent power, forecast, plan and RIF", SiteDetail),
    Route("GET", "/api/sites/{site}/stats", Right.READ, handlers.statistics,
          "A site's ramps by time of day and direction", handlers.Statistics),
    Route("GET", "/api/alerts", Right.READ, handlers.alerts,
          "Firing alerts, the most urgent first, then resolved ones", list[AlertStatus], query=AlertFilter),
    Route("POST", "/api/alerts/{id}/acknowledge", Right.WRITE, handlers.acknowledge,
          "Acknowledge a firing alert", AlertStatus, handlers.Acknowledgement),
    Route("POST", "/api/alerts/{id}/shelve", Right.WRITE, handlers.shelve,
          "Shelve a firing alert, and others of its kind at that site, for a time", AlertStatus, handlers.Shelving),
    Route("POST", "/api/alerts/{id}/unshelve", Right.WRITE, handlers.unshelve,
          "End its shelving early", AlertStatus),
    Route("GET", "/api/events", Right.READ, handlers.events,
          "Alerts and set-points as server-sent events, after Last-Event-ID", "text/event-stream", query=EventFilter),
    Route("GET", "/api/session", Right.NONE, handlers.session,
          "What the caller may do", handlers.Session),
    Route("POST", "/api/session", Right.READ, handlers.sign_in,
          "Sign a browser in: trade a token for a cookie", handlers.Session),
    Route("DELETE", "/api/session", Right.NONE, handlers.sign_out,
          "Sign a browser out", dict),
)
# fmt: on
