"""The report of a replay: for each group and site, everything on one time axis."""

from collections import Counter
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from rampwatch.agents.site import Site
from rampwatch.offline.recording import Recording
from rampwatch.reports.page import BAND, BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Section, label, write_page
from rampwatch.reports.replay_incidents import (
    incident_findings,
    incident_sections,
    incident_spans,
    sites_by_involvement,
    sites_section,
)
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import DAY_S, HOUR_S, format_duration

# A page with more would take a browser too long. The files beside it hold everything.
MAX_SITES = 12
SITES_BESIDE_GROUPS = 4
MAX_STEPS = 40_000
LISTED_ALERTS = 12
# A longer run opens on the days around its largest ramp, and can be zoomed out.
OPENING_STEPS = 400


def write_report(path: Path, recording: Recording) -> None:
    fleet = recording.fleet
    findings = [*_findings(recording), *incident_findings(recording)]
    groups = sorted(fleet.groups, key=lambda name: name not in fleet.outermost)
    sites = sites_by_involvement(recording) if groups else list(fleet.sites)
    shown = [*groups[:MAX_SITES], *sites[: SITES_BESIDE_GROUPS if groups else MAX_SITES]]
    sections = [section for name in shown for section in _site_sections(fleet.series[name], recording)]
    if groups:
        sections.append(sites_section(recording))
    if len(shown) < len(fleet.series):
        choice = "the groups and the sites most often in an incident" if groups else "the first sites"
        findings.append(f"{len(shown)} of {len(fleet.series)} series are drawn: {choice}. The files hold them all.")
    subject = sites[0] if len(fleet.series) == 1 else f"{len(sites)} sites"
    write_page(path, f"Replay of {subject}", findings, sections)


def _findings(recording: Recording) -> list[str]:
    counts = recording.summary()
    findings = [
        f"{counts['readings']:,} readings gave {counts['ramps']:,} ramps, {counts['forecasts']:,} forecasts and "
        f"{counts['setpoints']:,} set-points; {counts['rejected']:,} were rejected."
    ]
    site_days = sum(len(recording.readings(name)) * site.step_s for name, site in recording.fleet.sites.items()) / DAY_S
    if episodes := Counter({alert.id: alert.kind for alert in recording.alerts()}.values()):
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in episodes.most_common())
        of_sites = {alert.id for alert in recording.of(Alert) if alert.site in recording.fleet.sites}
        rate = f" That is {len(of_sites) / site_days:.1f} a day for a site." if site_days >= 1 else ""
        findings.append(f"Alert episodes: {kinds}.{rate}")
    return findings


def _site_sections(site: Site, recording: Recording) -> list[Section]:
    readings = recording.readings(site.name)[-MAX_STEPS:]
    if not readings:
        return []
    times = pd.to_datetime([reading.time_s for reading in readings], unit="s", utc=True)
    power_mw = pd.Series(
        [None if r.fault in ("out_of_range", "low_coverage") else r.power_mw for r in readings], times, dtype=float
    )
    power_mw = _with_breaks(power_mw.groupby(level=0).last(), site)
    alerts = [alert for alert in recording.alerts(site.name) if alert.state == "firing" and alert.time >= times[0]]
    figure = _figure(site, recording, power_mw, alerts)
    text = f"Times are in {site.timezone}. Drag to zoom in; double-click to see the whole run."
    if len(readings) == MAX_STEPS:
        text += f" The last {MAX_STEPS:,} readings are drawn."
    sections = [Section(site.name, text, figure)]
    if site.name in recording.fleet.groups and site.name in recording.fleet.outermost:
        sections += incident_sections(site, recording)
    elif alerts:
        sections.append(Section(f"{site.name}: the largest alerts", table=_alert_table(site, alerts)))
    return sections


def _with_breaks(series: pd.Series, site: Site) -> pd.Series:
    """An empty point after each run of readings, so that no line crosses a gap."""
    return series.reindex(series.index.union(series.index[:-1] + pd.Timedelta(seconds=site.step_s)))


def _local(times: object, site: Site) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_convert(site.zone).tz_localize(None)


