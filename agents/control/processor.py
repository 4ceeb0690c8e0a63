"""The control agent: forecasts in, set-points out. It decides when to plan; `models.control` decides what."""

import logging
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
from msgspec import Struct

from rampwatch.agents.control.setpoints import PLAN, REACTIVE, Decision, build_setpoint, followed
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.control import audit, limiter
from rampwatch.models.control.horizon import ceilings_mw, look_ahead
from rampwatch.models.control.plant import seconds_in
from rampwatch.models.control.schedule import PlanRequest, Schedule, State
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.forecasts import ControlInput
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import ControlView, Setpoint
from rampwatch.streams.times import to_datetime

FIELD = "control"
VERSION = 1

_log = logging.getLogger(__name__)


class _StoredState(Struct):
    """All that is stored for a site, as JSON."""

    version: int = VERSION
    time_s: int | None = None
    # The plant at the end of that step, as `State.named` gives it.
    state: dict[str, float] = {}
    # The newest good values, which stand in for faulty or missing ones.
    available_mw: float | None = None
    load_mw: float | None = None
    ramp: str | None = None
    # An alert that no solve has answered yet.
    alerted: str | None = None
    solved_s: int | None = None
    ceilings_mw: list[float | None] = []
    setpoint: Setpoint | None = None
    skipped: int = 0
    solves: int = 0
    fallbacks: int = 0


