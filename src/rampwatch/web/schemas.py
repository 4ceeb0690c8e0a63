"""JSON Schemas of the public topics. `python -m rampwatch.web.schemas config/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from rampwatch.streams import topics
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.decode import MEASURED_WEATHER
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.readings import Rejected
from rampwatch.streams.messages.setpoints import Setpoint

Schema = dict[str, Any]

OUTPUT_RECORDS = {
    topics.ALERTS: Alert,
    topics.INCIDENTS: Incident,
    topics.FORECASTS: Forecast,
    topics.SETPOINTS: Setpoint,
    topics.REJECTED: Rejected,
}

_NUMBER: Schema = {"type": ["number", "null"]}
_TIME: Schema = {"type": "string", "format": "date-time"}
_SITE: Schema = {"type": "string", "description": "A site in the monitor's settings."}

# The inputs take columns by the pattern of their names, which no Struct can say.
_READING: Schema = {
    "type": "object",
    "required": ["site", "time"],
    "properties": {
        "site": _SITE,
        "time": _TIME | {"description": "The start of the reading's interval, with an offset."},
        "power_mw": _NUMBER | {"description": "Null is a gap. Only a record that carries weather may leave it out."},
        "capacity_mw": _NUMBER | {"exclusiveMinimum": 0, "description": "Replaces the site's, for this reading."},
        "available_mw": _NUMBER | {"description": "What the weather allowed."},
        "capped": {"enum": [0, 1, False, True, None], "description": "Whether a cap was in force."},
        "price": _NUMBER,
        "load_mw": _NUMBER,
        **dict.fromkeys(MEASURED_WEATHER, _NUMBER),
        "backfill": {"type": "boolean", "description": "History: it is learnt from, and raises no alert."},
    },
    "patternProperties": {
        "^forecast_": _NUMBER | {"description": "A forecast for this time, known in advance."},
        "_mwh?$": _NUMBER | {"description": "NAME_mw is a plant unit's output, and NAME_mwh a store's energy."},
    },
    "anyOf": [
        *({"required": [name]} for name in ("power_mw", *MEASURED_WEATHER)),
        {"not": {"propertyNames": {"not": {"pattern": "^forecast_"}}}, "description": "It has a forecast_ value."},
    ],
}
_WEATHER: Schema = {
    "type": "object",
    "required": ["site", "time"],
    "minProperties": 3,
    "properties": {
        "site": _SITE,
        "time": _TIME | {"description": "The time that the values are for, with an offset."},
        "issued_at": _TIME | {"type": ["string", "null"], "description": "Given for a forecast, not a measurement."},
        **dict.fromkeys(MEASURED_WEATHER, _NUMBER),
    },
    "patternProperties": {"^(?!issued_at$).*_": _NUMBER | {"description": "Any further value, named with its unit."}},
}
INPUT_RECORDS = {topics.GENERATION: ("Reading", _READING), topics.WEATHER: ("Weather", _WEATHER)}


def one_or_many(reference: str) -> Schema:
    return {"anyOf": [{"$ref": reference}, {"type": "array", "items": {"$ref": reference}}]}


def topic_schemas() -> dict[str, Schema]:
    inputs = {
        topic: one_or_many(f"#/$defs/{name}") | {"$defs": {name: record}}
        for topic, (name, record) in INPUT_RECORDS.items()
    }
    outputs = {topic: msgspec.json.schema(record) for topic, record in OUTPUT_RECORDS.items()}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {topic: dialect | {"title": topic} | schema for topic, schema in (inputs | outputs).items()}


def write_schemas(folder: Path) -> None:
    for topic, schema in topic_schemas().items():
        (folder / f"{topic}.json").write_text(json.dumps(schema, indent=2) + "\n")


if __name__ == "__main__":
    write_schemas(Path(sys.argv[1]))
