"""The settings of the public services and of a growing file."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator
from yarl import URL

from rampwatch.streams.errors import InputError
from rampwatch.streams.feeds.settings.common import (
    FeedSettings,
    LocalPath,
    Seconds,
    Texts,
    Variable,
    from_environment,
    own_zone,
)
from rampwatch.streams.feeds.skip_bad_lines import as_keys
from rampwatch.streams.files.options import ReadOptions
from rampwatch.streams.times import DAY_S, MINUTE_S

ELIA_STEP_S = 15 * MINUTE_S
# How many rows, each for a region and a grid level, add up to one of Elia's wind readings.
ELIA_WIND_PARTS = {"Belgium": 5, "Federal": 1, "Flanders": 2, "Wallonia": 2}


def _web_address(text: str) -> str:
    url = URL(text.strip())
    if url.scheme not in ("http", "https") or not url.host or url.user or url.password or url.query_string:
        raise ValueError("write it like https://host/path, with no password or query")
    return str(url)


WebAddress = Annotated[str, AfterValidator(_web_address)]


class EliaSettings(FeedSettings):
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


class AemoSettings(FeedSettings):
    type: Literal["aemo"]
    base_url: WebAddress = "https://nemweb.com.au"
    history_s: Seconds = Field(90 * DAY_S, alias="history")
    duids: Texts = Field((), alias="duid", description="The units to add up; by default the site's name")

    def completed(self, site: dict[str, Any]) -> Self:
        duids = {duid.strip().upper() for duid in self.duids or [site.get("name", "")]}
        return self.model_copy(update={"duids": tuple(sorted(duids))})


class OpenMeteoSettings(FeedSettings):
    type: Literal["open-meteo"]
    base_url: WebAddress | None = Field(None, description="By default the free service, or with a key the paid one")
    history_url: WebAddress | None = Field(None, description="Of past forecasts; by default it follows base_url")
    apikey: SecretStr | None = None
    apikey_env: Variable | None = Field(None, description="By default RAMPWATCH_OPEN_METEO_APIKEY")
    every_s: Seconds = Field(30 * MINUTE_S, alias="every", gt=0)
    latitude: float | None = Field(None, ge=-90, le=90, description="By default the site's")
    longitude: float | None = Field(None, ge=-180, le=180)

    def completed(self, site: dict[str, Any]) -> Self:
        own = {"latitude": self.latitude, "longitude": self.longitude}
        place = {key: site.get(key) if value is None else value for key, value in own.items()}
        if None in place.values():
            raise ValueError("Open-Meteo needs a place; give the site its latitude and longitude")
        return self.model_copy(update=place)

    def key(self) -> str | None:
        if self.apikey:
            return self.apikey.get_secret_value()
        return from_environment(self.apikey_env, "RAMPWATCH_OPEN_METEO_APIKEY")

    def forecast_url(self) -> str:
        return self.base_url or f"https://{'customer-' if self.key() else ''}api.open-meteo.com"

    def previous_runs_url(self) -> str:
        """Open-Meteo has a host of its own for past forecasts. Any other server is asked for them itself."""
        public = r"^(https://(?:customer-)?)(api\.open-meteo\.com)"
        return self.history_url or re.sub(public, r"\1previous-runs-\2", self.forecast_url())


class FileSettings(FeedSettings):
    """The keys after `path` are the command line's options for reading a file."""

    type: Literal["file"]
    every_s: Seconds = Field(2, alias="every", gt=0)
    path: LocalPath
    site: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    power_columns: Texts = Field((), alias="power_column")
    unit: str | None = None
    scale: float = 1.0
    counter: bool | None = None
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
        return self.model_copy(update={"timezone": self.timezone or own_zone(site)})

    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(exclude={"type", "every_s", "history_s", "path"}))


class WeatherFileSettings(FileSettings):
    weather_is_forecast: bool = Field(False, alias="forecast", description="The file holds forecasts, not measurements")
