"""What the forecast agent gives: the public forecast, and the fuller input for the control agent."""

from datetime import datetime

from msgspec import Struct, field

from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.readings import CheckedReading


class Lead(Struct, gc=False):
    """The forecast for `lead` steps ahead."""

    lead: int
    time: datetime
    p05_mw: float
    p25_mw: float
    p50_mw: float
    p75_mw: float
    p95_mw: float
    prob_up: float
    prob_down: float


class Forecast(Struct):
    """The record on `rampwatch.forecasts`."""

    site: str
    issued_at: datetime
    # "mgmn", or the fallback that answered.
    origin: str
    leads: list[Lead]


class ControlInput(Struct):
    """From the forecast agent to the control agent, one for each forecast of a site that has a plant."""

    site: str
    reading: CheckedReading
    # Ascending probabilities, and for each lead from 1 on the available power at each of them.
    probabilities: list[float] = field(name="levels")
    quantiles_mw: list[list[float]]
    # The `forecast` alerts that this reading raised or made more severe.
    alerts: list[Alert] = []
    # Forecast demand for each lead, where the weather feed carries `load_mw`.
    load_mw: list[float] | None = None

    @property
    def levels(self) -> list[float]:
        return self.probabilities


class ForecastView(Struct):
    """A site's newest forecast, and how well its recent ones have done."""

    forecast: Forecast | None = None
    # Recent pinball loss over the fallback's, taken from 1: above 0 is better than the fallback.
    skill: float | None = None
    # The recent share of outcomes inside the 90 % band.
    coverage: float | None = None
    # Readings that got no forecast because the agent was behind.
    skipped: int = 0
