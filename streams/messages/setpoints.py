"""What the control agent gives."""

from datetime import datetime

from msgspec import Struct

# The reasons of the `data` alerts that the control agent raises. Neither hides any generation.
PLANT_TELEMETRY = "plant_telemetry"
NOT_FOLLOWING = "not_following"
PLANT_ALERT_REASONS = (PLANT_TELEMETRY, NOT_FOLLOWING)


class PlanStep(Struct):
    """One step of the plan behind a set-point."""

    time: datetime
    wind_mw: float
    export_mw: float
    # Each unit's output; for a store, discharge minus charge.
    units: dict[str, float]
    # Each store's energy at the end of the step.
    energy_mwh: dict[str, float]


class Shortfall(Struct):
    """A limit that a plan misses: "ramp_limit" or "load_balance"."""

    limit: str
    time: datetime
    mw: float


class Setpoint(Struct):
    """The record on `rampwatch.setpoints`.

    A plant follows the newest set-point that is valid. It takes wind up to `wind_limit_mw`, and aims at that plus
    `units`, moved into the export band. Its stores make up the difference, and wind still above the band is curtailed.
    """

    id: str
    site: str
    # The time of the reading that it follows from.
    issued_at: datetime
    valid_from: datetime
    valid_until: datetime
    # "plan" from the solver, or "reactive" from the limiter that stands in for it.
    mode: str
    # "optimal", or "relaxed" when some limit cannot be kept.
    status: str
    # "start", "ramp_alert", "forecast_alert", "trip", "drift" or "expiry".
    reason: str
    wind_limit_mw: float
    units: dict[str, float]
    plan: list[PlanStep]
    # True when the plant's state was carried forward instead of measured.
    estimated: bool = False
    # The hard limits that make the status "relaxed", and the steps that pay the ramp limit's penalty.
    shortfalls: list[Shortfall] = []
    penalised: list[Shortfall] = []
    # Whatever else an operator should know, such as why the limiter answered.
    note: str = ""
    # The band that the plant's own controller holds its wind and all its units in. None is no bound.
    export_min_mw: float | None = None
    export_max_mw: float | None = None


class ControlView(Struct):
    """A site's newest set-point, and the state of its stores."""

    setpoint: Setpoint | None = None
    energy_mwh: dict[str, float] = {}
    # Readings that were passed over because the agent was behind.
    skipped: int = 0
    # Plans that the solver gave, and times that the limiter had to stand in for it.
    solves: int = 0
    fallbacks: int = 0
