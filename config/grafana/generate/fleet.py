"""The control room's overview: the whole fleet, its incidents, and who contributes."""

from grafana_foundation_sdk.builders.common import TableSortByFieldState
from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.table import Panel

from config.grafana.generate import panels
from config.grafana.generate.panels import graph, listing, number

_ALERTS = "site_alert:rampwatch_alerts_firing:max"
_INCIDENTS = "site_incident:rampwatch_incidents_firing:max"
_CHANCE = "site_direction:rampwatch_ramp_probability_ratio:max"
_POWER = (
    'max(rampwatch_power_watts{site="$group"}) '
    "or (fleet:rampwatch_power_watts:sum unless on () group:rampwatch_site_info:max)"
)
# Zero while a worker answers, and no value when none does.
_ZERO = "0 * max(rampwatch_configured_sites)"


def fleet_dashboard() -> Dashboard:
    shown = [
        number(
            "Power",
            "Of the chosen group. Without groups, the sum of the sites that have a valid, recent reading.",
            _POWER,
            "watt",
            decimals=1,
        ),
        number(
            "Chance of a ramp",
            "Of the chosen group: the higher of up and down.",
            f'max({_CHANCE}{{site="$group"}})',
            "percentunit",
            thresholds=panels.CHANCE_THRESHOLDS,
        ),
        number(
            "Coverage",
            "The share of the group's capacity that has valid readings.",
            'max(rampwatch_coverage_ratio{site="$group"})',
            "percentunit",
        ),
        number(
            "Critical incidents",
            "Open now, in any group.",
            f'sum({_INCIDENTS}{{severity="critical"}}) or {_ZERO}',
            thresholds=panels.ANY_IS_CRITICAL,
        ),
        number(
            "Other incidents",
            "Open now as warnings, in any group.",
            f'sum({_INCIDENTS}{{severity="warning"}}) or {_ZERO}',
            thresholds=panels.ANY_IS_WARNING,
        ),
        number(
            "Sites without power",
            "Silent, faulty, or served by no worker.",
            "max(rampwatch_configured_sites) - "
            "(count(site:rampwatch_power_watts:max unless on (site) group:rampwatch_site_info:max) or vector(0))",
            thresholds=panels.ANY_IS_WARNING,
        ),
        panels.power_and_forecast("group", _POWER),
        _incidents(),
        graph(
            "Who contributes",
            "The members' change of power over the group's window.",
            {"{{member}}": 'max by (member) (rampwatch_contribution_watts{site="$group"})'},
            "watt",
        ).span(12),
        panels.alerts_firing(),
        _sites(),
        graph(
            "RIF, the ten highest",
            "A ramp's size over the year's largest in the same direction at that time of day.",
            {"{{site}}": "topk(10, site:rampwatch_ramp_intensity_ratio:max)"},
            thresholds=panels.RIF_THRESHOLDS,
        ),
        graph(
            "Chance of a ramp, the ten highest",
            "The highest of the next step, the next hour and the horizon.",
            {"{{site}} {{direction}}": f"topk(10, {_CHANCE})"},
            "percentunit",
        ),
        graph(
            "Incidents in the past hour",
            "Those that began or turned critical. An operator can handle about six an hour.",
            {"{{kind}}": "round(sum by (kind) (increase(rampwatch_incidents_total[1h])))"},
        ),
    ]
    groups = panels.site_menu("group", 'rampwatch_site_info{role=~"outermost|subgroup"}')
    return panels.new_dashboard("Fleet", shown, groups)


def _incidents() -> Panel:
    labels = ["severity", "site", "kind", "direction"]
    open_now = f"max by ({', '.join(labels)}) ({_INCIDENTS})"
    change = "max by (site, kind, direction) (rampwatch_incident_change_watts)"
    columns = {
        "": (open_now, "none"),
        "Change": (f"{open_now} * on (site, kind, direction) group_left {change}", "watt"),
    }
    return listing("Open incidents", "What asks for attention now.", labels, columns).no_value("-")


def _sites() -> Panel:
    alerts = f"sum by (site) ({_ALERTS})"
    score = f'{alerts} + sum by (site) ({_ALERTS}{{severity="critical"}}) or {alerts}'
    columns = {
        "Alert score": (f"{score} or 0 * max by (site) (rampwatch_readings_total)", "none"),
        "Power": ("max by (site) (site:rampwatch_power_watts:max)", "watt"),
        "Of capacity": ("max by (site) (site:power_per_capacity:ratio)", "percentunit"),
        "RIF": ("max by (site) (site:rampwatch_ramp_intensity_ratio:max)", "none"),
        "Chance up": (f'max by (site) ({_CHANCE}{{direction="up"}})', "percentunit"),
        "Chance down": (f'max by (site) ({_CHANCE}{{direction="down"}})', "percentunit"),
    }
    about = "A critical alert counts 2 and a warning 1. Click a name to open it."
    panel = listing("Sites and groups, worst first", about, ["site"], columns).no_value("-").span(24)
    return panel.sort_by([TableSortByFieldState().display_name("Alert score").desc(True)])
