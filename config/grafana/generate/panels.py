"""What the dashboards share: the data source, the colours, and the three kinds of panel."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as common_models
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.dashboard import DataTransformerConfig, DynamicConfigValue
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = models.DataSourceRef(type_val="prometheus", uid="${datasource}")

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE = "#0072b2"
SKY = "#56b4e9"
GREEN = "#009e73"
YELLOW = "#f0e442"
ORANGE = "#e69f00"
RED = "#d55e00"
PURPLE = "#cc79a7"
GREY = "#8e9aa6"
TEXT = "text"

# From each value upwards, a colour.
Thresholds = Mapping[float, str]
ANY_IS_WARNING: Thresholds = {1: ORANGE}
ANY_IS_CRITICAL: Thresholds = {1: RED}
RIF_THRESHOLDS: Thresholds = {0.8: ORANGE, 1: RED}
CHANCE_THRESHOLDS: Thresholds = {0.5: ORANGE}

# A series keeps its colour in every panel.
_SERIES_COLOURS = {
    "Power": TEXT,
    "Median|Skill": SKY,
    ".+ percentile": BLUE,
    "Reserve .+": GREY,
    "ramps?|mgmn|plan|wind|up .+": SKY,
    "rif|control|reactive": PURPLE,
    "forecast|Coverage": GREEN,
    "data|persistence|down .+": ORANGE,
    "groups": YELLOW,
    "incidents": GREY,
}
_DASHED = "Median|Reserve .+"
_SITE_LINK = "/d/rampwatch-site?var-site=${__value.text:percentencode}&${datasource:queryparam}&${__url_time_range}"


def new_dashboard(name: str, panels: Sequence[Any], *variables: dashboard.QueryVariable) -> dashboard.Dashboard:
    link = dashboard.DashboardLink("Rampwatch").type(models.DashboardLinkType.DASHBOARDS).tags(["rampwatch"])
    built = dashboard.Dashboard(f"Rampwatch: {name}").uid(f"rampwatch-{name.lower()}").tags(["rampwatch"])
    built.timezone("browser").tooltip(models.DashboardCursorSync.CROSSHAIR).refresh("10s").time("now-1h", "now")
    built.link(link.keep_time(True).include_vars(True))
    built.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    for variable in variables:
        built.with_variable(variable)
    for panel in panels:
        built.with_panel(panel)
    return built


def site_menu(name: str, selector: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE)
    variable.query(f"label_values({selector}, site)").sort(models.VariableSort.ALPHABETICAL_ASC)
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)


def number(
    title: str, about: str, query: str, unit: str = "none", decimals: int = 0, thresholds: Thresholds | None = None
) -> stat.Panel:
    """One present value. Six fill a row."""
    panel = stat.Panel().title(title).description(about).datasource(SOURCE).span(4).height(4)
    panel.with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
    panel.unit(unit).decimals(decimals).graph_mode(common_models.BigValueGraphMode.NONE)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.THRESHOLDS))
    return panel.thresholds(_thresholds(thresholds or {}))


def graph(
    title: str, about: str, queries: Mapping[str, str], unit: str = "none", thresholds: Thresholds | None = None
) -> timeseries.Panel:
    """A line for each query, under its legend. Three fill a row."""
    panel = timeseries.Panel().title(title).description(about).datasource(SOURCE).span(8).height(8).unit(unit)
    for ref_id, (legend, query) in zip(ascii_uppercase, queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(ref_id).expr(query).legend_format(legend))
    panel.line_width(2).show_points(common_models.VisibilityMode.NEVER).axis_soft_min(0)
    panel.legend(common.VizLegendOptions().show_legend(True).display_mode(common_models.LegendDisplayMode.LIST))
    panel.tooltip(common.VizTooltipOptions().mode(common_models.TooltipDisplayMode.MULTI))
    # By order and not by name: colours that are hashed from names often collide.
    panel.color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC))
    if not any(label in legend for legend in queries for label in ("{{site}}", "{{member}}", "{{instance}}")):
        for names, colour in _SERIES_COLOURS.items():
            fixed = DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})
            panel.override_by_regexp(f"/^({names})$/", [fixed])
        dashed = DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [6, 6]})
        panel.override_by_regexp(f"/^({_DASHED})$/", [dashed])
    if thresholds:
        style = common.GraphThresholdsStyleConfig().mode(common_models.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(_thresholds(thresholds)).thresholds_style(style)
    return panel


def listing(title: str, about: str, labels: Sequence[str], columns: Mapping[str, tuple[str, str]]) -> table.Panel:
    """A row for each set of `labels`, and a column for each query and its unit. A column named "" is hidden."""
    panel = table.Panel().title(title).description(about).datasource(SOURCE).span(12).height(8)
    names = {label: label.capitalize() for label in labels}
    for ref_id, (name, (query, unit)) in zip(ascii_uppercase, columns.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(ref_id).expr(query).instant().format(PromQueryFormat.TABLE))
        names["Value" if len(columns) == 1 else f"Value #{ref_id}"] = name
        panel.override_by_name(name, [DynamicConfigValue("unit", unit)])
    layout = {
        "excludeByName": {"Time": True} | {field: True for field, name in names.items() if not name},
        "indexByName": {field: position for position, field in enumerate(names)},
        "renameByName": names,
    }
    panel.with_transformation(DataTransformerConfig(id_val="merge", options={}))
    panel.with_transformation(DataTransformerConfig(id_val="organize", options=layout))
    panel.override_by_name("Site", [DynamicConfigValue("links", [{"title": "Open it", "url": _SITE_LINK}])])
    severities = {"type": "value", "options": {"critical": {"color": RED}, "warning": {"color": ORANGE}}}
    coloured = DynamicConfigValue("custom.cellOptions", {"type": "color-text"})
    return panel.override_by_name("Severity", [coloured, DynamicConfigValue("mappings", [severities])])


def alerts_firing(selector: str = "") -> table.Panel:
    labels = ["severity", "site", "kind", "direction", "reason"]
    query = f"max by ({', '.join(labels)}) (site_alert:rampwatch_alerts_firing:max{selector})"
    about = "The alerts that are open now. The console has their wording."
    return listing("Alerts firing", about, labels, {"": (query, "none")}).no_value("-")


def power_and_forecast(variable: str, power_query: str) -> timeseries.Panel:
    queries = {"Power": power_query}
    for legend, percentile in (("95th percentile", 95), ("Median", 50), ("5th percentile", 5)):
        queries[legend] = f'max(rampwatch_forecast_watts{{site="${variable}", lead="1", percentile="{percentile}"}})'
    about = "A forecast is drawn when it is made, so it leads the power by one step."
    band = [DynamicConfigValue("custom.fillBelowTo", "5th percentile"), DynamicConfigValue("custom.fillOpacity", 20)]
    panel = graph("Power and the next step's forecast", about, queries, "watt")
    return panel.override_by_name("95th percentile", band).span(12)


def _thresholds(colours: Thresholds) -> dashboard.ThresholdsConfig:
    steps = [models.Threshold(None, TEXT), *(models.Threshold(value, colour) for value, colour in colours.items())]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)