class ControlProcessor:
    """One site's controller. See `agents.processor.SiteProcessor`."""

    def __init__(self, site: Site, stored: Mapping[str, bytes]) -> None:
        if site.plant is None:
            raise InputError(f"site {site.name} has no plant to control; give it one with `plant`")
        self._site = site
        self._plant = site.plant
        self._memory = _decode_state(stored[FIELD]) if FIELD in stored else _StoredState()
        self._changed = False
        current = self._memory.setpoint
        if current and list(current.units) != self._plant.unit_names:
            self._memory.setpoint = None

    def take(self, records: Sequence[ControlInput], pace: Pace = Pace.FULL) -> list[Struct]:
        newest_s = max((control_input.reading.time_s for control_input in records), default=None)
        setpoints: list[Struct] = []
        for control_input in records:
            time_s = control_input.reading.time_s
            # A late or revised step is over: nothing can be done about it now.
            if self._memory.time_s is None or time_s > self._memory.time_s:
                skip = pace is Pace.HURRY and time_s != newest_s
                if setpoint := self._take_reading(control_input, pace, skip):
                    setpoints.append(setpoint)
        return setpoints

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed
        self._changed = False
        return {FIELD: msgspec.json.encode(self._memory)} if changed else {}

    def view(self) -> ControlView:
        memory = self._memory
        state = State.from_named(self._plant, self._memory.state)
        energy_mwh = {store.name: mwh for store, mwh in zip(self._plant.storage, state.energy_mwh, strict=True)}
        return ControlView(memory.setpoint, energy_mwh, memory.skipped, memory.solves, memory.fallbacks)

    def _take_reading(self, control_input: ControlInput, pace: Pace, skip: bool) -> Setpoint | None:
        memory = self._memory
        reading = control_input.reading
        if reading.fault and memory.available_mw is None:
            return None
        self._remember(control_input)
        measured = _measurements(reading)
        now = self._present(reading.time_s, measured)

        setpoint = None
        if skip:
            memory.skipped += 1
        elif reason := self._reason(now, reading.time_s):
            decision = self._decide(now, control_input, pace)
            setpoint = build_setpoint(self._site, reading, decision, reason, self._is_estimated(measured))
            memory.setpoint = setpoint
        memory.state = followed(now, memory.setpoint, reading.time_s).state_after(0).named(self._plant)
        memory.time_s = reading.time_s
        self._changed = True
        return setpoint

    def _remember(self, control_input: ControlInput) -> None:
        memory = self._memory
        reading = control_input.reading
        if reading.fault:
            return
        if reading.ramp and reading.ramp != memory.ramp:
            memory.alerted = "ramp_alert"
        elif control_input.alerts:
            memory.alerted = memory.alerted or "forecast_alert"
        memory.ramp = reading.ramp
        memory.available_mw = min(reading.level_mw, reading.capacity_mw)
        if reading.load_mw is not None:
            memory.load_mw = reading.load_mw

    def _present(self, time_s: int, measured: dict[str, float]) -> PlanRequest:
        """The present step, from the measured state where there is one and the carried state elsewhere."""
        memory = self._memory
        plant = self._plant
        state = State.from_named(plant, memory.state)
        after_gap = memory.time_s is not None and time_s - memory.time_s > self._site.step_s
        was_ordered = memory.setpoint is not None and memory.setpoint.valid_until >= to_datetime(time_s)
        if state.wind_mw is None or (after_gap and not was_ordered):
            # No order was in force in the step before, so the stores were idle and the wind ran free.
            state = state._replace(wind_mw=memory.available_mw, storage_mw=(0.0,) * len(plant.storage))
        state = State.from_named(plant, state.named(plant) | measured)
        return PlanRequest.certain(plant, state, self._site.step_s, memory.available_mw, memory.load_mw)

    def _reason(self, now: PlanRequest, time_s: int) -> str | None:
        """Why a new set-point is due, if one is."""
        current = self._memory.setpoint
        if self._memory.alerted:
            return self._memory.alerted
        if current is None:
            return "start"
        if to_datetime(time_s) >= current.valid_until:
            return "expiry"
        return "drift" if self._has_drifted(followed(now, current, time_s), current) else None

    def _has_drifted(self, held: Schedule, current: Setpoint) -> bool:
        plant = self._plant
        planned = current.plan[0]
        deviations = [abs(held.request.firm_mw[0] - planned.wind_mw) / plant.wind.capacity_mw]
        for store, energy_mwh in zip(plant.storage, held.request.state.energy_mwh, strict=True):
            deviations.append(abs(energy_mwh - planned.energy_mwh[store.name]) / store.energy_mwh)
        return max(deviations) > plant.control.drift or bool(audit.shortfalls(held) or audit.penalised(held))

    def _decide(self, now: PlanRequest, control_input: ControlInput, pace: Pace) -> Decision:
        memory = self._memory
        time_s = control_input.reading.time_s
        if memory.solved_s is not None and time_s - memory.solved_s < seconds_in(self._plant.control.min_spacing):
            step = (time_s - memory.solved_s) // self._site.step_s
            if step >= len(memory.ceilings_mw):
                return Decision(
                    limiter.react(now), REACTIVE, "there is no plan for this step, and it is too soon to solve"
                )
            schedule = limiter.keep_under(now, memory.ceilings_mw[step])
            return Decision(schedule, PLAN, "it is too soon to solve again, so this keeps to the last plan")

        memory.alerted = None
        if self._plant.balances_load and now.load_mw is None:
            return self._fall_back(now, "no reading has carried load_mw, which this plant serves")
        if pace is Pace.FALLBACK:
            return self._fall_back(now, "the solver did not answer")
        memory.solved_s = time_s
        memory.ceilings_mw = []
        try:
            schedule = self._solve(now, control_input)
        except Exception as error:  # Whatever went wrong in there, the plant still needs its set-point.
            _log.warning("%s: the reactive limiter stands in: %r", self._site.name, error)
            return self._fall_back(now, f"there is no plan: {error}"[:200])
        memory.solves += 1
        memory.ceilings_mw = ceilings_mw(schedule)
        return Decision(schedule, PLAN, "")

    def _fall_back(self, now: PlanRequest, why: str) -> Decision:
        self._memory.fallbacks += 1
        return Decision(limiter.react(now), REACTIVE, why)

    def _solve(self, now: PlanRequest, control_input: ControlInput) -> Schedule:
        # Imported here because cvxpy takes a second to load, and the limiter must work without it.
        from rampwatch.models.control.planner import plan

        random = np.random.default_rng([self._site.seed, control_input.reading.time_s % 2**63])
        request, scenarios = look_ahead(
            now, control_input.levels, control_input.quantiles_mw, control_input.load_mw, random
        )
        return plan(request, scenarios, seconds_in(self._plant.control.time_limit))

    def _is_estimated(self, measured: dict[str, float]) -> bool:
        plant = self._plant
        needed = {f"{unit.name}_mw" for unit in plant.thermal} | {f"{store.name}_mwh" for store in plant.storage}
        return not needed <= measured.keys()


def _measurements(reading: CheckedReading) -> dict[str, float]:
    if reading.fault or not reading.plant:
        return {}
    # Output below what is available was metered under a limit, so it is where the next ramp starts from.
    held_back = reading.level_unknown or reading.power_mw < reading.level_mw
    return ({"wind_mw": reading.power_mw} if held_back else {}) | reading.plant


def _decode_state(stored: bytes) -> _StoredState:
    version = msgspec.json.decode(stored)["version"]
    if version > VERSION:
        raise InputError(f"the stored control state has format {version}, from a newer Rampwatch; upgrade this one")
    return msgspec.json.decode(stored, type=_StoredState)
