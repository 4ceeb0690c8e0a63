"""The Prometheus metrics. A value that is unknown, stale or another worker's is absent, never zero."""

import asyncio
import collections
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, get_args

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.streams.messages.alerts import Alert, AlertKind, Severity
from rampwatch.streams.messages.forecasts import StoredForecastView
from rampwatch.streams.messages.groups import GroupView
from rampwatch.streams.messages.incidents import Incident, IncidentKind, IncidentsView
from rampwatch.streams.messages.ramps import RampsView
from rampwatch.streams.messages.readings import Rejected
from rampwatch.streams.messages.setpoints import ControlView
from rampwatch.streams.times import HOUR_S, format_duration

prometheus_client.disable_created_metrics()

WATTS_PER_MW = 1e6
JOULES_PER_MWH = 3.6e9
CONTRIBUTORS = 10
_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)

# Gives each site of an agent, its view, and whether a record has come for it lately.
SiteViews = Callable[[], Iterable[tuple[str, Any, bool]]]
Sample = tuple[str, tuple[str, ...], float | None]

# Name without its prefix: (help, labels after `site`). Names ending in _total are counters.
_SITE_FAMILIES = {
    "readings_total": ("Readings accepted; a repeat or revision is not counted again.", ()),
    "last_reading_timestamp_seconds": ("Time of the newest reading.", ()),
    "capacity_watts": ("Installed capacity.", ()),
    "power_watts": ("Power of the newest reading.", ()),
    "ramp_watts": ("Change of power over the interval that ends at the newest reading.", ("interval",)),
    "ramp_intensity_ratio": ("RIF of that ramp: its size over the year's largest at this time of day.", ("interval",)),
    "reserve_watts": ("Reserve for the next step.", ("direction",)),
    "alerts_total": ("Alerts raised or made more severe.", ("kind", "severity")),
    "alerts_firing": ("Alert episodes that are open now.", ("kind", "severity", "direction", "reason")),
    "site_info": ("1 for its role: alone, member, subgroup or outermost.", ("role",)),
    "coverage_ratio": ("A group's share of capacity that has a believed reading.", ()),
    "contribution_watts": ("Change over the window at the group's sites that moved most.", ("member",)),
    "incidents_total": ("Incidents opened or made more severe.", ("kind", "severity")),
    "incidents_firing": ("Incidents that are open now.", ("kind", "severity", "direction")),
    "incident_change_watts": (
        "The furthest that an open incident has moved, or is forecast to.",
        ("kind", "direction"),
    ),
    "forecast_watts": ("Forecast power, by steps ahead and percentile.", ("lead", "percentile")),
    "ramp_probability_ratio": ("Chance that power has ramped by this many steps ahead.", ("lead", "direction")),
    "forecast_origin": ("1 for the model that gave the newest forecast: mgmn, or a fallback.", ("origin",)),
    "forecast_skill_ratio": ("One minus recent pinball loss over the fallback's.", ()),
    "forecast_coverage_ratio": ("Recent share of outcomes inside the 90 % band.", ()),
    "skipped_total": ("Readings that got no output because the agent was behind.", ("agent",)),
    "setpoint_watts": ("The newest set-point: the wind limit, the export band, and each unit's output.", ("unit",)),
    "setpoint_status": ("1 for the mode and status of the newest set-point.", ("mode", "status")),
    "setpoint_expiry_timestamp_seconds": ("When the newest set-point stops holding.", ()),
    "storage_energy_joules": ("Energy in each store.", ("unit",)),
    "plans_total": ("Plans made, by the solver or by the reactive limiter in its place.", ("mode",)),
}

