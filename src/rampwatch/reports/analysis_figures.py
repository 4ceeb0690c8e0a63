"""The figures of the planner's report. Each is summed up first, so ten years weigh little more than one."""

import calendar
from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from rampwatch.models.ramps.distributions import FAMILIES
from rampwatch.models.ramps.indicators import DIRECTIONS
from rampwatch.offline.analysis import Analysis, fitted_changes_mw
from rampwatch.offline.events import event_profile
from rampwatch.offline.scalogram import SCALE_PREFIX
from rampwatch.reports.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY

COLOURS = {"up": BLUE, "down": ORANGE}


def heat_maps(analysis: Analysis) -> go.Figure:
    ramps = analysis.ramps
    local = pd.DatetimeIndex(ramps.index).tz_convert(analysis.summary["timezone"])
    titles = ["Mean rise", "Mean fall", "Largest rise", "Largest fall"]
    figure = make_subplots(2, 2, subplot_titles=titles, vertical_spacing=0.12, horizontal_spacing=0.06)
    for column, sign in enumerate(DIRECTIONS.values(), 1):
        cells = ramps["size"].where(sign * ramps["change_mw"] > 0).groupby([local.month, local.hour])
        for row, statistic in enumerate(("mean", "max"), 1):
            grid = cells.agg(statistic).unstack().reindex(columns=range(24))
            months = [calendar.month_abbr[month] for month in grid.index]
            hover = "%{y}, hour %{x}: %{z:.2%}<extra></extra>"
            heat_map = go.Heatmap(z=grid, x=grid.columns, y=months, coloraxis=f"coloraxis{row}", hovertemplate=hover)
            figure.add_trace(heat_map, row, column)
    for axis, middle in (("coloraxis", 0.78), ("coloraxis2", 0.22)):
        bar = {"len": 0.46, "y": middle, "tickformat": ".1~%", "thickness": 14}
        figure.update_layout({axis: {"colorscale": "YlGnBu", "cmin": 0, "colorbar": bar}})
    figure.update_yaxes(autorange="reversed", showgrid=False).update_xaxes(dtick=3, showgrid=False, zeroline=False)
    return figure.update_xaxes(title="Hour of the day", row=2).update_layout(height=680)


def duration_curves(analysis: Analysis) -> go.Figure:
    changes_mw = analysis.ramps["change_mw"].to_numpy()
    figure = go.Figure()
    for direction, sign in DIRECTIONS.items():
        sizes_mw = -np.sort(-sign * changes_mw[sign * changes_mw > 0])
        if len(sizes_mw):
            ranks = np.unique(np.geomspace(1, len(sizes_mw), 300).round().astype(int))
            line = {"color": COLOURS[direction]}
            figure.add_scatter(
                x=ranks / len(changes_mw), y=sizes_mw[ranks - 1], name=direction, mode="lines", line=line
            )
    figure.update_xaxes(type="log", dtick=1, tickformat=".4~%", title="Share of the time")
    return figure.update_yaxes(title=f"Ramp over {analysis.summary['interval']}, MW", rangemode="tozero")


def fits(analysis: Analysis) -> go.Figure:
    density, edges_mw = np.histogram(fitted_changes_mw(analysis.ramps["change_mw"].to_numpy()), 101, density=True)
    seen = density > 0
    figure = go.Figure()
    middles_mw = (edges_mw[1:] + edges_mw[:-1]) / 2
    fine_mw = np.linspace(edges_mw[0], edges_mw[-1], 600)
    figure.add_scatter(x=middles_mw[seen], y=density[seen], name="measured", mode="markers", marker={"color": INK})
    colours = dict(zip(analysis.fits.index, (GREEN, SKY, PURPLE), strict=False)) | {"normal": RED}
    for name, colour in colours.items():
        with np.errstate(all="ignore"):
            curve = FAMILIES[name].pdf(fine_mw, **analysis.fits.loc[name, "parameters"])
        figure.add_scatter(x=fine_mw, y=curve, name=name, mode="lines", line={"color": colour})
    span = np.log10([density[seen].min() / 5, density.max() * 3])
    figure.update_yaxes(type="log", range=span, dtick=1, exponentformat="power", title="Density, per MW")
    return figure.update_xaxes(title="Ramp, MW")


def event_profiles(analysis: Analysis) -> go.Figure:
    figure = make_subplots(1, 2, column_widths=[0.72, 0.28], horizontal_spacing=0.06)
    for column, by in enumerate(("hour", "season"), 1):
        for direction, rows in event_profile(analysis.events, by).groupby("direction", sort=False):
            look = {"marker_color": COLOURS[str(direction)], "legendgroup": direction, "showlegend": column == 1}
            figure.add_bar(x=rows[by], y=rows["count"], name=direction, row=1, col=column, **look)
    figure.update_xaxes(title="Hour of the day", dtick=3, col=1).update_xaxes(title="Season", col=2)
    return figure.update_yaxes(title="Events", col=1).update_layout(height=340)


