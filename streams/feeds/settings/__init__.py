"""The `source` and `weather` settings of a site. What they leave out is taken from the site's own keys."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from rampwatch.streams.feeds.settings.common import FeedSettings
from rampwatch.streams.feeds.settings.plant import (
    HttpSettings,
    KafkaSettings,
    ModbusSettings,
    MqttSettings,
    OpcUaSettings,
)
from rampwatch.streams.feeds.settings.polled import (
    AemoSettings,
    EliaSettings,
    FileSettings,
    OpenMeteoSettings,
    WeatherFileSettings,
)

_SOURCES: dict[str, type[FeedSettings]] = {
    "elia": EliaSettings,
    "aemo": AemoSettings,
    "file": FileSettings,
    "mqtt": MqttSettings,
    "kafka": KafkaSettings,
    "modbus": ModbusSettings,
    "opcua": OpcUaSettings,
    "http": HttpSettings,
}


def _one_of(types: dict[str, type[FeedSettings]]) -> BeforeValidator:
    """Chooses by `type`. A tagged union would do so too, but would put the tag into the place that an error names."""

    def validate(keys: Any, info: ValidationInfo) -> FeedSettings:
        given = keys.get("type") if isinstance(keys, dict) else None
        name = str(given).strip().lower().replace("_", "-")
        if name not in types:
            likely = (get_close_matches(name, types) or list(types))[0]
            raise ValueError(f'it needs a type, one of {", ".join(types)}; write it like {{ type = "{likely}" }}')
        return types[name].model_validate(keys | {"type": name}, context=info.context).completed(info.data or {})

    return BeforeValidator(validate)


SourceSettings = Annotated[
    EliaSettings
    | AemoSettings
    | FileSettings
    | MqttSettings
    | KafkaSettings
    | ModbusSettings
    | OpcUaSettings
    | HttpSettings,
    _one_of(_SOURCES),
]
WeatherSettings = Annotated[
    OpenMeteoSettings | WeatherFileSettings, _one_of({"open-meteo": OpenMeteoSettings, "file": WeatherFileSettings})
]
