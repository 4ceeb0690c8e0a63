"""One forecast in the making: what was known at its reading, the forecasters' raw answers, and its records."""

from dataclasses import dataclass
from datetime import timedelta
from math import floor, log10

import numpy as np

from rampwatch.agents.forecast.site_history import SiteHistory
from rampwatch.agents.site import Site
from rampwatch.models.forecast.calibration import FALLBACK, NETWORK
from rampwatch.models.forecast.distribution import PROBABILITIES, PUBLISHED, between_anchors
from rampwatch.models.forecast.history import LEVEL, NOW, USUAL, fill_forward, named
from rampwatch.models.forecast.inputs import CURVE, storm_wind
from rampwatch.models.forecast.model import Model
from rampwatch.models.forecast.persistence import persist
from rampwatch.models.forecast.physics import CutOut
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput, Forecast, Lead
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.times import to_datetime


@dataclass
class ForecastRequest:
    """Power is a share of capacity."""

    reading: CheckedReading
    now: float
    # (forecaster, lead, quantile), for a farm that never cuts out. The network's are NaN until it has answered.
    quantiles: np.ndarray
    # The share of the turbines that a storm leaves running (lead, quantile).
    running_share: np.ndarray | float
    clear_sky: np.ndarray | None
    load: np.ndarray
    model: Model | None = None
    window: np.ndarray | None = None
    lacks_weather: bool = False

    @classmethod
    def for_reading(
        cls, site: Site, reading: CheckedReading, history: SiteHistory, model: Model | None, models_cut_out: bool
    ) -> "ForecastRequest":
        rows = history.window(reading)
        names = history.buffer.names
        horizon = site.horizon_steps
        now = float(rows[NOW, LEVEL])
        from_now = slice(NOW, NOW + horizon + 1)

        running_share: np.ndarray | float = 1.0
        cut_out = model.cut_out if model else CutOut()
        wind_ms = storm_wind(rows, names, site.kind)
        if models_cut_out and cut_out.threatens(wind_ms):
            rows[:, LEVEL] = cut_out.as_if_running(rows[:, LEVEL], wind_ms)
            if cut_out.threatens(wind_ms[from_now]):
                stopped_now = min(1 - now / rows[NOW, LEVEL], 1) if rows[NOW, LEVEL] > max(now, 0) else 0
                running_share = cut_out.running_share(stopped_now, wind_ms[from_now], site.step_s)

        usual = named(rows[from_now], names, USUAL)
        guess, spread_factor = persist(rows[NOW, LEVEL], usual[0], usual[1:], site.kind)
        spread = between_anchors(horizon) @ history.spread(reading.time_s)
        quantiles = np.full((2, horizon, len(PROBABILITIES)), np.nan)
        quantiles[FALLBACK] = guess[:, None] + spread_factor[:, None] * spread

        load = named(rows[from_now], names, "forecast_load_mw")
        request = cls(reading, now, quantiles, running_share, usual if site.kind == "solar" else None, load)
        if model:
            request.model = model
            request.window = model.inputs.read(rows, names)
            missing = np.isnan(request.window[NOW + 1 : from_now.stop, CURVE]).sum()
            request.lacks_weather = bool(model.inputs.driver and missing > horizon / 2)
        return request

    def forecast(self, site: Site, origin: str, quantiles: np.ndarray, chances: np.ndarray) -> Forecast:
        issued_at = to_datetime(self.reading.time_s)
        step = timedelta(seconds=site.step_s)
        rows = np.concatenate(
            [in_mw(quantiles[:, PUBLISHED], self.reading.capacity_mw), chances.T.round(4)], axis=1
        ).tolist()
        leads = [Lead(lead, issued_at + lead * step, *row) for lead, row in enumerate(rows, 1)]
        return Forecast(site.name, issued_at, origin, leads)

    def control_input(self, site: Site, quantiles: np.ndarray, alerts: list[Alert]) -> ControlInput:
        load_mw = fill_forward(self.load)[1:].astype(float) * self.reading.capacity_mw
        return ControlInput(
            site.name,
            self.reading,
            PROBABILITIES.tolist(),
            in_mw(quantiles, self.reading.capacity_mw).tolist(),
            [alert for alert in alerts if alert.state == "firing"],
            None if np.isnan(load_mw).any() else load_mw.round(3).tolist(),
        )


def in_mw(shares: np.ndarray, capacity_mw: np.ndarray | float) -> np.ndarray:
    """Rounded to a hundred-thousandth of capacity or better, and never up past it."""
    rounded_mw = (shares * capacity_mw).round(max(2, 5 - floor(log10(np.min(capacity_mw)))))
    return np.minimum(rounded_mw, capacity_mw * np.maximum(shares, 1)) + 0.0


def answer_by_network(requests: list[ForecastRequest]) -> list[ForecastRequest]:
    """Fill in the networks' quantiles, in one batch, wherever there is a network to ask."""
    asked = [request for request in requests if request.model]
    if asked:
        from rampwatch.models.forecast.network import predict

        models = [request.model for request in asked if request.model]
        windows = [request.window for request in asked if request.window is not None]
        for request, quantiles in zip(asked, predict(models, windows), strict=True):
            request.quantiles[NETWORK] = quantiles
    return requests
