"""The dashboards as the JSON files that Grafana imports."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from config.grafana.generate.fleet import fleet_dashboard
from config.grafana.generate.pipeline import pipeline_dashboard
from config.grafana.generate.site import site_dashboard

FOLDER = Path(__file__).parents[1] / "dashboards"


def dashboard_files() -> dict[str, str]:
    dashboards = {"fleet": fleet_dashboard(), "pipeline": pipeline_dashboard(), "site": site_dashboard()}
    return {f"{name}.json": _as_json(dashboard) for name, dashboard in dashboards.items()}


def _as_json(dashboard: Dashboard) -> str:
    """A line for each panel, so that a diff shows which ones changed."""
    document = json.loads(JSONEncoder().encode(dashboard.build()))
    panels = [json.dumps(panel | {"id": number}) for number, panel in enumerate(document.pop("panels"), 1)]
    return json.dumps(document).removesuffix("}") + ', "panels": [\n' + ",\n".join(panels) + "\n]}\n"
