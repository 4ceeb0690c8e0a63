"""The report of a simulation: layouts side by side, with their spread over the runs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rampwatch.models.fleet import statistics
from rampwatch.models.fleet.holdout import mean_miss
from rampwatch.models.fleet.lags import AUTOCORRELATION_LAGS_H
from rampwatch.models.fleet.statistics import YearStatistics
from rampwatch.models.reserve.static import CONFIDENCES
from rampwatch.offline.simulation.study import Outcome, Study
from rampwatch.reports.fleet_fit import fit_sections
from rampwatch.reports.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Section, label, write_page

COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY, INK)
BANDS = "Lines are means over the runs, and bands hold 90 % of the runs."

MW = "{:,.1f} MW"
SHARE = "{:.2%}"
ROWS = {
    "energy_gwh": ("Energy in a year", "{:,.0f} GWh"),
    "capacity_factor": ("Capacity factor", "{:.1%}"),
    "mean_power_mw": ("Mean hourly power", MW),
    "max_power_mw": ("Largest hourly power", MW),
    "autocorrelation_1h": ("Autocorrelation at one hour", "{:.3f}"),
    "power_std_mw": ("Deviation of hourly power", MW),
    "time_below_0.2": ("Hours below 20 % of capacity", "{:.1%}"),
    "time_above_0.8": ("Hours above 80 % of capacity", "{:.1%}"),
    **{f"sigma_{hours}h_mw": (f"Sigma of {hours} h ramps", MW) for hours in statistics.RAMP_HOURS},
    "ramps_above_0.1": ("Hourly ramps past 10 % of capacity", SHARE),
    "ramps_above_0.2": ("Hourly ramps past 20 % of capacity", SHARE),
    "max_up_mw": ("Largest hourly rise of a year", MW),
    "max_down_mw": ("Largest hourly fall of a year", MW),
    **{f"reserve_{share}_mw": (f"Reserve for {100 * share:g} % of hourly ramps", MW) for share in CONFIDENCES},
}


def write_fleet_report(study: Study, path: Path) -> None:
    sections = [
        Section("Map", "A circle's area shows the farm's capacity.", _map(study)),
        Section("Figures", "The mean of the runs, and in brackets the range of 90 % of them.", table=_figures(study)),
        Section("Distribution of hourly ramps", BANDS, _ramp_distribution(study)),
        Section(
            "Duration curve of ramps, and reserve",
            f"The reserve that covers 99 % of hourly ramps is the curve's height at 1 % of the hours. {BANDS}",
            _ramp_duration(study),
        ),
        Section("Duration curve of power", BANDS, _power_duration(study)),
        Section(
            "Autocorrelation of the summed power",
            f"How much of the fleet's output persists after so many hours. {BANDS}",
            _autocorrelation(study),
        ),
        *_growth(study),
        *fit_sections(study.fit),
        Section("Farms", "The wake coefficient scales the wind at the rotors.", table=_farms(study)),
    ]
    write_page(path, f"Simulated fleet: {', '.join(study.outcomes)}", _findings(study), sections)


def _findings(study: Study) -> list[str]:
    findings = []
    sigma_shares = {}
    for name, outcome in study.outcomes.items():
        means = outcome.spread()["mean"]
        capacity_mw = outcome.layout.capacity_mw
        sigma_shares[name] = means["sigma_1h_mw"] / capacity_mw
        findings.append(
            f"{name} ({capacity_mw:,.0f} MW): hourly ramps have a sigma of {means['sigma_1h_mw']:,.1f} MW, or "
            f"{sigma_shares[name]:.1%} of capacity. A reserve of {means['reserve_0.99_mw']:,.0f} MW covers 99% of them."
        )
    calmest, *others = sorted(sigma_shares, key=sigma_shares.__getitem__)
    if others and sigma_shares[others[-1]] > 0:
        saving = 1 - sigma_shares[calmest] / sigma_shares[others[-1]]
        findings.append(f"For its capacity, {calmest} ramps least: {saving:.0%} less than {others[-1]}.")
    curves = f"curves fitted to {len(study.fit.stations)} stations" if study.fit else "the default curves"
    findings.append(f"Simulated years: {study.runs:,}, by the {study.model} model with {curves} and seed {study.seed}.")
    if study.model == "simplified":
        findings.append("The simplified model overstates a fleet's ramps. Use it for comparison, not for planning.")
    if study.fit and study.fit.folds:
        full = mean_miss(study.fit.folds, "full")
        simplified = mean_miss(study.fit.folds, "simplified")
        findings.append(
            f"On stations left out of the fit, the full model misses the sigma of hourly ramps by {full:.1%}, "
            f"and the simplified one by {simplified:.0%}."
        )
    return findings + study.notes


def _map(study: Study) -> go.Figure:
    figure = go.Figure()
    if study.fit:
        names = [label(station.site) for station in study.fit.stations]
        latitude, longitude = study.fit.places.T
        marker = {"symbol": "x-thin", "size": 7, "line": {"width": 1.5, "color": GREY}}
        figure.add_scatter(x=longitude, y=latitude, text=names, name="stations", mode="markers", marker=marker)
    largest_mw = max(site.farm.capacity_mw for outcome in study.outcomes.values() for site in outcome.layout.sites)
    for (name, outcome), colour in zip(study.outcomes.items(), COLOURS, strict=False):
        sites = outcome.layout.sites
        latitude, longitude = outcome.layout.places.T
        names = [f"{label(site.name)}, {site.farm.capacity_mw:g} MW" for site in sites]
        sizes = [max(4, 18 * np.sqrt(site.farm.capacity_mw / largest_mw)) for site in sites]
        marker = {"size": sizes, "color": colour, "opacity": 0.75}
        figure.add_scatter(x=longitude, y=latitude, text=names, name=label(name), mode="markers", marker=marker)
    # A kilometre is as long northward as eastward.
    stretch = 1 / np.cos(np.radians(min(80, abs(latitude.mean()))))
    figure.update_yaxes(title="Latitude (° north)", scaleanchor="x", scaleratio=stretch, zeroline=False)
    return figure.update_xaxes(title="Longitude (° east)", zeroline=False).update_layout(height=560, showlegend=True)


def _figures(study: Study) -> pd.DataFrame:
    titles = ["Farms", "Capacity", "Mean distance between farms", *(title for title, _ in ROWS.values())]
    columns = {name: _figure_cells(outcome) for name, outcome in study.outcomes.items()}
    return pd.DataFrame({"": titles, **columns})


def _figure_cells(outcome: Outcome) -> list[str]:
    layout = outcome.layout
    spread = outcome.spread()
    cells = [str(len(layout.sites)), MW.format(layout.capacity_mw), f"{outcome.mean_distance_km:,.0f} km"]
    for figure, (_, form) in ROWS.items():
        low, high = (form.format(value).split()[0] for value in spread.loc[figure, ["p05", "p95"]])
        cells.append(f"{form.format(spread.loc[figure, 'mean'])} ({low} to {high})")
    return cells


def _ramp_distribution(study: Study) -> go.Figure:
    centres = (statistics.RAMP_BIN_EDGES[1:] + statistics.RAMP_BIN_EDGES[:-1]) / 2
    rarest = 1e-5
    # Below the axis rather than zero, which a logarithm cannot show.
    figure = _banded(study, centres, lambda year: np.maximum(year.ramp_frequency, rarest / 1000))
    reach = max(np.abs(centres[np.array(line.y) > rarest]).max() for line in figure.data if line.name) + 0.02
    figure.update_xaxes(title="Change in an hour, as a share of capacity", tickformat=".0%", range=[-reach, reach])
    return figure.update_yaxes(title="Hours in each 1 % bin", type="log", range=[-5, 0], dtick=1, tickformat="~%")


def _ramp_duration(study: Study) -> go.Figure:
    figure = _banded(study, statistics.RAMP_DURATIONS, lambda year: year.ramp_duration)
    figure.update_xaxes(title="Share of the hours with a larger ramp", type="log", dtick=1, tickformat="~%")
    return figure.update_yaxes(title="Hourly ramp, as a share of capacity", tickformat=".0%")


def _power_duration(study: Study) -> go.Figure:
    figure = _banded(study, statistics.POWER_DURATIONS, lambda year: year.power_duration)
    figure.update_xaxes(title="Share of the hours with more power", tickformat=".0%")
    return figure.update_yaxes(title="Power, as a share of capacity", tickformat=".0%")


def _autocorrelation(study: Study) -> go.Figure:
    figure = _banded(study, np.array(AUTOCORRELATION_LAGS_H), lambda year: year.autocorrelation)
    return figure.update_xaxes(title="Lag (hours)", dtick=6).update_yaxes(title="Correlation", rangemode="tozero")


def _growth(study: Study) -> list[Section]:
    if not any(outcome.layout.first_hours.any() for outcome in study.outcomes.values()):
        return []
    figure = go.Figure()
    for (name, outcome), colour in zip(study.outcomes.items(), COLOURS, strict=False):
        layout = outcome.layout
        capacity_mw = layout.is_running[::24] @ [site.farm.capacity_mw for site in layout.sites]
        figure.add_scatter(x=layout.times[::24], y=capacity_mw, name=label(name), line={"color": colour, "shape": "hv"})
    figure.update_yaxes(title="MW", rangemode="tozero").update_layout(height=320)
    text = "Shares of capacity in this report are of the capacity at the year's end. A farm that joins is no ramp."
    return [Section(f"Capacity through {study.year}", text, figure)]


def _banded(study: Study, x: np.ndarray, curve_of: Callable[[YearStatistics], np.ndarray]) -> go.Figure:
    figure = go.Figure()
    for (name, outcome), colour in zip(study.outcomes.items(), COLOURS, strict=False):
        curves = np.array([curve_of(year) for year in outcome.years])
        low, high = np.quantile(curves, [0.05, 0.95], axis=0)
        common = {"mode": "lines", "legendgroup": colour}
        band = {"fill": "toself", "fillcolor": colour, "opacity": 0.2, "line_width": 0, "hoverinfo": "skip"}
        figure.add_scatter(x=[*x, *x[::-1]], y=[*low, *high[::-1]], showlegend=False, **band, **common)
        figure.add_scatter(x=x, y=curves.mean(axis=0), name=label(name), line_color=colour, **common)
    return figure


def _farms(study: Study) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Layout": name,
            "Site": site.name,
            "Capacity": MW.format(site.farm.capacity_mw),
            "Turbines": site.farm.turbines,
            "Weibull scale, shape": f"{site.weibull_scale_ms:g} m/s, {site.weibull_shape:g}",
            "Shear factor": f"{site.farm.shear_factor:.3f}",
            "Wake coefficient": f"{site.farm.wake_coefficient:.3f}",
            "Cut-out": f"{site.farm.turbine.cut_out_ms:g} m/s",
        }
        for name, outcome in study.outcomes.items()
        for site in outcome.layout.sites
    )
