import json

import pytest

from config.grafana.generate.files import FOLDER, dashboard_files

FILES = dashboard_files()


def test_the_files_are_what_the_code_generates():
    stored = {path.name: path.read_text() for path in FOLDER.iterdir()}
    assert stored == FILES, "run: python -m config.grafana.generate"


@pytest.mark.parametrize("name", FILES)
def test_panels_use_the_chosen_data_source_and_do_not_overlap(name):
    dashboard = json.loads(FILES[name])
    source = dashboard["templating"]["list"][0]
    assert (source["name"], source["type"], source["query"]) == ("datasource", "datasource", "prometheus")
    panels = dashboard["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {"${datasource}"}
    assert len({panel["id"] for panel in panels}) == len(panels)
    places = [panel["gridPos"] for panel in panels]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(set(cells)) == len(cells) and max(cells)[0] < 24
