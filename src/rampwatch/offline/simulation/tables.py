"""The FLEET and STATIONS tables, checked row by row."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from typing import Self, TypeVar
from unicodedata import category

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from rampwatch.models.fleet.farm import Farm, LogisticTurbine, TabulatedTurbine
from rampwatch.models.fleet.layout import PlannedSite
from rampwatch.offline.simulation.turbine_types import turbine_of_type
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError

MAX_FARMS = 500
GENERIC = LogisticTurbine()
LOGISTIC_COLUMNS = ("turbine_mw", "inflection_ms", "slope_mw_per_ms")


class Place(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True)

    site: str = Field(min_length=1, max_length=200)
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)


class FarmRow(Place):
    capacity_mw: float = Field(gt=0, le=100_000)
    weibull_scale_ms: float = Field(ge=1, le=30)
    weibull_shape: float = Field(ge=0.5, le=10)

    commissioned: date | None = None
    weibull_height_m: float = Field(100, ge=2, le=400)
    hub_height_m: float | None = Field(None, ge=10, le=400)
    shear_exponent: float = Field(1 / 7, ge=0, le=0.6)
    spacing_diameters: float = Field(9, ge=2, le=100)

    turbine_type: str | None = None
    turbine_mw: float = Field(GENERIC.rated_mw, ge=0.01, le=50)
    inflection_ms: float = Field(GENERIC.inflection_ms, ge=3, le=20)
    slope_mw_per_ms: float | None = Field(None, gt=0)
    cut_in_ms: float | None = Field(None, ge=0, le=10)
    cut_out_ms: float | None = Field(None, ge=15, le=60)

    @field_validator("commissioned", mode="before")
    @classmethod
    def _as_date(cls, value: object) -> date:
        """A bare year means its first day. Pydantic would read it as seconds since 1970."""
        text = str(value).strip().removesuffix(".0")
        try:
            return date.fromisoformat(f"{text}-01-01" if len(text) == 4 else text[:10])
        except ValueError:
            raise ValueError(f"{text!r} is not a date; write it like 2027-06-01") from None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.site in ("run", "time") or any(category(letter) == "Cc" for letter in self.site):
            raise ValueError(f"a site called {self.site!r} cannot head a column of the series; rename it")
        if self.turbine_type and self.model_fields_set.intersection(LOGISTIC_COLUMNS):
            raise ValueError(f"turbine_type brings its own curve; leave {', '.join(LOGISTIC_COLUMNS)} empty")
        if self.slope_mw_per_ms and self.slope_mw_per_ms > self.turbine_mw:
            raise ValueError("slope_mw_per_ms is above turbine_mw; give one turbine's slope, in MW per m/s")
        return self

    def planned_site(self) -> PlannedSite:
        shear_factor = ((self.hub_height_m or self.weibull_height_m) / self.weibull_height_m) ** self.shear_exponent
        farm = Farm(self.capacity_mw, self._turbine(), shear_factor, self.spacing_diameters)
        return PlannedSite(
            self.site, self.latitude, self.longitude, self.weibull_scale_ms, self.weibull_shape, farm, self.commissioned
        )

    def _turbine(self) -> LogisticTurbine | TabulatedTurbine:
        limits_ms = self.model_dump(include={"cut_in_ms", "cut_out_ms"}, exclude_none=True)
        if self.turbine_type:
            return replace(turbine_of_type(self.turbine_type), **limits_ms)
        slope_per_ms = self.slope_mw_per_ms / self.turbine_mw if self.slope_mw_per_ms else GENERIC.slope_per_ms
        return LogisticTurbine(self.turbine_mw, self.inflection_ms, slope_per_ms, **limits_ms)


Row = TypeVar("Row", bound=Place)


def planned_sites(fleet: pd.DataFrame, note: Callable[[str], None]) -> list[PlannedSite]:
    fleet = _with_columns(fleet, FarmRow)
    if len(fleet) > MAX_FARMS:
        raise InputError(f"there are {len(fleet):,} farms and the limit is {MAX_FARMS}; merge close neighbours")
    for name in fleet.columns.difference(list(FarmRow.model_fields)):
        likely = get_close_matches(name, FarmRow.model_fields, n=1)
        note(f"The column {name!r} is not used" + (f"; did you mean {likely[0]}?" if likely else "."))
    sites = []
    for where, row in _rows(fleet, FarmRow):
        with input_errors(where):
            sites.append(row.planned_site())
    return sites


def station_places(stations: pd.DataFrame) -> list[Place]:
    return [row for _, row in _rows(_with_columns(stations, Place), Place)]


def _with_columns(table: pd.DataFrame, row_type: type[Place]) -> pd.DataFrame:
    required = [name for name, field in row_type.model_fields.items() if field.is_required()]
    advice = f"give a table with the columns {', '.join(required)}"
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"this is no DataFrame; {advice}")
    if table.index.name == "site" and "site" not in table:
        table = table.reset_index()
    table = table.rename(columns=lambda name: str(name).strip().lower())
    if missing := [name for name in required if name not in table]:
        raise InputError(f"there is no column {', '.join(missing)}; {advice}")
    if table.columns.has_duplicates:
        raise InputError(f"the column {table.columns[table.columns.duplicated()][0]} stands twice; remove one")
    if table.empty:
        raise InputError("there are no rows; add one for each site")
    return table


def _rows(table: pd.DataFrame, row_type: type[Row]) -> Iterator[tuple[str, Row]]:
    """Each row with its place in the file, or else its number. An empty cell takes the default."""
    from_file = table.index.name == "line"
    seen: dict[str, str] = {}
    for number, (line, cells) in enumerate(zip(table.index, table.to_dict("records"), strict=True), start=1):
        where = f"line {line}" if from_file else f"row {number}"
        with input_errors(where):
            row = row_type(**{name: cell for name, cell in cells.items() if pd.notna(cell) and cell != ""})
            if seen.setdefault(row.site, where) != where:
                raise InputError(f"the site {row.site!r} is on {seen[row.site]} too; give each its own name")
        yield where, row
