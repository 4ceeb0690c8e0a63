"""The forecast agent: checked readings, weather and neighbours in; forecasts, alerts and control inputs out.

A reading goes through three stages. It is remembered, which gives a request; the networks answer all the requests
in one batch; and the answers are then calibrated and published, many sites at a time and each site's in order.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest

import numpy as np
from msgspec import Struct, field, msgpack

from rampwatch.agents.forecast import quantiles
from rampwatch.agents.forecast.alerts import ForecastWarning, RampForecast, update_warnings
from rampwatch.agents.forecast.new_step import history_at_new_step
from rampwatch.agents.forecast.request import ForecastRequest, answer_by_network
from rampwatch.agents.forecast.site_history import SiteHistory, is_good, stored_metadata
from rampwatch.agents.forecast.training import Schedule, Snapshot, Trained, train
from rampwatch.agents.forecast.weather_fit import WeatherFit
from rampwatch.agents.outages import FIELD as OUTAGES_FIELD
from rampwatch.agents.outages import OutagePlan
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.forecast.calibration import FALL_BACK_SKILL, FALLBACK, NETWORK, RESUME_SKILL, Calibration
from rampwatch.models.forecast.distribution import PROBABILITIES
from rampwatch.models.forecast.model import Model, ModelSpec
from rampwatch.streams.messages.alerts import Alert, Direction
from rampwatch.streams.messages.forecasts import (
    ControlInput,
    Forecast,
    PackedForecast,
    StoredForecastView,
    make_leads,
)
from rampwatch.streams.messages.readings import Checked, CheckedReading
from rampwatch.streams.times import DAY_S, to_datetime

PERSISTENCE = "persistence"
NO_WEATHER_SUFFIX = "-no-weather"

# What waits to be published: a forecast, or a record that is only passed on.
Pending = ForecastRequest | ControlInput


class _State(Struct, omit_defaults=True):
    horizon: int
    schedule: Schedule = field(default_factory=Schedule)
    # True while the fallback answers because the network is doing worse.
    stood_down: bool = False
    episodes: dict[Direction, ForecastWarning] = field(default_factory=dict)
    packed: PackedForecast | None = None
    # Where the first release kept the newest forecast.
    forecast: Forecast | None = None
    skipped: int = 0
    # The newest reading, if it got a forecast, and how often that has been made again.
    answered: CheckedReading | None = None
    revision: int = 0
    neighbours_until_s: int = 0
    weather: WeatherFit = field(default_factory=WeatherFit)


class ForecastProcessor:
    """One site's forecaster. `cell` names another network than the MGMN, or "persistence" for none."""

    def __init__(self, site: Site, stored: Mapping[str, bytes], cell: str = "mgmn") -> None:
        self.site = site
        self.spec = ModelSpec(cell, site.kind, site.horizon_steps)
        self._outages = OutagePlan(stored)
        self._is_saved = True
        self._state = _State(site.horizon_steps)
        state = msgpack.decode(stored["state"], type=_State) if "state" in stored else self._state
        before = stored_metadata(site, stored)
        if (before.step_s, before.kind) != (site.step_s, site.kind):
            is_same_kind = before.kind == site.kind
            self._history = history_at_new_step(site, before, stored) if is_same_kind else SiteHistory(site, {})
            outdated = [name for name in stored if name != OUTAGES_FIELD]
            self._is_saved = False
        else:
            self._history = SiteHistory(site, stored)
            outdated = []
            if state.horizon == site.horizon_steps:
                self._state = state
            else:
                self._state.episodes = state.episodes
                outdated = [name for name in stored if name.startswith(("weights", "calibration", "scores", "issued:"))]
        self._changed: dict[str, bytes | None] = dict.fromkeys(outdated)
        kept = {name: value for name, value in stored.items() if name not in self._changed}
        self.model = Model.from_bytes(kept["weights"]) if "weights" in kept else None
        self._calibration = Calibration(site.horizon_steps, kept)
        self._follow_renaming()

    def take(self, records: Sequence[Checked], pace: Pace = Pace.FULL) -> list[Struct]:
        return take_many([(self, records)], pace)[0]

    def learn_history(self, records: Iterable[Checked], peers: Sequence[Snapshot] = ()) -> None:
        """Take a long history with no outputs, and train once."""
        self.remember(records)
        if self.is_training_due:
            self.adopt(train([self.snapshot()], peers)[0])

    def remember(self, records: Iterable[Checked]) -> None:
        """Take records with no outputs, and no training."""
        for record in records:
            for _ in self._take_in(record, judges_weather=False):
                pass

    def requests(self, records: Sequence[Checked], pace: Pace = Pace.FULL) -> list[Pending]:
        """Remember the records, and give what is to be published for them."""
        newest_s = max((reading.time_s for record in records for reading in record.readings), default=0)
        pending: list[Pending] = []
        for record in records:
            for reading in self._take_in(record, judges_weather=pace is not Pace.FALLBACK):
                if reading.partial_until_s is not None:
                    pending += [ControlInput(self.site.name, reading, [], [])] if self.site.plant else []
                elif pace is Pace.HURRY and reading.time_s < newest_s:
                    self._state.skipped += 1
                else:
                    self._ask(reading, self.model if pace is not Pace.FALLBACK else None, pending)
        return pending

    @property
    def good_readings(self) -> int:
        return self._history.metadata.good_readings

    @property
    def is_training_due(self) -> bool:
        return self.spec.cell != PERSISTENCE and self._state.schedule.is_due(self.good_readings)

    def snapshot(self) -> Snapshot:
        """A copy for `train`, whose result is then given to `adopt`."""
        readings = self.good_readings
        schedule = self._state.schedule
        must_fit = schedule.is_outgrown(readings) or self._state.weather.must_relearn
        return Snapshot(self.site, self.spec, self.model, schedule, self._history.buffer.copy(), readings, must_fit)

    def adopt(self, trained: Trained) -> None:
        self._state.schedule = trained.schedule
        self._is_saved = False
        self.model = trained.model
        if trained.model:
            self._changed["weights"] = trained.model.to_bytes()
        if trained.widening is not None:
            self._calibration.restart(trained.widening)
            self._state.stood_down = False
            if self._state.weather.must_relearn:
                self._state.weather.start_afresh()

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed
        self._changed = {}
        if not self._is_saved:
            changed |= self._history.changes() | self._calibration.changes() | self._outages.changes()
            changed["state"] = msgpack.encode(self._state)
        self._is_saved = True
        return changed

    def view(self) -> StoredForecastView:
        state = self._state
        newest = state.packed or state.forecast
        coverage = self._calibration.coverage(FALLBACK if newest is None or newest.origin == PERSISTENCE else NETWORK)
        return StoredForecastView(state.forecast, self._calibration.skill, coverage, state.skipped, state.packed)

    def firing_ids(self) -> list[str]:
        """The alerts that this processor will one day resolve."""
        return [alert.id for alert in self._firing_alerts()]

    def _firing_alerts(self) -> list[Alert]:
        alerts = [episode.alert for episode in self._state.episodes.values()]
        return [*alerts, self._state.weather.alert] if self._state.weather.alert else alerts

    def _follow_renaming(self) -> None:
        """The alerts of an earlier name have been resolved, and are raised again if they still hold."""
        state = self._state
        if newest := state.packed or state.forecast:
            newest.site = self.site.name
        if any(alert.site != self.site.name for alert in self._firing_alerts()):
            state.episodes = {}
            state.weather.alert = None

    def _take_in(self, record: Checked, judges_weather: bool) -> Iterator[CheckedReading]:
        """Keep what the record holds. Gives each reading that wants an answer, as soon as all before it is kept."""
        state = self._state
        self._is_saved = False
        self._outages.update(record.outages)
        for weather in record.weather:
            self._history.add_weather(weather)
        neighbours = {given.time_s: given for given in record.neighbours}
        for reading in record.readings:
            if reading.partial_until_s is not None:
                yield reading
                continue
            is_new = self._history.add_reading(reading)
            if given := neighbours.pop(reading.time_s, None):
                self._history.add_neighbours(given)
                state.neighbours_until_s = max(state.neighbours_until_s, given.time_s)
            if is_new:
                state.answered = None
                self._outages.forget(reading.time_s - DAY_S)
                if self.model and judges_weather:
                    state.weather.judge(self.site, self._history, self.model, reading.time_s)
            is_last = reading is record.readings[-1]
            if not record.backfill and (is_new or (is_last and self._revises_answered(reading))):
                yield reading
        for given in neighbours.values():
            self._history.add_neighbours(given)
        if neighbours and (until_s := max(neighbours)) > state.neighbours_until_s:
            was_masked = state.answered and state.neighbours_until_s < state.answered.time_s <= until_s
            state.neighbours_until_s = until_s
            if state.answered and was_masked and self.model and self.model.inputs.has_neighbours:
                yield state.answered

    def _revises_answered(self, reading: CheckedReading) -> bool:
        before = self._state.answered
        if before is None or before.time_s != reading.time_s:
            return False
        return (before.level_mw, is_good(before)) != (reading.level_mw, is_good(reading))

    def _ask(self, reading: CheckedReading, model: Model | None, pending: list[Pending]) -> None:
        state = self._state
        if state.answered is None:
            state.revision = 0
        elif pending and isinstance(pending[-1], ForecastRequest) and pending[-1].reading is reading:
            # The neighbours came before the first forecast went out.
            pending.pop()
        else:
            state.revision += 1
        state.answered = reading
        rows = self._history.window(reading)
        note = None
        if self.model:
            note = state.weather.leave_out(self.site, self.model, rows, self._history.buffer.names, reading.time_s)
        request = ForecastRequest.from_window(
            self.site, reading, self._history, rows, model, self.spec.cell != PERSISTENCE
        )
        request.revision = state.revision
        request.weather_note = note
        if self._outages:
            request.allow_for_outages(self._outages)
        pending.append(request)

    def _choose(self, request: ForecastRequest) -> int:
        """The forecaster whose answer is published."""
        if (skill := self._calibration.skill) is not None:
            self._state.stood_down = skill < (RESUME_SKILL if self._state.stood_down else FALL_BACK_SKILL)
        return FALLBACK if self._state.stood_down or request.answer is None else NETWORK

    def _records(
        self, request: ForecastRequest, forecaster: int, numbers: quantiles.Numbers, fallback: np.ndarray
    ) -> list[Struct]:
        site = self.site
        state = self._state
        reading = request.reading
        origin = PERSISTENCE if forecaster == FALLBACK else self.spec.cell + NO_WEATHER_SUFFIX * request.lacks_weather
        about = request.revision, request.weather_note
        leads = make_leads(reading.time_s, site.step_s, numbers.table.tolist())
        forecast = Forecast(site.name, to_datetime(reading.time_s), origin, leads, *about)
        table = numbers.table.astype("<f4").tobytes()
        decimals = quantiles.mw_decimals(reading.capacity_mw)
        state.packed = PackedForecast(site.name, reading.time_s, site.step_s, origin, *about, table, decimals)
        state.forecast = None

        ramps = RampForecast.of(request, numbers.quantiles, numbers.chances, fallback, forecaster == FALLBACK)
        warnings = update_warnings(site, state.episodes, ramps)
        records: list[Struct] = [forecast, *warnings, *state.weather.alerts(site, request.weather_note, reading.time_s)]
        if site.plant:
            raised = [alert for alert in warnings if alert.state == "firing"]
            distribution = PROBABILITIES.tolist(), numbers.quantiles_mw.tolist()
            ahead = request.load_mw, request.price
            records.append(ControlInput(site.name, reading, *distribution, raised, *ahead, request.revision))
        return records


