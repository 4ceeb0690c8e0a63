"""A site: everything that the agents need to know about one farm, fleet or load."""

from datetime import timedelta, tzinfo
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rampwatch.models.control.plant import Plant
from rampwatch.streams.messages.readings import MAX_CAPACITY_MW
from rampwatch.streams.times import DAY_S, HOUR_S, MINUTE_S, format_duration, parse_duration_s

Kind = Literal["wind", "solar", "load", "net-load"]


def _seconds(value: Any) -> int:
    if not isinstance(value, str | timedelta):
        raise ValueError(f'{value!r} is not a duration; write it in quotes with its unit, like "15min"')
    return parse_duration_s(value)


def zone_name(name: str | tzinfo) -> str:
    """The IANA name of a time zone, however it is capitalised."""
    name = str(name).strip()
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.lower():
                return known
    raise ValueError(f"{name!r} is not a time zone; use a name like Europe/Brussels or UTC")


def _fraction(value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{value:g} is not a fraction above 0 and at most 1; write 0.1 for 10 %")
    return value


def _country(code: str) -> str:
    # Imported on use, since it is slow to load and few sites need it.
    import holidays

    code = code.strip().upper()
    country, _, subdivision = code.partition("-")
    try:
        holidays.country_holidays(country, subdiv=subdivision or None)
    except NotImplementedError:
        raise ValueError(f"{code!r} has no known public holidays; use an ISO code like BE, TW or AU-SA") from None
    return code


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


# Written as "15min" or given as a timedelta, and held as seconds.
Duration = Annotated[int, BeforeValidator(_seconds), Field(gt=0)]
Share = Annotated[float, AfterValidator(_fraction)]


class Site(BaseModel):
    """Durations are given under their alias, as users spell them: `Site(name="a", capacity_mw=9, step="5min")`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str = Field(min_length=1, max_length=200)
    capacity_mw: float = Field(
        gt=0, le=MAX_CAPACITY_MW, description="Installed capacity, or a load's peak; a reading may carry its own"
    )
    kind: Annotated[Kind, BeforeValidator(_lower)] = Field("wind", description="What the site measures")
    timezone: Annotated[str, BeforeValidator(zone_name)] = Field("UTC", description="The clock that slots follow")
    latitude: float | None = Field(None, ge=-90, le=90, description="With longitude, places a solar site's sun")
    longitude: float | None = Field(None, ge=-180, le=180)
    country: Annotated[str, AfterValidator(_country)] | None = Field(
        None, description="Whose public holidays a load follows, like BE or AU-SA"
    )
    limit_mw: float | None = Field(None, gt=0, description="An export or inverter limit, at which output may rest")

    step_s: Duration = Field(15 * MINUTE_S, alias="step", description="Time between readings; finer ones are averaged")
    step_offset_s: Annotated[int, BeforeValidator(_seconds)] | None = Field(
        None, alias="step_offset", description="Shifts the steps off UTC's; by default the first reading decides"
    )
    hold_for_s: Duration | None = Field(
        None, alias="hold_for", description="How long a reading stays valid, if the source sends only changes"
    )
    further_intervals_s: tuple[Duration, ...] = Field(
        (), alias="intervals", max_length=8, description="Intervals beside the step that get ramps and RIF"
    )

    window_s: Duration = Field(HOUR_S, alias="window", description="How far back a `ramp` alert compares")
    threshold: Share = Field(0.10, description="The share of capacity past which a change is a ramp")
    threshold_up: Share | None = Field(None, description="Replaces `threshold` for rises")
    threshold_down: Share | None = Field(None, description="Replaces `threshold` for falls")
    confirm_for_s: Annotated[int, BeforeValidator(_seconds)] = Field(
        2 * MINUTE_S, alias="confirm_for", description="How long a move inside a step must hold to raise its alert"
    )
    rif_min_size: float = Field(0.02, ge=0, le=1, description="The smallest ramp that can raise a `rif` alert")
    rif_warning: float = Field(0.8, gt=0, description="The RIF from which a ramp is intense")
    rif_critical: float = Field(1.0, gt=0, description="The RIF above which it is critical")
    detector: Literal["endpoint", "range", "rate", "wavelet"] | None = Field(
        None, description="The detector behind `ramp` alerts, in place of the plain comparison"
    )
    preset: str | None = Field(None, description="Published thresholds and window for the detector")
    wavelet: str = Field("haar", description="The wavelet of the wavelet detector")
    discrimination: float = Field(
        0.2, gt=0, lt=0.5, description="The share of shuffled coefficients in each tail that a wavelet lets pass"
    )
    stale_after_s: Duration | None = Field(
        None, alias="stale_after", description="Silence that raises `stale`; by default three steps"
    )
    reserve_confidence: float = Field(0.99, ge=0.5, lt=1, description="The share of ramps that the reserve covers")

    horizon: int | None = Field(None, ge=1, le=288, description="Steps to forecast; the default suits the step")
    forecast_probability: Share | None = Field(
        None, description="The chance of a ramp that raises a `forecast` alert; by default it follows from `miss_cost`"
    )
    miss_cost: float = Field(
        3.0, ge=0.05, le=20, description="How many false alarms are as bad as one ramp without a warning"
    )
    seed: int = Field(0, ge=0, lt=2**32, description="Seeds the forecaster's training and the controller's scenarios")
    plant: Plant | None = Field(None, description="Turns control on")

    @model_validator(mode="after")
    def _durations_fit(self) -> Self:
        step = format_duration(self.step_s)
        if self.step_s % MINUTE_S or DAY_S % self.step_s:
            raise ValueError(f"step {step} must be whole minutes that divide a day, like 5min, 15min or 1h")
        for interval_s in self.further_intervals_s:
            if interval_s % self.step_s or interval_s > DAY_S:
                raise ValueError(f"intervals: {format_duration(interval_s)} must be a multiple of {step}, up to 1d")
        if self.window_s > DAY_S:
            raise ValueError("window must be at most 1d")
        if (self.hold_for_s or 0) > DAY_S:
            raise ValueError("hold_for must be at most 1d")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give latitude and longitude together, or neither")
        if self.rif_warning > self.rif_critical:
            raise ValueError("rif_warning must not be above rif_critical")
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def intervals_s(self) -> tuple[int, ...]:
        """The step, then any further intervals."""
        return tuple(sorted({self.step_s, *self.further_intervals_s}))

    @property
    def window_steps(self) -> int:
        return max(1, round(self.window_s / self.step_s))

    @property
    def horizon_steps(self) -> int:
        """Two hours at 5 minutes, four at 15 minutes and six at one hour, unless set."""
        return self.horizon or (24 if self.step_s <= 5 * MINUTE_S else 16 if self.step_s <= 15 * MINUTE_S else 6)

    @property
    def has_detector(self) -> bool:
        return bool(self.detector or self.preset)

    @property
    def silence_limit_s(self) -> int:
        return self.stale_after_s or max(3 * self.step_s, (self.hold_for_s or 0) + self.step_s)

    @property
    def warning_probability(self) -> float:
        """The chance of a ramp from which a `forecast` alert is worth its false alarms."""
        return self.forecast_probability or 1 / (1 + self.miss_cost)

    @property
    def up_share(self) -> float:
        return self.threshold_up or self.threshold

    @property
    def down_share(self) -> float:
        return self.threshold_down or self.threshold