# `increase()` cannot see the step from no series to 1, so the counters that rules and panels read start at 0.
_ALERT_CLASSES = list(product(get_args(AlertKind), get_args(Severity)))
_INCIDENT_CLASSES = list(product(get_args(IncidentKind), get_args(Severity)))
_AGENTS_OF = dict.fromkeys(get_args(AlertKind), ("ramps", "groups")) | {"forecast": ("forecast",)}
_REJECTION_REASONS = (
    *(
        "bad_field",
        "bad_time",
        "bad_value",
        "failed",
        "future",
        "lost",
        "missing_field",
        "not_finite",
        "not_json",
        "not_utf8",
    ),
    *("oversized", "too_late", "unknown_site", "wrong_type"),
)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self._views: dict[str, SiteViews] = {}
        self._firing: dict[str, Alert] = {}
        self._raised: collections.Counter[tuple[str, str, str]] = collections.Counter()
        self._incidents: collections.Counter[tuple[str, str, str]] = collections.Counter()
        self._fleet = Fleet({})
        self._is_ready: Callable[[], bool] | None = None
        self._configured_sites: int | None = None
        shared: Any = {"namespace": "rampwatch", "registry": self.registry}
        self._rejected = Counter("rejected", "Records that could not be used.", ["reason"], **shared)
        self._failures = Counter("failures", "Forecasts, trainings or solves that threw or hung.", ["agent"], **shared)
        self._lag = Gauge("lag_messages", "Messages waiting for the agent.", ["agent"], **shared)
        self.webhook_posts = Counter(
            "webhook_posts", "Events delivered or dropped, and attempts that failed.", ["webhook", "outcome"], **shared
        )
        self.webhook_backlog = Gauge("webhook_backlog_messages", "Events waiting to be posted.", ["webhook"], **shared)
        self.outstation_connections = Gauge("outstation_connections", "Masters connected.", ["protocol"], **shared)
        self.archive_backlog_bytes = Gauge("archive_backlog_bytes", "What waits in Redis to be archived.", **shared)
        self.archive_backlog_age_s = Gauge("archive_backlog_age_seconds", "How long the oldest has waited.", **shared)
        shared |= {"labelnames": ["site", "feed"]}
        self._feed_up = Gauge("feed_up", "1 if the last poll of the feed succeeded.", **shared)
        self._feed_success = Gauge("feed_last_success_timestamp_seconds", "When a poll last succeeded.", **shared)
        self._feed_failures = Counter("feed_failures", "Polls that failed.", **shared)
        shared |= {"labelnames": ["agent"], "buckets": _BUCKETS_S}
        self._batch = Histogram("batch_duration_seconds", "Time to compute, commit and publish a batch.", **shared)
        self._latency = Histogram("latency_seconds", "From sending a batch's oldest message to its outputs.", **shared)
        for reason in _REJECTION_REASONS:
            self._rejected.labels(reason)

    def watch(self, agent: str, views: SiteViews) -> None:
        self._views[agent] = views
        for metric in (self._failures, self._batch, self._latency):
            metric.labels(agent)

    def watch_worker(self, is_ready: Callable[[], bool], configured_sites: int) -> None:
        self._is_ready = is_ready
        self._configured_sites = configured_sites

    def watch_fleet(self, fleet: Fleet) -> None:
        self._fleet = fleet

    def count(self, outputs: Iterable[object]) -> None:
        for output in outputs:
            if type(output) is Alert:
                self._count_alert(output)
            elif type(output) is Incident and output.state == "firing":
                self._incidents[output.group, output.kind, output.severity] += 1
            elif type(output) is Rejected:
                self._rejected.labels(output.reason).inc()

    def recall(self, agent: str, firing: Iterable[Alert]) -> None:
        """Replace the agent's firing alerts with those in the journal."""
        self._firing = {id_: alert for id_, alert in self._firing.items() if self._fleet.agent_of(alert) != agent}
        self._firing |= {alert.id: alert for alert in firing if self._fleet.agent_of(alert) == agent}

    def count_failure(self, agent: str) -> None:
        self._failures.labels(agent).inc()

    def count_poll(self, site: str, feed: str, succeeded: bool) -> None:
        self._feed_up.labels(site, feed).set(succeeded)
        self._feed_failures.labels(site, feed).inc(not succeeded)
        if succeeded:
            self._feed_success.labels(site, feed).set_to_current_time()

    def forget_feeds(self) -> None:
        """Drop the feeds' gauges, since another worker polls them now."""
        self._feed_up.clear()
        self._feed_success.clear()

    def set_lag(self, agent: str, messages: int) -> None:
        self._lag.labels(agent).set(messages)

    def time_batch(self, agent: str, duration_s: float, latency_s: float) -> None:
        self._batch.labels(agent).observe(duration_s)
        self._latency.labels(agent).observe(max(latency_s, duration_s))

    def text(self) -> bytes:
        return self._render(self._snapshot())

    async def scrape(self) -> bytes:
        """The same text, written off the event loop: a large fleet's would hold up alerts."""
        return await asyncio.to_thread(self._render, self._snapshot())

    def _snapshot(self) -> "_Snapshot":
        views = {agent: list(site_views()) for agent, site_views in self._views.items()}
        ready = self._is_ready() if self._is_ready else None
        return _Snapshot(
            views,
            list(self._firing.values()),
            self._raised.copy(),
            self._incidents.copy(),
            self._fleet,
            ready,
            self._configured_sites,
        )

    def _render(self, snapshot: "_Snapshot") -> bytes:
        return generate_latest(snapshot) + generate_latest(self.registry)

    def _count_alert(self, alert: Alert) -> None:
        if alert.state == "resolved":
            self._firing.pop(alert.id, None)
            return
        known = self._firing.get(alert.id)
        self._firing[alert.id] = alert
        if known is None or known.severity != alert.severity:
            self._raised[alert.site, alert.kind, alert.severity] += 1


