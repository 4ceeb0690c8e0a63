"""The forecast agent: checked readings and weather in; forecasts, `forecast` alerts and control inputs out.

A reading goes through three stages. It is remembered, which gives a request; the networks answer all the requests
in one batch; and each answer is then calibrated and published, in order.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import safetensors.numpy
from msgspec import Struct, field, msgpack

from rampwatch.agents.forecast.alerts import ForecastWarning, RampForecast, update_warnings
from rampwatch.agents.forecast.request import ForecastRequest, answer_by_network
from rampwatch.agents.forecast.site_history import SiteHistory, is_compatible
from rampwatch.agents.forecast.training import Schedule, Trained, train
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.forecast.calibration import FALL_BACK_SKILL, FALLBACK, NETWORK, RESUME_SKILL, Calibration
from rampwatch.models.forecast.distribution import bounds
from rampwatch.models.forecast.history import BEYOND_STEPS, LOOKBACK_STEPS
from rampwatch.models.forecast.model import Model, ModelSpec
from rampwatch.models.forecast.warning import ramp_chances
from rampwatch.streams.messages.alerts import Direction
from rampwatch.streams.messages.forecasts import Forecast, StoredForecastView
from rampwatch.streams.messages.readings import Checked, CheckedReading

PERSISTENCE = "persistence"
NO_WEATHER_SUFFIX = "-no-weather"
# Offline, requests are answered in batches of at most this many.
MAX_REQUESTS = 512


class _State(Struct):
    horizon: int
    schedule: Schedule = field(default_factory=Schedule)
    # True while the fallback answers because the network is doing worse.
    stood_down: bool = False
    episodes: dict[Direction, ForecastWarning] = field(default_factory=dict)
    forecast: Forecast | None = None
    skipped: int = 0


class ForecastProcessor:
    """One site's forecaster. `cell` names another network than the MGMN, or "persistence" for none."""

    def __init__(self, site: Site, stored: Mapping[str, bytes], cell: str = "mgmn") -> None:
        self._site = site
        self._spec = ModelSpec(cell, site.kind, site.horizon_steps)
        self._changed: dict[str, bytes | None] = {}
        if not is_compatible(site, stored):
            self._changed = dict.fromkeys(stored)
            stored = {}
        self._history = SiteHistory(site, stored)
        self._calibration = Calibration(site.horizon_steps)
        self._state = _State(site.horizon_steps)
        self._model = None
        self._is_saved = True
        state = msgpack.decode(stored["state"], type=_State) if "state" in stored else None
        if state and state.horizon == site.horizon_steps:
            self._state = state
            self._model = Model.from_bytes(stored["weights"]) if "weights" in stored else None
            arrays = self._calibration.arrays()
            for name, values in safetensors.numpy.load(stored["calibration"]).items():
                arrays[name][...] = values
        elif state:
            self._state.episodes = state.episodes
            self._changed["weights"] = None

    def take(self, records: Sequence[Checked], pace: Pace = Pace.FULL) -> list[Struct]:
        return take_many([(self, records)], pace)[0]

    def catch_up(self, records: Iterable[Checked]) -> list[Struct]:
        """Take any amount of records, and train on the spot whenever that is due."""
        outputs: list[Struct] = []
        requests: list[ForecastRequest] = []
        for reading, wants_answer in self._remember(records):
            if wants_answer:
                requests.append(self._ask(reading))
            if self._is_due() or len(requests) >= MAX_REQUESTS:
                outputs += self._answer(answer_by_network(requests))
                requests = []
                self._train_if_due()
        return outputs + self._answer(answer_by_network(requests))

    def learn_history(self, records: Iterable[Checked]) -> None:
        """Take a long history with no outputs, and train once."""
        for _ in self._remember(records):
            pass
        self._train_if_due()

    def training_job(self) -> Callable[[], Trained] | None:
        """The training that is due, if any. It works on a copy, so it may run in another thread; then `adopt` it."""
        if not self._is_due():
            return None
        buffer = self._history.buffer
        readings = self._history.metadata.good_readings
        rows = buffer.table(max(LOOKBACK_STEPS, self._spec.horizon + BEYOND_STEPS))
        model = self._model
        schedule = self._state.schedule
        return partial(train, self._spec, model, schedule, rows, list(buffer.names), readings, self._site.seed)

    def adopt(self, trained: Trained) -> None:
        self._state.schedule = trained.schedule
        self._model = trained.model
        self._is_saved = False
        if trained.model:
            self._changed["weights"] = trained.model.to_bytes()
        if trained.widening is not None:
            self._calibration.restart(trained.widening)
            self._state.stood_down = False

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed
        self._changed = {}
        if not self._is_saved:
            changed |= self._history.changes()
            changed["state"] = msgpack.encode(self._state)
            changed["calibration"] = safetensors.numpy.save(self._calibration.arrays())
        self._is_saved = True
        return changed

    def view(self) -> StoredForecastView:
        forecast = self._state.forecast
        forecaster = FALLBACK if forecast is None or forecast.origin == PERSISTENCE else NETWORK
        return StoredForecastView(
            forecast, self._calibration.skill, self._calibration.coverage(forecaster), self._state.skipped
        )

    def _is_due(self) -> bool:
        return self._spec.cell != PERSISTENCE and self._state.schedule.is_due(self._history.metadata.good_readings)

    def _train_if_due(self) -> None:
        if job := self.training_job():
            self.adopt(job())

    def _remember(self, records: Iterable[Checked]) -> Iterator[tuple[CheckedReading, bool]]:
        """Each reading as soon as it is kept, and whether it wants a forecast."""
        for record in records:
            self._is_saved = False
            for weather in record.weather:
                self._history.add_weather(weather)
            for reading in record.readings:
                yield reading, self._history.add_reading(reading) and not record.backfill

    def _ask(self, reading: CheckedReading, use_network: bool = True) -> ForecastRequest:
        model = self._model if use_network else None
        models_cut_out = self._spec.cell != PERSISTENCE
        return ForecastRequest.for_reading(self._site, reading, self._history, model, models_cut_out)

    def _requests(self, records: Sequence[Checked], pace: Pace) -> list[ForecastRequest]:
        newest_s = max((reading.time_s for record in records for reading in record.readings), default=None)
        requests = []
        for reading, wants_answer in self._remember(records):
            if wants_answer and pace is Pace.HURRY and reading.time_s != newest_s:
                self._state.skipped += 1
            elif wants_answer:
                requests.append(self._ask(reading, use_network=pace is not Pace.FALLBACK))
        return requests

    def _answer(self, requests: list[ForecastRequest]) -> list[Struct]:
        return [output for request in requests for output in self._publish(request)]

    def _publish(self, request: ForecastRequest) -> list[Struct]:
        site = self._site
        reading = request.reading
        limits = bounds(self._site.kind, request.now)
        both = self._calibrate(request, limits)
        if self._state.stood_down or np.isnan(both[NETWORK]).any():
            origin = PERSISTENCE
            quantiles = both[FALLBACK]
        else:
            origin = self._spec.cell + NO_WEATHER_SUFFIX * request.lacks_weather
            quantiles = both[NETWORK]
        chances = ramp_chances(quantiles, request.now, site.up_share, site.down_share, limits)
        forecast = RampForecast(reading, request.now, quantiles, chances, request.clear_sky)
        alerts = update_warnings(site, self._state.episodes, forecast)
        self._state.forecast = request.forecast(site, origin, quantiles, chances)
        control_input = [request.control_input(site, quantiles, alerts)] if site.plant else []
        return [self._state.forecast, *alerts, *control_input]

    def _calibrate(self, request: ForecastRequest, limits: tuple[float, float]) -> np.ndarray:
        """Learn from this reading, and give both forecasters' quantiles as they may be published."""
        reading = request.reading
        calibration = self._calibration
        step = reading.time_s // self._site.step_s
        is_good = reading.fault is None and not reading.level_unknown
        if is_good:
            calibration.observe(step, min(max(request.now, limits[0]), limits[1]), limits)
        if (skill := calibration.skill) is not None:
            self._state.stood_down = skill < (RESUME_SKILL if self._state.stood_down else FALL_BACK_SKILL)
        both = calibration.apply(request.quantiles).clip(*limits) * request.running_share
        if is_good:
            calibration.expect(step, both)
        return both


def take_many(
    work: Sequence[tuple[ForecastProcessor, Sequence[Checked]]], pace: Pace = Pace.FULL
) -> list[list[Struct]]:
    """Each processor's `take`, with the networks of all the sites run as one batch."""
    asked = [processor._requests(records, pace) for processor, records in work]
    answer_by_network([request for requests in asked for request in requests])
    return [processor._answer(requests) for (processor, _), requests in zip(work, asked, strict=True)]
