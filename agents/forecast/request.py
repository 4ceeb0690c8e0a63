"""One forecast in the making: what was known at its reading, the forecasters' raw answers, and its records."""

from dataclasses import dataclass
from datetime import timedelta
from math import floor, log10

import numpy as np

from rampwatch.agents.forecast.memory import Memory
from rampwatch.agents.site import Site
from rampwatch.models.forecast.calibration import FALLBACK, NETWORK
from rampwatch.models.forecast.distribution import LEVELS, PUBLISHED, between_anchors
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
    # (forecaster, lead, level), for a farm that never cuts out. The network's are NaN until it has answered.
    quantiles: np.ndarray
    # The share of the turbines that a storm leaves running (lead, level).
    running_share: np.ndarray | float
    clear_sky: np.ndarray | None
    load: np.ndarray
    model: Model | None = None
    window: np.ndarray | None = None
    lacks_weather: bool = False

    @classmethod
    def about(
        cls, site: Site, reading: CheckedReading, memory: Memory, model: Model | None, heeds_storms: bool
    ) -> "ForecastRequest":
        rows, names, horizon = memory.window(reading), memory.history.names, site.horizon_steps
        now, from_now = float(rows[NOW, LEVEL]), slice(NOW, NOW + horizon + 1)

        running_share: np.ndarray | float = 1.0
        cut_out, wind_ms = model.cut_out if model else CutOut(), storm_wind(rows, names, site.kind)
        if heeds_storms and cut_out.threatens(wind_ms):
            rows[:, LEVEL] = cut_out.as_if_running(rows[:, LEVEL], wind_ms)
            if cut_out.threatens(wind_ms[from_now]):
                stopped_now = min(1 - now / rows[NOW, LEVEL], 1) if rows[NOW, LEVEL] > max(now, 0) else 0
                running_share = cut_out.running_share(stopped_now, wind_ms[from_now], site.step_s)

        usual = named(rows[from_now], names, USUAL)
        guess, spread_factor = persist(rows[NOW, LEVEL], usual[0], usual[1:], site.kind)
        spread = between_anchors(horizon) @ memory.spread(reading.time_s)
        quantiles = np.full((2, horizon, len(LEVELS)), np.nan)
        quantiles[FALLBACK] = guess[:, None] + spread_factor[:, None] * spread

        load = named(rows[from_now], names, "forecast_load_mw")
        question = cls(reading, now, quantiles, running_share, usual if site.kind == "solar" else None, load)
        if model:
            question.model, question.window = model, model.inputs.read(rows, names)
            missing = np.isnan(question.window[NOW + 1 : from_now.stop, CURVE]).sum()
            question.lacks_weather = bool(model.inputs.driver and missing > horizon / 2)
        return question

    def forecast(self, site: Site, origin: str, quantiles: np.ndarray, chances: np.ndarray) -> Forecast:
        issued_at, step = to_datetime(self.reading.time_s), timedelta(seconds=site.step_s)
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
            LEVELS.tolist(),
            in_mw(quantiles, self.reading.capacity_mw).tolist(),
            [alert for alert in alerts if alert.state == "firing"],
            None if np.isnan(load_mw).any() else load_mw.round(3).tolist(),
        )


def in_mw(shares: np.ndarray, capacity_mw: np.ndarray | float) -> np.ndarray:
    """Rounded to a hundred-thousandth of capacity or better, and never up past it."""
    rounded_mw = (shares * capacity_mw).round(max(2, 5 - floor(log10(np.min(capacity_mw)))))
    return np.minimum(rounded_mw, capacity_mw * np.maximum(shares, 1)) + 0.0


def answer_by_network(questions: list[ForecastRequest]) -> list[ForecastRequest]:
    """Fill in the networks' quantiles, in one batch, wherever there is a network to ask."""
    asked = [question for question in questions if question.model]
    if asked:
        from rampwatch.models.forecast.network import predict

        models = [question.model for question in asked if question.model]
        windows = [question.window for question in asked if question.window is not None]
        for question, quantiles in zip(asked, predict(models, windows), strict=True):
            question.quantiles[NETWORK] = quantiles
    return questions
