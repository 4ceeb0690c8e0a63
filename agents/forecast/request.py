"""One forecast in the making: what was known at its reading, and the network's raw answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rampwatch.agents.forecast.site_history import SiteHistory
from rampwatch.agents.outages import OutagePlan
from rampwatch.agents.site import Site
from rampwatch.models.forecast.distribution import bounds
from rampwatch.models.forecast.history import LEVEL, NOW, USUAL, fill_forward, named
from rampwatch.models.forecast.inputs import CURVE, LOAD, MEASURED_WIND, PRICE, WIND, storm_wind
from rampwatch.models.forecast.model import Model
from rampwatch.models.forecast.physics import CutOut
from rampwatch.streams.messages.readings import CheckedReading


@dataclass(slots=True)
class ForecastRequest:
    """Power is a share of capacity."""

    site: Site
    reading: CheckedReading
    # The level that ramps are measured from; and the forecasters' own, as if no storm had stopped the farm.
    now: float
    start: float
    bounds: tuple[float, float]
    # The clear sky or a load's usual shape, from now to the last lead; NaN if there is none.
    usual: np.ndarray
    # The fallback's quantiles (anchor lead, quantile) about its median.
    spread: np.ndarray
    revision: int = 0
    # The share of the turbines that a storm leaves running (lead, quantile).
    running_share: np.ndarray | None = None
    # What planned outages leave available, from now to the last lead; infinite outside them.
    outage_limits: np.ndarray | None = None
    # For the controller, by lead.
    load_mw: list[float] | None = None
    price: list[float] | None = None
    lacks_weather: bool = False
    weather_note: str | None = None
    # The network's model and its window until it has answered, and then its quantiles (lead, quantile).
    question: tuple[Model, np.ndarray] | None = None
    answer: np.ndarray | None = None

    @classmethod
    def from_window(
        cls,
        site: Site,
        reading: CheckedReading,
        history: SiteHistory,
        rows: np.ndarray,
        model: Model | None,
        models_cut_out: bool,
    ) -> "ForecastRequest":
        names = history.buffer.names
        from_now = rows[NOW : NOW + site.horizon_steps + 1]
        now = float(rows[NOW, LEVEL])
        spread = history.spread(reading.time_s)
        highest = history.highest_level(rows)
        limits = bounds(site.kind, highest if site.kind in ("wind", "solar") else max(highest, abs(now)))
        request = cls(site, reading, now, now, limits, named(from_now, names, USUAL), spread)
        if models_cut_out and (WIND in names or MEASURED_WIND in names):
            request._allow_for_storm(rows, storm_wind(rows, names, site.kind), model.cut_out if model else CutOut())
        if site.plant:
            request.load_mw = _for_control(named(from_now, names, LOAD).astype(float) * reading.capacity_mw)
            request.price = _for_control(named(from_now, names, PRICE).astype(float))
        if model:
            window = model.inputs.read(rows, names)
            request.question = model, window
            if model.inputs.driver:
                missing = np.isnan(window[NOW + 1 : NOW + site.horizon_steps + 1, CURVE]).sum()
                request.lacks_weather = bool(missing > site.horizon_steps / 2)
        return request

    def allow_for_outages(self, outages: OutagePlan) -> None:
        step_s = self.site.step_s
        times_s = range(self.reading.time_s, self.reading.time_s + (self.site.horizon_steps + 1) * step_s, step_s)
        limits_mw = np.array([outages.limit_mw(time_s, step_s) for time_s in times_s], float)
        if not np.isnan(limits_mw).all():
            self.outage_limits = np.where(np.isnan(limits_mw), np.inf, limits_mw / self.reading.capacity_mw)

    def _allow_for_storm(self, rows: np.ndarray, wind_ms: np.ndarray, cut_out: CutOut) -> None:
        if not cut_out.threatens(wind_ms):
            return
        rows[:, LEVEL] = cut_out.as_if_running(rows[:, LEVEL], wind_ms)
        self.start = float(rows[NOW, LEVEL])
        ahead_ms = wind_ms[NOW : NOW + self.site.horizon_steps + 1]
        if cut_out.threatens(ahead_ms):
            stopped_now = min(1 - self.now / self.start, 1) if self.start > max(self.now, 0) else 0
            self.running_share = cut_out.running_share(stopped_now, ahead_ms, self.site.step_s)


def _for_control(from_now: np.ndarray) -> list[float] | None:
    by_lead = fill_forward(from_now)[1:]
    return None if np.isnan(by_lead[0]) else by_lead.round(3).tolist()


def answer_by_network(requests: Sequence[ForecastRequest]) -> None:
    """Fill in the networks' quantiles, in one batch, wherever there is a network to ask."""
    asked = [(request, *request.question) for request in requests if request.question]
    if asked:
        from rampwatch.models.forecast.network import predict

        waiting, models, windows = zip(*asked, strict=True)
        for request, quantiles in zip(waiting, predict(models, windows), strict=True):
            request.answer = quantiles
            request.question = None
