"""The keys and kinds of value that the settings of several feeds share."""

import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from rampwatch.streams.errors import InputError
from rampwatch.streams.times import DAY_S, MINUTE_S, parse_duration_s


def _seconds(value: Any) -> int:
    return parse_duration_s(str(value))


def _one_or_more(value: Any) -> tuple[Any, ...]:
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item) if isinstance(item, int | float) else item for item in values)


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


Seconds = Annotated[int, BeforeValidator(_seconds)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_one_or_more)]
LocalPath = Annotated[Path, AfterValidator(_beside_settings)]
Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]


class FeedSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    every_s: Seconds = Field(MINUTE_S, alias="every", gt=0, description="Time between polls")
    history_s: Seconds = Field(365 * DAY_S, alias="history", description="How far back the first start loads")

    def completed(self, site: dict[str, Any]) -> Self:
        """These settings, filled in from and checked against those of their site."""
        return self


def own_zone(site: dict[str, Any]) -> str | None:
    """The site's zone, unless it is the default, UTC, which says nothing of the clock that a source keeps."""
    return None if site.get("timezone") == "UTC" else site.get("timezone")


def from_environment(variable: str | None, usual_variable: str) -> str | None:
    """A secret from the variable that the settings name, which must then be set, or else from the usual one."""
    if variable and not os.environ.get(variable):
        raise InputError(f"the variable {variable} is empty; set it in the worker's environment")
    return os.environ.get(variable or usual_variable) or None