@dataclass(frozen=True)
class _Snapshot(Collector):
    """The sites that this worker owns, at one moment."""

    views: dict[str, list[tuple[str, Any, bool]]]
    firing: list[Alert]
    raised: collections.Counter[tuple[str, str, str]]
    incidents: collections.Counter[tuple[str, str, str]]
    fleet: Fleet
    ready: bool | None
    configured_sites: int | None

    def collect(self) -> Iterator[Metric]:
        families = {name: _family(name, *described) for name, described in _SITE_FAMILIES.items()}
        for site, (name, labels, value) in self._samples():
            if value is not None:
                families[name].add_metric((site, *labels), value)
        yield from families.values()
        yield GaugeMetricFamily("rampwatch_ready", "1 while the worker is consuming, as /readyz says.", self.ready)
        yield GaugeMetricFamily("rampwatch_configured_sites", "Sites in the settings.", self.configured_sites)
        owned = GaugeMetricFamily("rampwatch_owned_sites", "Sites that this worker's agent serves.", labels=["agent"])
        for agent, views in self.views.items():
            owned.add_metric([agent], len(views))
        yield owned

    def _samples(self) -> Iterator[tuple[str, Sample]]:
        firing: dict[tuple[str, str], collections.Counter[tuple[str, ...]]] = collections.defaultdict(
            collections.Counter
        )
        for alert in self.firing:
            labels = alert.kind, alert.severity, alert.direction or "", alert.reason or ""
            firing[self.fleet.agent_of(alert), alert.site][labels] += 1
        for agent, views in self.views.items():
            classes = [(kind, severity) for kind, severity in _ALERT_CLASSES if agent in _AGENTS_OF[kind]]
            for site, view, is_fresh in views:
                yield from ((site, sample) for sample in _SAMPLES[agent](view, is_fresh))
                yield from ((site, ("alerts_total", labels, self.raised[site, *labels])) for labels in classes)
                yield from ((site, ("alerts_firing", *counted)) for counted in firing[agent, site].items())
                if agent in ("ramps", "groups"):
                    yield site, ("site_info", (self._role(site),), 1)
                elif agent == "incidents":
                    yield from (
                        (site, ("incidents_total", pair, self.incidents[site, *pair])) for pair in _INCIDENT_CLASSES
                    )

    def _role(self, name: str) -> str:
        is_inside = self.fleet.outermost_of(name) not in ((), (name,))
        if name in self.fleet.groups:
            return "subgroup" if is_inside else "outermost"
        return "member" if is_inside else "alone"


def _family(name: str, description: str, labels: tuple[str, ...]) -> CounterMetricFamily | GaugeMetricFamily:
    family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return family(f"rampwatch_{name}", description, labels=("site", *labels))


