"""What the forecast agent gives: the public forecast, and the fuller input for the control agent."""

from datetime import datetime
from functools import lru_cache

import numpy as np
from msgspec import Struct, field

from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.times import to_datetime

CHANCE_DECIMALS = 4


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


class Forecast(Struct, omit_defaults=True):
    """The record on `rampwatch.forecasts`."""

    site: str
    issued_at: datetime
    # "mgmn", or the fallback that answered.
    origin: str
    leads: list[Lead]
    # Counts up when the forecast is made again for the same reading: it was revised, or its neighbours came in.
    revision: int = 0
    # Why the site's weather is left out, while it is.
    note: str | None = None


class PackedForecast(Struct, array_like=True, gc=False):
    """A forecast in a fifth of the room."""

    site: str
    issued_s: int
    step_s: int
    origin: str
    revision: int
    note: str | None
    # For each lead, the numbers of its `Lead` as little-endian 32-bit floats; and the decimals that the MW had.
    numbers: bytes
    decimals: int

    def unpacked(self) -> Forecast:
        table = np.frombuffer(self.numbers, "<f4").reshape(-1, 7).astype(float)
        table[:, :5] = table[:, :5].round(self.decimals)
        table[:, 5:] = table[:, 5:].round(CHANCE_DECIMALS)
        leads = make_leads(self.issued_s, self.step_s, table.tolist())
        return Forecast(self.site, to_datetime(self.issued_s), self.origin, leads, self.revision, self.note)


def make_leads(issued_s: int, step_s: int, rows: list[list[float]]) -> list[Lead]:
    times = _lead_times(issued_s, step_s, len(rows))
    return [Lead(lead, times[lead - 1], *row) for lead, row in enumerate(rows, 1)]


# A fleet's forecasts share their times.
@lru_cache(maxsize=16)
def _lead_times(issued_s: int, step_s: int, horizon: int) -> list[datetime]:
    return [to_datetime(issued_s + lead * step_s) for lead in range(1, horizon + 1)]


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
    # The forecast price per MWh for each lead, where the weather feed carries `price`.
    price: list[float] | None = None
    # As in `Forecast`: above 0, this step has been sent before.
    revision: int = 0


class ForecastView(Struct):
    """A site's newest forecast, and how well its recent ones have done."""

    forecast: Forecast | None = None
    # Recent pinball loss over the fallback's, taken from 1: above 0 is better than the fallback.
    skill: float | None = None
    # The recent share of outcomes inside the 90 % band.
    coverage: float | None = None
    # Readings that got no forecast because the agent was behind.
    skipped: int = 0


class StoredForecastView(ForecastView):
    """The view as the agent keeps it and writes it to Redis, at every reading: with its forecast packed."""

    packed: PackedForecast | None = None

    def unpacked(self) -> ForecastView:
        forecast = self.packed.unpacked() if self.packed else self.forecast
        return ForecastView(forecast, self.skill, self.coverage, self.skipped)
