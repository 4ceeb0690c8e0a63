"""An analysis in words and small tables, for the terminal and the report alike."""

import calendar

import pandas as pd

from rampwatch.offline.analysis import LARGEST_EVENTS, Analysis
from rampwatch.offline.pooling import reserve_column

EMPTY = "-"


def print_analysis(analysis: Analysis) -> None:
    print(*findings(analysis), sep="\n")
    tables = {
        "Indicators": indicator_table(analysis),
        "By season": period_table(analysis.by_season),
        "By year": period_table(analysis.by_year),
        "Fits, best first": fit_table(analysis),
        "Static reserve": reserve_table(analysis),
        "Alert thresholds": threshold_table(analysis),
    }
    for title, table in tables.items():
        if len(table):
            print(f"\n{title}\n{table.to_string(index=False)}")


def findings(analysis: Analysis) -> list[str]:
    summary = analysis.summary
    capacity = "peak" if "load" in summary["kind"] else "mean capacity"
    first, last = (summary[key].tz_convert(summary["timezone"]).date() for key in ("start", "end"))
    opening = (
        f"From {first} to {last} there were {summary['count']:,} ramps over "
        f"{summary['interval']}, on a {capacity} of {_mw(summary['capacity_mw'])} MW."
    )
    parts = _extremes(analysis), _timing(analysis), _tails(analysis), _reserve(analysis), _alerts(analysis)
    return [opening, *filter(None, parts)]


def indicator_table(analysis: Analysis) -> pd.DataFrame:
    rows = {
        "count": ("Ramps", "{:,}".format),
        "mean_mw": ("Mean, MW", _mw),
        "std_mw": ("Deviation, MW", _mw),
        "max_mw": ("Largest, MW", _mw),
        "rci_mean": ("RCI of the mean", "{:.4f}".format),
        "rci_std": ("RCI of the deviation", "{:.4f}".format),
        "rci_max": ("RCI of the largest", "{:.4f}".format),
        "cv": ("CV", "{:.3f}".format),
        "rrf": ("RRF", "{:.4f}".format),
        "rif_m": ("RIF_m, mean over the day", "{:.3f}".format),
        "max_sigmas": ("Largest, in sigmas", "{:.1f}".format),
    }
    cells = [
        (
            title,
            *(EMPTY if pd.isna(value) else spell(value) for value in analysis.summary[[f"up.{key}", f"down.{key}"]]),
        )
        for key, (title, spell) in rows.items()
    ]
    return pd.DataFrame(cells, columns=["Indicator", "Up", "Down"])


def period_table(periods: pd.DataFrame) -> pd.DataFrame:
    names = periods.index.map(calendar.month_abbr.__getitem__) if periods.index.name == "month" else periods.index
    table = {
        str(periods.index.name).capitalize(): names,
        "Ramps": _cells(periods["count"], "{:,}"),
        "Capacity, MW": _cells(periods["capacity_mw"]),
        "Sigma, MW": _cells(periods["sigma_mw"]),
    }
    for key, title, form in (("rci_max", "RCI max", "{:.3f}"), ("cv", "CV", "{:.2f}"), ("rrf", "RRF", "{:.3f}")):
        sides = zip(_cells(periods[f"up.{key}"], form), _cells(periods[f"down.{key}"], form), strict=True)
        table[f"{title} up / down"] = [" / ".join(pair) for pair in sides]
    return pd.DataFrame(
        table | {"RCI range": _cells(periods["rci_range"], "{:.3f}"), "MRR": _cells(periods["mrr"], "{:.2f}")}
    )


def fit_table(analysis: Analysis) -> pd.DataFrame:
    rows = [
        (
            name,
            ", ".join(f"{key} {value:.3g}" for key, value in fit["parameters"].items()),
            f"{fit['ks']:.4f} ({fit['ks_rank']})",
            f"{fit['ad']:,.1f} ({fit['ad_rank']})",
            f"{fit['chi2']:,.0f} ({fit['chi2_rank']})",
        )
        for name, fit in analysis.fits.iterrows()
    ]
    return pd.DataFrame(rows, columns=["Fit", "Parameters", "Kolmogorov-Smirnov", "Anderson-Darling", "Chi-squared"])


def reserve_table(analysis: Analysis) -> pd.DataFrame:
    reserve = analysis.reserve
    future_mw = analysis.summary["future_capacity_mw"]
    table = {
        "Covers": _cells(reserve.index.to_series(), "{:.1%}"),
        "Reserve, MW": _cells(reserve["mw"]),
        "Sigmas": _cells(reserve["sigmas"], "{:.2f}"),
        "Of capacity": _cells(reserve["share"], "{:.1%}"),
    }
    if len(analysis.members):
        table["Members apart, MW"] = _cells(reserve["members_mw"])
        table["Saving"] = _cells(reserve["saving"], "{:.0%}")
    if future_mw:
        table[f"With {_mw(future_mw)} MW installed, MW"] = _cells(reserve["future_mw"])
    return pd.DataFrame(table)


def member_table(analysis: Analysis) -> pd.DataFrame:
    members = analysis.members.sort_values("sigma_mw", ascending=False)
    table = {
        "Member": members.index,
        "Capacity, MW": _cells(members["capacity_mw"]),
        "Sigma, MW": _cells(members["sigma_mw"]),
    }
    for confidence in analysis.reserve.index:
        table[f"Reserve for {confidence:.1%}, MW"] = _cells(members[reserve_column(confidence)])
    return pd.DataFrame(table)


