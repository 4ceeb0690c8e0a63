"""The part of a simulation's report that sets the model beside the measurements."""

import calendar

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE, DEFAULT_SPAN_KM, Climate
from rampwatch.models.fleet.fit import Fit
from rampwatch.models.fleet.holdout import RAMP_HOURS, mean_by_lag
from rampwatch.reports.page import BLUE, GREEN, INK, ORANGE, PURPLE, RED, SKY, Section

LAGS = {"speeds": BLUE, "1 h ramps": ORANGE, "2 h ramps": GREEN, "3 h ramps": PURPLE, "4 h ramps": SKY}
CURVES = (
    "The nearer two sites, the more their speeds and ramps go together. These curves give the correlation at each lag."
)
STYLES = {
    "full": {"name": "full model", "mode": "lines", "line_color": BLUE},
    "simplified": {"name": "simplified model", "mode": "lines", "line_color": RED},
    "measured": {"name": "measured", "mode": "markers", "marker_color": INK},
}
BY_LAG = {
    "autocorrelation": ("Autocorrelation against the measurements", "Of the left-out stations' summed speeds."),
    "cross_correlation": (
        "Cross-correlation against the measurements",
        "Between the two closest left-out stations, as the mean of the turns. A peak that is too sharp makes a "
        "fleet's ramps too large.",
    ),
}


def fit_sections(fit: Fit | None) -> list[Section]:
    if fit is None:
        text = (
            f"{CURVES} No measurements were given, so nothing here was checked against your region: these are the "
            "default curves, from 23 Met Éireann weather stations in 2017, with no monthly or daily pattern."
        )
        return [Section("Correlation against distance", text, _curves(DEFAULT_CLIMATE, DEFAULT_SPAN_KM[1]))]
    return [
        _holdout(fit),
        *_by_lag(fit),
        Section("Correlation against distance", f"{CURVES} Each dot is a pair of stations.", _measured_curves(fit)),
        Section("Monthly and daily pattern", "The stations' mean wind, in standard deviations.", _pattern(fit.climate)),
        Section("Stations", table=_stations(fit)),
    ]


def _holdout(fit: Fit) -> Section:
    title = "The model against the measurements"
    if not fit.folds:
        return Section(
            title, "Not checked: with a quarter of the stations left out, too little remains to fit or compare."
        )
    figure = go.Figure()
    for name, style in STYLES.items():
        sigmas_ms = [getattr(fold, f"{name}_ms") for fold in fit.folds]
        figure.add_scatter(x=list(RAMP_HOURS), y=np.mean(sigmas_ms, axis=0), **style)
    figure.update_xaxes(title="Length of the ramp (hours)", dtick=1)
    figure.update_yaxes(title="Sigma of the summed speeds' ramps (m/s)", rangemode="tozero")
    table = pd.DataFrame(
        {
            "Left out": ", ".join(fold.stations),
            "Hourly sigma": f"{fold.measured_ms[0]:.2f} m/s",
            "Full model": f"{fold.error('full'):+.1%}",
            "Simplified model": f"{fold.error('simplified'):+.1%}",
        }
        for fold in fit.folds
    )
    text = (
        "A quarter of the stations is left out of the fit, in turn, and simulated like new farms: from their places "
        "and Weibull figures alone. The plot is the mean of the turns."
    )
    return Section(title, text, figure, table)


def _by_lag(fit: Fit) -> list[Section]:
    sections = []
    for name, (title, text) in BY_LAG.items():
        table = mean_by_lag(fit.folds, name)
        if len(table):
            figure = go.Figure()
            for column, style in STYLES.items():
                figure.add_scatter(x=table.index, y=table[column], **style)
            figure.update_xaxes(title="Lag (hours)", dtick=6).update_yaxes(title="Correlation")
            sections.append(Section(title, text, figure))
    return sections


def _curves(climate: Climate, longest_km: float) -> go.Figure:
    figure = go.Figure()
    distance_km = longest_km * np.linspace(0, 1, 200) ** 2
    for curve, (name, colour) in zip([climate.level_curve, *climate.ramp_curves], LAGS.items(), strict=True):
        figure.add_scatter(x=distance_km, y=curve(distance_km), name=name, legendgroup=name, line_color=colour)
    return figure.update_xaxes(title="Distance (km)").update_yaxes(title="Correlation").update_layout(height=480)


def _measured_curves(fit: Fit) -> go.Figure:
    figure = _curves(fit.climate, fit.span_km[1])
    distance_km = [pair.distance_km for pair in fit.pairs]
    correlations = np.transpose([pair.correlations for pair in fit.pairs])
    for measured, (name, colour) in zip(correlations, LAGS.items(), strict=True):
        dots = {"mode": "markers", "marker": {"color": colour, "size": 4, "opacity": 0.45}}
        figure.add_scatter(x=distance_km, y=measured, name=name, legendgroup=name, showlegend=False, **dots)
    return figure


def _pattern(climate: Climate) -> go.Figure:
    figure = go.Figure(go.Heatmap(z=climate.pattern, y=calendar.month_abbr[1:], colorscale="RdBu_r", zmid=0))
    return figure.update_xaxes(title="Hour of the day (UTC)", dtick=3).update_yaxes(autorange="reversed")


def _stations(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Station": station.site,
            "Hours measured": f"{station.hours:,}",
            "Weibull scale": f"{station.weibull_scale_ms:.2f} m/s",
            "Weibull shape": f"{station.weibull_shape:.2f}",
        }
        for station in fit.stations
    )