def _figure(site: Site, recording: Recording, power_mw: pd.Series, alerts: list[Alert]) -> go.Figure:
    since = power_mw.index[0]
    setpoints = [setpoint for setpoint in recording.of(Setpoint, site.name) if setpoint.valid_from >= since]
    ramps = recording.ramps_table(site.name)
    ramps = ramps[(ramps["interval"] == format_duration(site.step_s)) & (ramps["time"] >= since)].set_index("time")
    titles = ["Power, MW", "Alerts", "Ramp, MW", "RIF", "Set-points, MW"][: 5 if setpoints else 4]
    heights = [3, 1.5, 1.3, 1.1, 1.8][: len(titles)]
    figure = make_subplots(rows=len(titles), cols=1, shared_xaxes=True, vertical_spacing=0.025, row_heights=heights)

    _add_band(figure, site, [forecast for forecast in recording.of(Forecast, site.name) if forecast.issued_at >= since])
    figure.add_scatter(x=_local(power_mw.index, site), y=power_mw, name="Power", mode="lines", line_color=INK)
    _add_alerts(figure, site, alerts)
    _add_incidents(figure, site, recording, since)
    for row, name in ((3, "change_mw"), (4, "rif")):
        values = _with_breaks(ramps[name].groupby(level=0).last(), site)
        style = {"mode": "lines", "line": {"color": GREY, "width": 1}, "showlegend": False}
        figure.add_scatter(x=_local(values.index, site), y=values, name=titles[row - 1], row=row, col=1, **style)
    figure.add_hline(site.rif_warning, line={"color": ORANGE, "dash": "dot", "width": 1}, row=4, col=1)
    figure.update_yaxes(rangemode="tozero", row=4, col=1)
    if setpoints:
        _add_setpoints(figure, site, setpoints)

    for row, title in enumerate(titles, start=1):
        figure.update_yaxes(title_text=title, row=row, col=1)
    if len(ramps) > OPENING_STEPS:
        half = pd.Timedelta(seconds=site.step_s * OPENING_STEPS / 2)
        middle = min(max(ramps["change_mw"].abs().idxmax(), since + half), power_mw.index[-1] - half)
        figure.update_xaxes(range=list(_local([middle - half, middle + half], site)))
    return figure.update_layout(height=100 + round(90 * sum(heights)))


def _add_band(figure: go.Figure, site: Site, forecasts: list[Forecast]) -> None:
    if not forecasts:
        return
    steps = min(max(1, HOUR_S // site.step_s), len(forecasts[0].leads))
    leads = [forecast.leads[steps - 1] for forecast in forecasts]
    times = _local([lead.time for lead in leads], site)
    ahead = format_duration(steps * site.step_s)
    edge = {"x": times, "mode": "lines", "line_width": 0, "legendgroup": "band", "name": f"90 % band, {ahead} ahead"}
    figure.add_scatter(y=[lead.p05_mw for lead in leads], showlegend=False, **edge)
    figure.add_scatter(y=[lead.p95_mw for lead in leads], fill="tonexty", fillcolor=BAND, **edge)
    median_mw = [lead.p50_mw for lead in leads]
    figure.add_scatter(x=times, y=median_mw, name="Median forecast", mode="lines", line={"color": BLUE, "width": 1})


def _add_alerts(figure: go.Figure, site: Site, alerts: list[Alert]) -> None:
    for severity, colour, size in (("warning", ORANGE, 8), ("critical", RED, 12)):
        chosen = [alert for alert in alerts if alert.severity == severity]
        symbols = [f"triangle-{alert.direction}" if alert.direction else "x" for alert in chosen]
        figure.add_scatter(
            x=_local([alert.time for alert in chosen], site),
            y=[alert.kind for alert in chosen],
            hovertext=[label(alert.message) for alert in chosen],
            name=severity.capitalize(),
            mode="markers",
            marker={"color": colour, "size": size, "symbol": symbols},
            row=2,
            col=1,
        )


def _add_incidents(figure: go.Figure, site: Site, recording: Recording, since: pd.Timestamp) -> None:
    """A bar for as long as each was open."""
    spans = [span for span in incident_spans(recording, site.name) if span.ended >= since]
    for severity, colour in (("warning", ORANGE), ("critical", RED)):
        if chosen := [span for span in spans if span.is_critical == (severity == "critical")]:
            figure.add_scatter(
                x=_local([time for span in chosen for time in (span.first.time, span.ended, None)], site),
                y=[f"{span.last.kind} incident" for span in chosen for _ in range(3)],
                hovertext=[label(span.description) for span in chosen for _ in range(3)],
                name=f"{severity.capitalize()} incident",
                mode="lines",
                line={"color": colour, "width": 7},
                row=2,
                col=1,
            )


def _add_setpoints(figure: go.Figure, site: Site, setpoints: list[Setpoint]) -> None:
    times = _local([setpoint.valid_from for setpoint in setpoints], site)
    series = {"Wind limit": [setpoint.wind_limit_mw for setpoint in setpoints]}
    series |= {label(unit): [setpoint.units[unit] for setpoint in setpoints] for unit in setpoints[0].units}
    for position, (name, values_mw) in enumerate(series.items()):
        line = {"shape": "hv", "color": (GREEN, PURPLE)[position] if position < 2 else None}
        figure.add_scatter(x=times, y=values_mw, name=name, mode="lines", line=line, row=5, col=1)
    for bound in ("export_min_mw", "export_max_mw"):
        figure.add_scatter(
            x=times,
            y=[getattr(setpoint, bound) for setpoint in setpoints],
            name="Export band",
            legendgroup="export",
            showlegend=bound == "export_min_mw",
            mode="lines",
            line={"shape": "hv", "color": BLUE, "dash": "dot"},
            row=5,
            col=1,
        )


def _alert_table(site: Site, alerts: list[Alert]) -> pd.DataFrame:
    latest = {alert.id: alert for alert in alerts}.values()
    largest = sorted(sorted(latest, key=lambda a: -abs(a.change_mw or 0))[:LISTED_ALERTS], key=lambda a: a.time)
    rows = [(f"{a.time.astimezone(site.zone):%Y-%m-%d %H:%M}", a.kind, a.severity, a.message) for a in largest]
    return pd.DataFrame(rows, columns=["Time", "Kind", "Severity", "What happened"])
