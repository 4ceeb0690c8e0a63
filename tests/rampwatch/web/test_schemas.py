import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from rampwatch.agents.site import Site
from rampwatch.streams import topics
from rampwatch.streams.messages.decode import decode
from rampwatch.web.schemas import topic_schemas
from tests.support.web import event_stream

FOLDER = Path(__file__).parents[3] / "config/schemas"
BARE = {"site": "north", "time": "2025-06-01T00:00:00Z"}


def validator(topic):
    return Draft202012Validator(json.loads((FOLDER / f"{topic}.json").read_text()))


def replies(operation):
    """The media types that it answers with."""
    return operation["responses"]["200"]["content"] if operation else {}


def test_the_files_are_current():
    files = {file.stem: json.loads(file.read_text()) for file in FOLDER.iterdir()}
    assert files == topic_schemas(), "run: python -m rampwatch.web.schemas config/schemas"
    assert set(files) == {topics.GENERATION, topics.WEATHER, *topics.OUTPUTS}
    for schema in files.values():
        Draft202012Validator.check_schema(schema)


@pytest.mark.parametrize("topic", [topics.GENERATION, topics.WEATHER])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"power_mw": 5},
        {"power_mw": "5"},
        {"power_mw": 5, "capped": 1, "battery_mwh": 3, "note": "x"},
        {"power_mw": 5, "battery_mwh": "full"},
        {"forecast_wind_speed_ms": 9},
        {"wind_speed_ms": 9, "issued_at": "2025-05-31T00:00:00Z", "model": "icon"},
        {"wind_speed_ms": True},
        {"power_mw": 5, "site": 7},
    ],
    ids=str,
)
def test_an_input_schema_agrees_with_the_monitor(topic, fields):
    for message in (BARE | fields, [BARE | fields]):
        _, rejected = decode(topic, json.dumps(message).encode(), {"north": Site(name="north", capacity_mw=100)}, 2e9)
        assert validator(topic).is_valid(message) == (not rejected)


def test_a_workers_own_records_are_valid(plant_worker):
    unseen = {"alert": topics.ALERTS, "incident": topics.INCIDENTS, "setpoint": topics.SETPOINTS}
    with event_stream(plant_worker, "?after=0") as events:
        while unseen:
            event = next(events)
            if topic := unseen.pop(event["event"], None):
                validator(topic).validate(event["data"])
                assert not validator(topic).is_valid(event["data"] | {"id": None})
    validator(topics.FORECASTS).validate(plant_worker.get("/api/sites/north")["forecast"])
    validator(topics.REJECTED).validate(json.loads(plant_worker.request("/api/readings", b"{")[1])["rejections"][0])


def test_the_openapi_description_is_valid_and_true(plant_worker, storm_worker):
    description = plant_worker.get("/openapi.json")
    validate(description)
    gets = [path for path, methods in description["paths"].items() if "application/json" in replies(methods.get("get"))]
    calls = [(path, None) for path in gets]
    calls += [("/api/readings", []), ("/api/weather", BARE), ("/api/alerts/{id}/shelve", {"duration": "1h"})]
    period = "?from=2025-04-10T00:00:00Z&to=2025-06-02T00:00:00Z"
    for worker, site in ((plant_worker, "north"), (storm_worker, "fleet")):
        incident_id = worker.get("/api/incidents")[0]["id"]
        for path, body in calls:
            url = path.format(site=site, id=incident_id) + (period if path.endswith("history") else "")
            status, text = worker.request(url, body)
            assert status == 200 or body is not None, url
            reply = description["paths"][path]["get" if body is None else "post"]["responses"][str(status)]
            schema = reply["content"]["application/json"]["schema"] | {"components": description["components"]}
            Draft202012Validator(schema).validate(json.loads(text))
