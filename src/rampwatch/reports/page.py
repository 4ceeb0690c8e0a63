"""The page that every report shares: findings in words, then figures and tables, in one file that needs no network."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape
from plotly.offline import get_plotlyjs

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
INK = "#22272e"
GREY = "#768390"
BLUE = "#0072b2"
SKY = "#56b4e9"
GREEN = "#009e73"
ORANGE = "#e69f00"
RED = "#d55e00"
PURPLE = "#cc79a7"
BAND = "rgba(0, 114, 178, 0.18)"

_templates = Environment(loader=PackageLoader("rampwatch.reports"), autoescape=True)


@dataclass(frozen=True)
class Section:
    """A heading, with any of a paragraph, a figure and a table. A table's cells are shown as they are."""

    title: str
    text: str = ""
    figure: go.Figure | None = None
    table: pd.DataFrame | None = None


def label(text: object) -> str:
    """A user's text made safe for a figure, where Plotly would read markup."""
    return str(escape(text))


def write_page(path: Path, title: str, findings: Sequence[str], sections: Sequence[Section]) -> None:
    page = _templates.get_template("report.html").render(
        title=title,
        findings=findings,
        sections=[(section, _figure_html(section.figure, number)) for number, section in enumerate(sections)],
        plotly_js=Markup(get_plotlyjs()),
    )
    path.write_text(page, encoding="utf-8")


def _figure_html(figure: go.Figure | None, number: int) -> Markup:
    if figure is None:
        return Markup()
    figure.update_layout(
        template="plotly_white",
        colorway=[BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY, INK],
        font={"family": "system-ui, sans-serif", "color": INK},
        height=figure.layout.height or 400,
        margin={"l": 64, "r": 24, "t": 48, "b": 48},
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    )
    config = {"displaylogo": False, "responsive": True}
    html = Markup(figure.to_html(full_html=False, include_plotlyjs=False, config=config, div_id=f"figure-{number}"))
    # Panels that stand side by side would run into each other on a phone, so there they scroll.
    has_columns = any(axis.domain and axis.domain[0] > 0 for axis in figure.select_xaxes())
    return Markup('<div class="panels">{}</div>').format(html) if has_columns else html
