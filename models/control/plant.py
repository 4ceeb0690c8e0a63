"""A plant, as its TOML file describes it."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rampwatch.models.durations import DAY_S, HOUR_S, MINUTE_S

MAX_UNITS = 50

_UNITS_S = {"d": DAY_S, "h": HOUR_S, "min": MINUTE_S, "s": 1}
# NAME_mw is a unit's column in plans and readings, where these already mean something else.
_TAKEN_NAMES = {"wind", "curtailed", "export", "load", "power", "available", "capacity", "forecast"}


def seconds_in(duration: Any) -> float:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?)\s*(d|h|min|s)", str(duration).strip().lower())
    if not match or not float(match[1]):
        raise ValueError(f'{duration!r} is not a length of time; write it in quotes with its unit, like "15min"')
    return float(match[1]) * _UNITS_S[match[2]]


def _duration(value: Any) -> str:
    seconds_in(value)
    return str(value)


def _unit_name(name: str) -> str:
    name = name.strip()
    if not re.fullmatch(r"[^\x00-\x1f\x7f-\x9f]+", name):
        raise ValueError("it should be one line of text")
    if name.lower() in _TAKEN_NAMES or name.lower().startswith("forecast_"):
        raise ValueError(f"{name}_mw already means something else; choose another name")
    return name


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _fraction(value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{value:g} is not above 0 and at most 1; write a fraction, like 0.1 for 10 %")
    return value


def _three_terms(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("write three numbers, [a, b, c], for a cost of a P^2 + b P + c per hour")
    return value


_Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Duration = Annotated[str, BeforeValidator(_duration)]
Name = Annotated[str, Field(max_length=60), AfterValidator(_unit_name)]
Number = Annotated[float, BeforeValidator(_no_flag)]
Fraction = Annotated[Number, AfterValidator(_fraction)]
Amount = Annotated[Number, Field(ge=0, le=1e9)]
Size = Annotated[Number, Field(gt=0, le=1e9)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _in_order(self, *keys: str) -> None:
        """Refuse the table unless the values of `keys`, where given, never fall."""
        given = [(key, value) for key in keys if (value := getattr(self, key)) is not None]
        for position, (low_key, low) in enumerate(given):
            for high_key, high in reversed(given[position + 1 :]):
                if low > high:
                    raise ValueError(f"{low_key} ({low:g}) is above {high_key} ({high:g}); correct one of them")


class Wind(_Table):
    capacity_mw: Size
    initial_mw: Amount | None = Field(default=None, description="The output just before the first step")
    curtailment_cost: Amount = Field(description="Per MWh")

    @model_validator(mode="after")
    def _starts_within_capacity(self) -> Self:
        self._in_order("initial_mw", "capacity_mw")
        return self


class RampLimit(_Table):
    share: Fraction = Field(description="Of the wind's capacity, up or down")
    per: Duration = Field(default="1h", description="The time in which that share may pass; a step gets its part of it")
    applies_to: Annotated[Literal["wind", "export"], _Word] = Field(
        default="wind", description="Export is wind plus stores"
    )
    penalty: Amount | None = Field(
        default=None, description="Per MW by which a step exceeds the limit; without it, it is hard"
    )


class Grid(_Table):
    export_limit_mw: Amount | None = Field(default=None, description="The connection's hard limit on wind plus stores")


class Uncertainty(_Table):
    risk: Number = Field(default=0.05, gt=0, le=0.5, description="The chance that scheduled wind is not there")
    distribution: Annotated[Literal["normal", "forecast"], _Word] = "forecast"
    mean_mw: Number = Field(default=0, ge=-1e9, le=1e9, description="Of the normal error: actual less forecast")
    sigma_mw: Amount | None = None
    correlation: Number = Field(default=0.7, ge=0, lt=1, description="The share of an error left after an hour")

    @model_validator(mode="after")
    def _normal_has_a_sigma(self) -> Self:
        if self.distribution == "normal" and self.sigma_mw is None:
            raise ValueError('sigma_mw is missing; add it, or set distribution = "forecast"')
        return self


class Thermal(_Table):
    name: Name
    min_mw: Amount = 0
    max_mw: Size
    initial_mw: Amount
    ramp_up_mw_per_h: Amount
    ramp_down_mw_per_h: Amount
    cost: Annotated[tuple[Amount, Amount, Amount], BeforeValidator(_three_terms)]

    @model_validator(mode="after")
    def _starts_within_limits(self) -> Self:
        self._in_order("min_mw", "initial_mw", "max_mw")
        return self


class Storage(_Table):
    name: Name
    power_mw: Size
    energy_mwh: Size
    min_mwh: Amount = 0
    initial_mwh: Amount
    efficiency: Fraction = Field(description="Each way")
    cycle_cost: Amount = Field(default=0, description="Per MWh charged or discharged")

    @model_validator(mode="after")
    def _starts_within_limits(self) -> Self:
        self._in_order("min_mwh", "energy_mwh")
        self._in_order("initial_mwh", "energy_mwh")
        return self


class Control(_Table):
    """How the live controller paces itself."""

    min_spacing: Duration = Field(default="5min", description="The least time between two solves")
    hold: Duration = Field(default="2h", description="How long a set-point that asks for nothing stays valid")
    drift: Fraction = Field(
        default=0.005, description="The share of its size by which the plant may stray from the plan"
    )
    time_limit: Duration = Field(
        default="2s", description="After this the reactive limiter answers in the solver's place"
    )


class Plant(_Table):
    """The wind farm, its ramp limit and the units that help to keep it."""

    wind: Wind
    ramp_limit: RampLimit
    grid: Grid = Grid()
    uncertainty: Uncertainty = Uncertainty()
    thermal: tuple[Thermal, ...] = Field(default=(), max_length=MAX_UNITS)
    storage: tuple[Storage, ...] = Field(default=(), max_length=MAX_UNITS)
    control: Control = Control()
    serves_load: bool | None = Field(default=None, description="By default, a plant with thermal units does")

    @model_validator(mode="after")
    def _units_fit(self) -> Self:
        names = [name.lower() for name in self.unit_names]
        if twice := [name for name in self.unit_names if names.count(name.lower()) > 1]:
            raise ValueError(f"name: two units are called {twice[0]!r}; give each its own name")
        if self.thermal and self.serves_load is False:
            raise ValueError("serves_load is false, but thermal units run only for a load; remove one or the other")
        return self

    @property
    def unit_names(self) -> list[str]:
        """The thermal units, then the stores."""
        return [unit.name for unit in self.thermal] + [store.name for store in self.storage]

    @property
    def balances_load(self) -> bool:
        return bool(self.thermal or self.serves_load)

    @property
    def export_limit_mw(self) -> float:
        return math.inf if self.grid.export_limit_mw is None else self.grid.export_limit_mw

    def ramp_limit_mw(self, step_s: float) -> float:
        """How far the limited output may move in one step."""
        return self.ramp_limit.share * self.wind.capacity_mw * step_s / seconds_in(self.ramp_limit.per)


def known_keys() -> tuple[str, ...]:
    tables = (Plant, Wind, RampLimit, Grid, Uncertainty, Thermal, Storage, Control)
    return tuple({key: None for table in tables for key in table.model_fields})