def take_many(
    work: Sequence[tuple[ForecastProcessor, Sequence[Checked]]], pace: Pace = Pace.FULL
) -> list[list[Struct]]:
    """Each processor's `take`, with all the sites' sums done together."""
    return publish([(processor, processor.requests(records, pace)) for processor, records in work])


def publish(work: Sequence[tuple[ForecastProcessor, Sequence[Pending]]]) -> list[list[Struct]]:
    """Each processor's outputs for what it has pending."""
    answer_by_network([one for _, pending in work for one in pending if isinstance(one, ForecastRequest)])
    outputs: list[list[Struct]] = [[] for _ in work]
    for turn in zip_longest(*(pending for _, pending in work)):
        alike: dict[ModelSpec, dict[int, ForecastRequest]] = defaultdict(dict)
        for place, one in enumerate(turn):
            if isinstance(one, ForecastRequest):
                alike[work[place][0].spec][place] = one
            elif one is not None:
                outputs[place].append(one)
        for requests in alike.values():
            by_site = _publish_alike([work[place][0] for place in requests], list(requests.values()))
            for place, records in zip(requests, by_site, strict=True):
                outputs[place] += records
    return outputs


def _publish_alike(processors: list[ForecastProcessor], requests: list[ForecastRequest]) -> Iterator[list[Struct]]:
    raw = quantiles.raw_quantiles(requests)
    both = quantiles.calibrate(requests, [processor._calibration for processor in processors], raw)
    chosen = np.array(list(map(ForecastProcessor._choose, processors, requests)))
    chosen[np.isnan(both[:, NETWORK]).any(axis=(1, 2))] = FALLBACK
    numbers = quantiles.to_publish(requests, both[np.arange(len(requests)), chosen])
    return map(ForecastProcessor._records, processors, requests, chosen.tolist(), numbers, raw[:, FALLBACK])
