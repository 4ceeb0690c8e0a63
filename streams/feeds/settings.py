"""The `source` and `weather` settings of a site. What they leave out is taken from the site's own keys."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.skip_bad_lines import as_keys
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.times import DAY_S, MINUTE_S, parse_duration_s

ELIA_STEP_S = 15 * MINUTE_S
# How many rows, each for a region and a grid level, add up to one of Elia's wind readings.
ELIA_WIND_PARTS = {"Belgium": 5, "Federal": 1, "Flanders": 2, "Wallonia": 2}


def _seconds(value: Any) -> int:
    return parse_duration_s(str(value))


def _web_address(text: str) -> str:
    url = URL(text.strip())
    if url.scheme not in ("http", "https") or not url.host or url.user or url.password or url.query_string:
        raise ValueError("write it like https://host/path, with no password or query")
    return str(url)


def _one_or_more(value: Any) -> tuple[Any, ...]:
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item) if isinstance(item, int | float) else item for item in values)


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


Seconds = Annotated[int, BeforeValidator(_seconds)]
WebAddress = Annotated[str, AfterValidator(_web_address)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_one_or_more)]


class _Feed(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    every_s: Seconds = Field(MINUTE_S, alias="every", gt=0, description="Time between polls")
    history_s: Seconds = Field(365 * DAY_S, alias="history", description="How far back the first start loads")

    def completed(self, site: dict[str, Any]) -> Self:
        """These settings, filled in from and checked against those of their site."""
        return self


class EliaSettings(_Feed):
    type: Literal["elia"]
    base_url: WebAddress = "https://opendata.elia.be"
    region: Annotated[str, AfterValidator(lambda name: name.strip().title())] = Field(
        "Belgium", description="The country, or one of Elia's regions; offshore wind is Federal"
    )

    def completed(self, site: dict[str, Any]) -> Self:
        if site.get("kind", "wind") not in ("wind", "solar"):
            raise ValueError("Elia's feed gives wind or solar power; set the site's kind to one of them")
        if site.get("kind") == "wind" and self.region not in ELIA_WIND_PARTS:
            raise ValueError(f"region must be one of {', '.join(ELIA_WIND_PARTS)}; offshore wind is Federal")
        if site.get("step_s", ELIA_STEP_S) % ELIA_STEP_S:
            raise ValueError('Elia gives a reading every 15 minutes; set step = "15min" or a multiple of it')
        return self


class AemoSettings(_Feed):
    type: Literal["aemo"]
    base_url: WebAddress = "https://nemweb.com.au"
    history_s: Seconds = Field(90 * DAY_S, alias="history")
    duids: Texts = Field((), alias="duid", description="The units to add up; by default the site's name")

    def completed(self, site: dict[str, Any]) -> Self:
        duids = {duid.strip().upper() for duid in self.duids or [site.get("name", "")]}
        return self.model_copy(update={"duids": tuple(sorted(duids))})


class OpenMeteoSettings(_Feed):
    type: Literal["open-meteo"]
    base_url: WebAddress = "https://api.open-meteo.com"
    every_s: Seconds = Field(30 * MINUTE_S, alias="every", gt=0)
    latitude: float | None = Field(None, ge=-90, le=90, description="By default the site's")
    longitude: float | None = Field(None, ge=-180, le=180)

    def completed(self, site: dict[str, Any]) -> Self:
        own = {"latitude": self.latitude, "longitude": self.longitude}
        place = {key: site.get(key) if value is None else value for key, value in own.items()}
        if None in place.values():
            raise ValueError("Open-Meteo needs a place; give the site its latitude and longitude")
        return self.model_copy(update=place)


class FileSettings(_Feed):
    """The keys after `path` are the command line's options for reading a file."""

    type: Literal["file"]
    every_s: Seconds = Field(2, alias="every", gt=0)
    path: Annotated[Path, AfterValidator(_beside_settings)]
    site: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    power_columns: Texts = Field((), alias="power_column")
    unit: str | None = None
    stamps: str | None = None
    where: Texts = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Texts = ()
    row_length: str | None = None

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        try:
            self.read_options()
        except InputError as error:
            raise ValueError(as_keys(str(error))) from None
        return self

    def completed(self, site: dict[str, Any]) -> Self:
        # The site's default, UTC, must not overrule a zone that the file itself names.
        site_zone = None if site.get("timezone") == "UTC" else site.get("timezone")
        return self.model_copy(update={"timezone": self.timezone or site_zone})

    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(exclude={"type", "every_s", "history_s", "path"}))


class WeatherFileSettings(FileSettings):
    weather_is_forecast: bool = Field(False, alias="forecast", description="The file holds forecasts, not measurements")


def _one_of(types: dict[str, type[_Feed]]) -> BeforeValidator:
    """Chooses by `type`. A tagged union would do so too, but would put the tag into the place that an error names."""

    def validate(keys: Any, info: ValidationInfo) -> _Feed:
        given = keys.get("type") if isinstance(keys, dict) else None
        name = str(given).strip().lower().replace("_", "-")
        if name not in types:
            likely = (get_close_matches(name, types) or list(types))[0]
            raise ValueError(f'it needs a type, one of {", ".join(types)}; write it like {{ type = "{likely}" }}')
        return types[name].model_validate(keys | {"type": name}, context=info.context).completed(info.data or {})

    return BeforeValidator(validate)


SourceSettings = Annotated[
    EliaSettings | AemoSettings | FileSettings,
    _one_of({"elia": EliaSettings, "aemo": AemoSettings, "file": FileSettings}),
]
WeatherSettings = Annotated[
    OpenMeteoSettings | WeatherFileSettings, _one_of({"open-meteo": OpenMeteoSettings, "file": WeatherFileSettings})
]