def time_of_day(analysis: Analysis) -> go.Figure:
    slots = analysis.by_time_of_day
    hours = _hours(slots.index)
    panels = {
        "rci_mean": "RCI of the mean",
        "rci_max": "RCI of the largest",
        "rif_m": "RIF_m",
        "cv": "CV",
        "rrf": "RRF",
    }
    figure = make_subplots(2, 3, subplot_titles=[*panels.values(), "MRR"], vertical_spacing=0.16)
    for place, key in enumerate(panels):
        for direction, colour in COLOURS.items():
            look = {"line": {"color": colour, "width": 1.5}, "showlegend": False}
            trace = go.Scatter(x=hours, y=slots[f"{direction}.{key}"], name=direction, mode="lines", **look)
            figure.add_trace(trace, place // 3 + 1, place % 3 + 1)
    look = {"line": {"color": INK, "width": 1.5}, "showlegend": False}
    figure.add_scatter(x=hours, y=slots["mrr"], name="MRR", mode="lines", row=2, col=3, **look)
    figure.update_xaxes(dtick=6, range=[0, 24]).update_xaxes(title="Hour of the day", row=2)
    return figure.update_yaxes(rangemode="tozero").update_layout(height=520)


def days(analysis: Analysis) -> go.Figure:
    figure = go.Figure()
    by_day = analysis.by_day
    for direction, sign in DIRECTIONS.items():
        marker = {"color": COLOURS[direction], "line": {"width": 0}}
        figure.add_bar(x=by_day.index, y=sign * by_day[f"{direction}.max_mw"], name=direction, marker=marker)
    return figure.update_yaxes(title="MW").update_layout(barmode="relative", bargap=0, height=340)


def years(analysis: Analysis) -> go.Figure:
    figure = make_subplots(2, 2, shared_xaxes=True, vertical_spacing=0.06, horizontal_spacing=0.09)
    newest_first = zip(analysis.by_year.index[::-1], cycle((BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK, GREY)))
    for year, colour in newest_first:
        slots = analysis.by_year_and_time_of_day.loc[year]
        months = analysis.by_year_and_month.loc[year]
        for column, (x, periods) in enumerate(((_hours(slots.index), slots), (months.index, months)), 1):
            deviation = periods["sigma_mw"] / periods["capacity_mw"]
            largest = periods[["up.rci_max", "down.rci_max"]].max(axis=1)
            for row, y in enumerate((deviation, largest), 1):
                look = {"line": {"color": colour, "width": 1.5}, "legendgroup": str(year), "marker_size": 5}
                mode = "lines" if column == 1 else "lines+markers"
                trace = go.Scatter(x=x, y=y, name=str(year), mode=mode, showlegend=row == column == 1, **look)
                figure.add_trace(trace, row, column)
    figure.update_yaxes(tickformat=".1~%", rangemode="tozero")
    figure.update_yaxes(title="Deviation", row=1, col=1).update_yaxes(title="Largest ramp", row=2, col=1)
    figure.update_xaxes(dtick=6, range=[0, 24], col=1).update_xaxes(title="Hour of the day", row=2, col=1)
    figure.update_xaxes(dtick=3, tick0=1, range=[0.5, 12.5], col=2)
    return figure.update_xaxes(title="Month", row=2, col=2).update_layout(height=560)


def scalogram(analysis: Analysis) -> go.Figure:
    table = analysis.scalogram
    zone = analysis.summary["timezone"]
    times = pd.DatetimeIndex(table.index).tz_convert(zone).tz_localize(None)
    coefficients = table.filter(like=SCALE_PREFIX)
    scales = coefficients.columns.str.removeprefix(SCALE_PREFIX)
    figure = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.04, row_heights=[2, 3, 2])
    figure.add_scatter(x=times, y=table["level_mw"], name="Power", mode="lines", line_color=INK)
    colours = {"colorscale": [ORANGE, "white", BLUE], "zmid": 0, "showscale": False}
    figure.add_heatmap(x=times, y=scales, z=coefficients.T.round(4), name="Coefficient", row=2, col=1, **colours)
    look = {"mode": "lines", "line_color": PURPLE}
    figure.add_scatter(x=times, y=table["ramp_function"], name="Ramp function", row=3, col=1, **look)
    for row, title in enumerate(("Power, MW", "Scale", "Ramp function"), 1):
        figure.update_yaxes(title=title, row=row)
    figure.update_yaxes(nticks=6, row=2).update_xaxes(title=zone, row=3)
    return figure.update_layout(height=600, showlegend=False)


def pooling(analysis: Analysis) -> go.Figure:
    reserve = analysis.reserve
    covers = [f"{confidence:.1%}" for confidence in reserve.index]
    figure = go.Figure()
    for name, column, colour in (("The members, each on its own", "members_mw", GREY), ("The group", "mw", BLUE)):
        figure.add_bar(x=covers, y=reserve[column], name=name, marker_color=colour, texttemplate="%{y:,.0f}")
    figure.update_xaxes(type="category", title="Share of the ramps covered")
    return figure.update_yaxes(title="Reserve each way, MW").update_layout(height=340)


def _hours(slots: pd.Index) -> list[float]:
    return [int(slot[:2]) + int(slot[3:]) / 60 for slot in slots]
