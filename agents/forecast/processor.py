"""The forecast agent: checked readings and weather in; forecasts, `forecast` alerts and control_inputs out.

A reading goes through three stages. It is remembered, which gives a question; the networks answer all the questions
in one batch; and each answer is then calibrated and published, in order.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import safetensors.numpy
from msgspec import Struct, field, msgpack

from rampwatch.agents.forecast.alerts import ForecastWarning, Sight, follow_episodes
from rampwatch.agents.forecast.memory import Memory, suits
from rampwatch.agents.forecast.request import ForecastRequest, answer_by_network
from rampwatch.agents.forecast.training import Schedule, Trained, train
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.forecast.calibration import COME_BACK_SKILL, FALLBACK, NETWORK, STAND_DOWN_SKILL, Calibration
from rampwatch.models.forecast.distribution import bounds
from rampwatch.models.forecast.history import BEYOND_STEPS, LOOKBACK_STEPS
from rampwatch.models.forecast.model import Model, ModelSpec
from rampwatch.models.forecast.warning import ramp_chances
from rampwatch.streams.messages.alerts import Direction
from rampwatch.streams.messages.forecasts import Forecast, ForecastView
from rampwatch.streams.messages.readings import Checked, CheckedReading

PERSISTENCE, NO_WEATHER_SUFFIX = "persistence", "-no-weather"
# Offline, questions are answered in batches of at most this many.
MAX_REQUESTS = 512


class _State(Struct):
    horizon: int
    schedule: Schedule = field(default_factory=Schedule)
    # True while the network is doing worse than the fallback.
    stood_down: bool = False
    episodes: dict[Direction, ForecastWarning] = field(default_factory=dict)
    forecast: Forecast | None = None
    skipped: int = 0


class ForecastProcessor:
    """One site's forecaster. `cell` names another network than the MGMN, or "persistence" for none."""

    def __init__(self, site: Site, stored: Mapping[str, bytes], cell: str = "mgmn") -> None:
        self._site, self._task = site, ModelSpec(cell, site.kind, site.horizon_steps)
        self._changed: dict[str, bytes | None] = {}
        if not suits(site, stored):
            self._changed, stored = dict.fromkeys(stored), {}
        self._memory, self._calibration = Memory(site, stored), Calibration(site.horizon_steps)
        self._state, self._model, self._is_saved = _State(site.horizon_steps), None, True
        state = msgpack.decode(stored["state"], type=_State) if "state" in stored else None
        if state and state.horizon == site.horizon_steps:
            self._state = state
            self._model = Model.from_bytes(stored["weights"]) if "weights" in stored else None
            arrays = self._calibration.arrays()
            for name, values in safetensors.numpy.load(stored["calibration"]).items():
                arrays[name][...] = values
        elif state:
            self._state.episodes, self._changed["weights"] = state.episodes, None

    def take(self, records: Sequence[Checked], pace: Pace = Pace.FULL) -> list[Struct]:
        return take_many([(self, records)], pace)[0]

    def catch_up(self, records: Iterable[Checked]) -> list[Struct]:
        """Take any amount of records, and train on the spot whenever that is due."""
        outputs: list[Struct] = []
        questions: list[ForecastRequest] = []
        for reading, wants_answer in self._remember(records):
            if wants_answer:
                questions.append(self._ask(reading))
            if self._is_due() or len(questions) >= MAX_REQUESTS:
                outputs += self._answer(answer_by_network(questions))
                questions = []
                self._train_if_due()
        return outputs + self._answer(answer_by_network(questions))

    def learn_history(self, records: Iterable[Checked]) -> None:
        """Take a long history with no outputs, and train once."""
        for _ in self._remember(records):
            pass
        self._train_if_due()

    def training_job(self) -> Callable[[], Trained] | None:
        """The training that is due, if any. It works on a copy, so it may run in another thread; then `adopt` it."""
        if not self._is_due():
            return None
        history, readings = self._memory.history, self._memory.notes.good_readings
        rows = history.table(max(LOOKBACK_STEPS, self._task.horizon + BEYOND_STEPS))
        model, schedule = self._model, self._state.schedule
        return partial(train, self._task, model, schedule, rows, list(history.names), readings, self._site.seed)

    def adopt(self, trained: Trained) -> None:
        self._state.schedule, self._model, self._is_saved = trained.schedule, trained.model, False
        if trained.model:
            self._changed["weights"] = trained.model.to_bytes()
        if trained.widening is not None:
            self._calibration.restart(trained.widening)
            self._state.stood_down = False

    def changes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, {}
        if not self._is_saved:
            changed |= self._memory.changes()
            changed["state"] = msgpack.encode(self._state)
            changed["calibration"] = safetensors.numpy.save(self._calibration.arrays())
        self._is_saved = True
        return changed

    def view(self) -> ForecastView:
        forecast = self._state.forecast
        forecaster = FALLBACK if forecast is None or forecast.origin == PERSISTENCE else NETWORK
        return ForecastView(
            forecast, self._calibration.skill, self._calibration.coverage(forecaster), self._state.skipped
        )

    def _is_due(self) -> bool:
        return self._task.cell != PERSISTENCE and self._state.schedule.is_due(self._memory.notes.good_readings)

    def _train_if_due(self) -> None:
        if job := self.training_job():
            self.adopt(job())

    def _remember(self, records: Iterable[Checked]) -> Iterator[tuple[CheckedReading, bool]]:
        """Each reading as soon as it is kept, and whether it wants a forecast."""
        for record in records:
            self._is_saved = False
            for weather in record.weather:
                self._memory.add_weather(weather)
            for reading in record.readings:
                yield reading, self._memory.add_reading(reading) and not record.backfill

    def _ask(self, reading: CheckedReading, use_network: bool = True) -> ForecastRequest:
        model = self._model if use_network else None
        heeds_storms = self._task.cell != PERSISTENCE
        return ForecastRequest.about(self._site, reading, self._memory, model, heeds_storms)

    def _questions(self, records: Sequence[Checked], pace: Pace) -> list[ForecastRequest]:
        newest_s = max((reading.time_s for record in records for reading in record.readings), default=None)
        questions = []
        for reading, wants_answer in self._remember(records):
            if wants_answer and pace is Pace.HURRY and reading.time_s != newest_s:
                self._state.skipped += 1
            elif wants_answer:
                questions.append(self._ask(reading, use_network=pace is not Pace.FALLBACK))
        return questions

    def _answer(self, questions: list[ForecastRequest]) -> list[Struct]:
        return [output for question in questions for output in self._publish(question)]

    def _publish(self, question: ForecastRequest) -> list[Struct]:
        site, reading, limits = self._site, question.reading, bounds(self._site.kind, question.now)
        both = self._calibrate(question, limits)
        if self._state.stood_down or np.isnan(both[NETWORK]).any():
            origin, quantiles = PERSISTENCE, both[FALLBACK]
        else:
            origin, quantiles = self._task.cell + NO_WEATHER_SUFFIX * question.lacks_weather, both[NETWORK]
        chances = ramp_chances(quantiles, question.now, site.up_share, site.down_share, limits)
        sight = Sight(reading, question.now, quantiles, chances, question.clear_sky)
        alerts = follow_episodes(site, self._state.episodes, sight)
        self._state.forecast = question.forecast(site, origin, quantiles, chances)
        control_input = [question.control_input(site, quantiles, alerts)] if site.plant else []
        return [self._state.forecast, *alerts, *control_input]

    def _calibrate(self, question: ForecastRequest, limits: tuple[float, float]) -> np.ndarray:
        """Learn from this reading, and give both forecasters' quantiles as they may be published."""
        reading, calibration = question.reading, self._calibration
        step = reading.time_s // self._site.step_s
        is_good = reading.fault is None and not reading.level_unknown
        if is_good:
            calibration.observe(step, min(max(question.now, limits[0]), limits[1]), limits)
        if (skill := calibration.skill) is not None:
            self._state.stood_down = skill < (COME_BACK_SKILL if self._state.stood_down else STAND_DOWN_SKILL)
        both = calibration.apply(question.quantiles).clip(*limits) * question.running_share
        if is_good:
            calibration.expect(step, both)
        return both


def take_many(
    work: Sequence[tuple[ForecastProcessor, Sequence[Checked]]], pace: Pace = Pace.FULL
) -> list[list[Struct]]:
    """Each step's `take`, with the networks of all the sites run as one batch."""
    asked = [step._questions(records, pace) for step, records in work]
    answer_by_network([question for questions in asked for question in questions])
    return [step._answer(questions) for (step, _), questions in zip(work, asked, strict=True)]