def _watts(megawatts: float | None) -> float | None:
    return None if megawatts is None else round(megawatts * WATTS_PER_MW, 3)


def _ramps_samples(view: RampsView, is_fresh: bool) -> Iterator[Sample]:
    yield "readings_total", (), view.readings
    yield "last_reading_timestamp_seconds", (), view.last_time.timestamp() if view.last_time else None
    yield "capacity_watts", (), _watts(view.capacity_mw)
    if view.stale or not is_fresh:
        return
    yield "power_watts", (), _watts(view.power_mw)
    yield "reserve_watts", ("up",), _watts(view.reserve_up_mw)
    yield "reserve_watts", ("down",), _watts(view.reserve_down_mw)
    for ramp in view.ramps:
        yield "ramp_watts", (format_duration(ramp.interval_s),), _watts(ramp.change_mw)
        yield "ramp_intensity_ratio", (format_duration(ramp.interval_s),), ramp.rif


def _group_samples(view: GroupView, is_fresh: bool) -> Iterator[Sample]:
    yield from _ramps_samples(view, is_fresh)
    if view.stale or not is_fresh:
        return
    yield "coverage_ratio", (), view.coverage
    for member, change_mw in islice(view.contributions_mw.items(), CONTRIBUTORS):
        yield "contribution_watts", (member,), _watts(change_mw)


def _incident_samples(view: IncidentsView, is_fresh: bool) -> Iterator[Sample]:
    classes = collections.Counter((one.kind, one.severity, one.direction or "") for one in view.incidents)
    for labels, count in classes.items():
        yield "incidents_firing", labels, count
    changes_mw = {(one.kind, one.direction or ""): one.change_mw for one in view.incidents}
    for kind_and_direction, change_mw in changes_mw.items():
        yield "incident_change_watts", kind_and_direction, _watts(change_mw)


def _forecast_samples(stored: StoredForecastView, is_fresh: bool) -> Iterator[Sample]:
    view = stored.unpacked()
    yield "skipped_total", ("forecast",), view.skipped
    if view.forecast is None or not is_fresh:
        return
    yield "forecast_origin", (view.forecast.origin,), 1
    yield "forecast_skill_ratio", (), view.skill
    yield "forecast_coverage_ratio", (), view.coverage
    for lead in view.forecast.leads:
        # The next step, the next hour and the horizon: every lead would be hundreds of series a site.
        if (
            lead.lead in (1, len(view.forecast.leads))
            or (lead.time - view.forecast.issued_at).total_seconds() == HOUR_S
        ):
            for percentile, power_mw in (("5", lead.p05_mw), ("50", lead.p50_mw), ("95", lead.p95_mw)):
                yield "forecast_watts", (str(lead.lead), percentile), _watts(power_mw)
            yield "ramp_probability_ratio", (str(lead.lead), "up"), lead.prob_up
            yield "ramp_probability_ratio", (str(lead.lead), "down"), lead.prob_down


def _control_samples(view: ControlView, is_fresh: bool) -> Iterator[Sample]:
    yield "skipped_total", ("control",), view.skipped
    yield "plans_total", ("plan",), view.solves
    yield "plans_total", ("reactive",), view.fallbacks
    if (setpoint := view.setpoint) is None:
        return
    yield "setpoint_expiry_timestamp_seconds", (), setpoint.valid_until.timestamp()
    if not is_fresh:
        return
    yield "setpoint_status", (setpoint.mode, setpoint.status), 1
    band_mw = {"export_min": setpoint.export_min_mw, "export_max": setpoint.export_max_mw}
    for unit, power_mw in {"wind": setpoint.wind_limit_mw, **band_mw, **setpoint.units}.items():
        yield "setpoint_watts", (unit,), _watts(power_mw)
    for unit, energy_mwh in view.energy_mwh.items():
        yield "storage_energy_joules", (unit,), energy_mwh * JOULES_PER_MWH


_SAMPLES: dict[str, Callable[[Any, bool], Iterator[Sample]]] = {
    "ramps": _ramps_samples,
    "groups": _group_samples,
    "incidents": _incident_samples,
    "forecast": _forecast_samples,
    "control": _control_samples,
}