def threshold_table(analysis: Analysis) -> pd.DataFrame:
    rows = [
        (f"{row.kind}, over {row.over}", f"{row.wanted_per_week:g}", _setting(row), f"{row.alerts_per_week:.2f}")
        for _, row in analysis.thresholds.iterrows()
    ]
    return pd.DataFrame(rows, columns=["Alert", "Wanted a week", "Setting", "Gave a week"])


def event_table(analysis: Analysis) -> pd.DataFrame:
    events = analysis.events.nlargest(LARGEST_EVENTS, "size")
    return pd.DataFrame(
        {
            "Start": _cells(events["start"], "{:%Y-%m-%dT%H:%MZ}"),
            "End": _cells(events["end"], "{:%Y-%m-%dT%H:%MZ}"),
            "Direction": events["direction"].tolist(),
            "Change, MW": _cells(events["change_mw"]),
            "Of capacity": _cells(events["size"], "{:.0%}"),
            "Duration, h": _cells(events["duration_min"] / 60, "{:.2f}"),
            "Rate, MW/h": _cells(events["rate_mw_per_h"]),
        }
    )


def _extremes(analysis: Analysis) -> str | None:
    summary = analysis.summary
    sentences = []
    for side, word, sign in (("up", "rise", 1), ("down", "fall", -1)):
        if summary[f"{side}.count"]:
            max_mw, share, mean_mw = summary[[f"{side}.max_mw", f"{side}.rci_max", f"{side}.mean_mw"]]
            time = (sign * analysis.ramps["change_mw"]).idxmax()
            sentences.append(
                f"The largest {word} was {_mw(max_mw)} MW ({share:.1%} of capacity), at {time:%Y-%m-%dT%H:%MZ}; "
                f"the mean one was {_mw(mean_mw)} MW."
            )
    if pd.notna(mrr := summary["mrr"]):
        sentences.append(f"Largest fall over largest rise, MRR, is {mrr:.2f}.")
    return " ".join(sentences)


def _timing(analysis: Analysis) -> str | None:
    slots, months = (_volatility(table) for table in (analysis.by_time_of_day, analysis.by_month))
    sentences = []
    if len(slots) > 1 and slots.max():
        sentences.append(f"Ramps vary most around {slots.idxmax()} ({analysis.summary['timezone']}).")
    if len(months) > 1 and months.max():
        most, least = (calendar.month_name[int(month)] for month in (months.idxmax(), months.idxmin()))
        sentences.append(
            f"{most} is the most volatile month, with a deviation of {months.max():.2%} of capacity, "
            f"and {least} the calmest, with {months.min():.2%}."
        )
    return " ".join(sentences)


def _volatility(periods: pd.DataFrame) -> pd.Series:
    """Deviation over capacity, of the periods with enough ramps to be set against each other."""
    return (periods["sigma_mw"] / periods["capacity_mw"])[
        periods["count"] >= max(7, periods["count"].max() / 10)
    ].dropna()


def _tails(analysis: Analysis) -> str | None:
    names = analysis.fits.index.tolist()
    summary = analysis.summary
    if not names:
        return None
    normal = "" if names[0] == "normal" else f", and the normal comes in place {names.index('normal') + 1}"
    return (
        f"Of {len(names)} distributions, the {names[0]} distribution fits best{normal}. "
        f"Three sigmas ({_mw(3 * summary['sigma_mw'])} MW) cover {summary['within_3_sigma']:.2%} of the ramps, "
        "where a normal would give 99.73%."
    )


def _reserve(analysis: Analysis) -> str | None:
    known = analysis.reserve.dropna(subset="sigmas")
    future_mw = analysis.summary["future_capacity_mw"]
    if known.empty:
        return None
    row = known.iloc[0]
    more = f" With {_mw(future_mw)} MW installed it would be {_mw(row['future_mw'])} MW." if future_mw else ""
    if pd.notna(row.get("saving")):
        more += (
            f" Each on its own, the {len(analysis.members)} members would need {_mw(row['members_mw'])} MW, "
            f"so the group saves {_mw(row['saving_mw'])} MW, or {row['saving']:.0%}."
        )
    return f"A fixed reserve of {_mw(row['mw'])} MW each way covers {known.index[0]:.0%} of the ramps.{more}"


def _alerts(analysis: Analysis) -> str | None:
    if analysis.thresholds.empty:
        return None
    row = analysis.thresholds.iloc[0]
    return f"To keep {row.kind} alerts over {row.over} to {row.wanted_per_week:g} a week, set {_setting(row)}."


def _setting(row: pd.Series) -> str:
    # A warning cannot lie above the critical level, which is 1 unless it is set.
    critical = f", rif_critical = {row.value:g}" if row.kind == "rif" and row.value > 1 else ""
    return f"{row.setting} = {row.value:g}{critical}"


def _cells(values: pd.Series, form: str | None = None) -> list[str]:
    return [EMPTY if pd.isna(value) else form.format(value) if form else _mw(value) for value in values]


def _mw(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 10 else f"{value:.3g}"
