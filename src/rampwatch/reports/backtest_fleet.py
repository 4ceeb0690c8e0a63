"""The report of a backtest of many sites: a row for each, and then the first of them in full."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rampwatch.agents.groups.group import Group
from rampwatch.offline.backtest_run import SiteResult
from rampwatch.reports import backtest, closed_loop
from rampwatch.reports.backtest import number, percent
from rampwatch.reports.page import Section, write_page


def write_report(path: Path, results: Sequence[SiteResult]) -> None:
    overview = Section(
        "Every group and site",
        "Errors are in percent of each one's capacity, at its last lead. MAE is the median's mean absolute error, and "
        "RMSE its root mean squared error. CSI is hits over hits, misses and false alarms. "
        "The other leads are in summary.json.",
        table=pd.DataFrame(_row(result) for result in results if result.summary["by_lead"]),
    )
    first = results[0]
    in_full = [replace(section, title=f"{first.site.name}: {section.title}") for section in backtest.sections(first)]
    write_page(path, f"Backtest of {_counted(results)}", findings(results), [overview, *in_full])


def findings(results: Sequence[SiteResult]) -> list[str]:
    first = results[0]
    found = [f"{first.site.name}: {finding}" for finding in backtest.findings(first)]
    sites = [result.summary for result in results if not isinstance(result.site, Group) and result.summary["by_lead"]]
    if len(sites) > 1:
        last = pd.DataFrame(summary["by_lead"][-1] for summary in sites)
        events = pd.DataFrame(summary["events"] for summary in sites)[["hits", "misses", "false_alarms"]].sum()
        found.append(
            f"Over the {len(sites)} sites, the median at the last lead was off by {percent(last['mae'].mean(), 1)} of "
            f"capacity, against {percent(last['persistence_mae'].mean(), 1)} for persistence. Of their "
            f"{events['hits'] + events['misses']:,} ramps, {events['hits']:,} were warned of. "
            f"False alarms: {events['false_alarms']:,}."
        )
    for result in results[1:]:
        found += [f"{result.site.name}: {closed_loop.findings(result.loop)[0]}"] if result.loop else []
    return found


def _row(result: SiteResult) -> dict[str, str]:
    summary = result.summary
    last = summary["by_lead"][-1]
    return {
        "Name": result.site.name + " (group)" * isinstance(result.site, Group),
        "Pinball loss": number(100 * last["pinball"], 2),
        "MAE": number(100 * last["mae"], 2),
        "MAE of persistence": number(100 * last["persistence_mae"], 2),
        "RMSE": number(100 * last["rmse"], 2),
        "In the 90 % band": percent(last["coverage_90"], 1),
        "Ramps": f"{summary['events']['hits'] + summary['events']['misses']:,}",
        "CSI": number(summary["events"]["csi"], 2),
        "Persistence": summary["persistence"],
    }


def _counted(results: Sequence[SiteResult]) -> str:
    groups = sum(isinstance(result.site, Group) for result in results)
    counts = {"site": len(results) - groups, "group": groups}
    return " and ".join(f"{count:,} {word}{'s' * (count != 1)}" for word, count in counts.items() if count)
