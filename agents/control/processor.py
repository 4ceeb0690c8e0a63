"""The control agent: forecasts in, set-points out. It decides when to plan; `models.control` decides what.

A reading is complete only when its step has ended, so the set-point that follows from it is for the step after.
"""

import logging
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
from msgspec import Struct

from rampwatch.agents.control.setpoints import PLAN, REACTIVE, Decision, build_setpoint, is_due_for_renewal, order_of
from rampwatch.agents.control.state import FIELD, ControlState, decode_state
from rampwatch.agents.control.tracker import PlantTracker
from rampwatch.agents.processor import Pace
from rampwatch.agents.site import Site
from rampwatch.models.control import horizon, limiter
from rampwatch.models.control.order import follow
from rampwatch.models.control.plant import seconds_in
from rampwatch.models.control.schedule import PlanRequest
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.forecasts import ControlInput
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import ControlView, Setpoint

_log = logging.getLogger(__name__)


class ControlProcessor:
    """One site's controller. See `agents.processor.SiteProcessor`."""

    def __init__(self, site: Site, stored: Mapping[str, bytes]) -> None:
        if site.plant is None:
            raise InputError(f"site {site.name} has no plant to control; give it one with `plant`")
        self._site = site
        self._plant = site.plant
        self._stored = decode_state(stored[FIELD]) if FIELD in stored else ControlState()
        self._tracker = PlantTracker(site, site.plant, self._stored)
        self._changed = False
        if setpoint := self._stored.setpoint:
            setpoint.site = site.name
            if list(setpoint.units) != self._plant.unit_names:
                self._stored.setpoint = None
                self._stored.replaced = None

    def take(self, records: Sequence[ControlInput], pace: Pace = Pace.FULL) -> list[Struct]:
        newest = max((_recency(control_input.reading) for control_input in records), default=None)
        outputs: list[Struct] = []
        for control_input in records:
            reading = control_input.reading
            # A late or revised step is over: nothing can be done about it now.
            is_late = self._stored.time_s is not None and reading.time_s <= self._stored.time_s
            if is_late or (reading.fault and self._stored.available_mw is None):
                continue
            self._changed = True
            self._tracker.skip_to(reading.time_s)
            skip = pace is Pace.HURRY and _recency(reading) != newest
            if reading.partial_until_s is None:
                outputs += self._take_step(control_input, pace, skip)
            elif not skip:
                outputs += self._take_trip(control_input, pace)
        return outputs

    def changes(self) -> dict[str, bytes | None]:
        changed: dict[str, bytes | None] = {FIELD: msgspec.json.encode(self._stored)} if self._changed else {}
        self._changed = False
        return changed

    def view(self) -> ControlView:
        stored = self._stored
        names = [store.name for store in self._plant.storage]
        energy_mwh = dict(zip(names, self._tracker.state.energy_mwh, strict=True))
        return ControlView(stored.setpoint, energy_mwh, stored.skipped, stored.solves, stored.fallbacks)

    def firing_ids(self) -> list[str]:
        return [self._tracker.alert_id(reason) for reason in self._stored.alerts_since_s]

    def _take_step(self, control_input: ControlInput, pace: Pace, skip: bool) -> list[Struct]:
        stored = self._stored
        reading = control_input.reading
        self._remember(control_input)
        outputs: list[Struct] = [*self._tracker.complete_step(reading)]
        if skip:
            stored.skipped += 1
            return outputs
        request = self._request(control_input, stored.available_mw)
        if reason := self._reason(request, reading.time_s + self._site.step_s):
            decision = self._between_solves(request, reading.time_s) or self._decide(request, control_input, pace)
            outputs.append(self._publish(reading, decision, reason))
        return outputs

    def _take_trip(self, control_input: ControlInput, pace: Pace) -> list[Struct]:
        """A move was confirmed inside the open step. The rest of that step is planned again, for the new level."""
        stored = self._stored
        reading = control_input.reading
        until_s = reading.partial_until_s or 0
        is_answered = stored.setpoint is not None and stored.setpoint.valid_from.timestamp() >= until_s
        if is_answered or until_s >= reading.time_s + self._site.step_s or stored.available_mw is None:
            return []
        request = self._request(control_input, min(reading.level_mw, reading.capacity_mw))
        decision = self._decide(request, control_input, pace)
        # This plan had no forecast, so the next step must not keep to it.
        stored.solved_s = None
        stored.replaced = stored.setpoint
        return [self._publish(reading, decision, "trip")]

    def _publish(self, reading: CheckedReading, decision: Decision, reason: str) -> Setpoint:
        self._stored.setpoint = build_setpoint(self._site, reading, decision, reason, self._stored.is_estimated)
        self._stored.setpoint_available_mw = self._stored.available_mw
        return self._stored.setpoint

    def _remember(self, control_input: ControlInput) -> None:
        stored = self._stored
        reading = control_input.reading
        stored.price = reading.price
        if reading.fault:
            return
        if reading.ramp and reading.ramp != stored.ramp:
            stored.alerted = "ramp_alert"
        elif control_input.alerts:
            stored.alerted = stored.alerted or "forecast_alert"
        stored.ramp = reading.ramp
        stored.available_mw = min(reading.level_mw, reading.capacity_mw)
        if reading.load_mw is not None:
            stored.load_mw = reading.load_mw

    def _request(self, control_input: ControlInput, available_mw: float | None) -> PlanRequest:
        """The steps to plan, with the wind as it is now. Past their forecasts, load and price stay as they are."""
        stored = self._stored
        reading = control_input.reading
        steps = min(len(control_input.quantiles_mw) or self._site.horizon_steps, horizon.MAX_LEADS)
        load_mw = _extended(control_input.load_mw, steps, reading.load_mw, stored.load_mw)
        price = _extended(control_input.price, steps, reading.price, stored.price)
        state = self._tracker.state
        return PlanRequest.certain(self._plant, state, self._site.step_s, [available_mw] * steps, load_mw, price)

    def _reason(self, request: PlanRequest, time_s: int) -> str | None:
        """Why the step at `time_s` needs a new set-point, if it does."""
        current = self._stored.setpoint
        if self._stored.alerted:
            return self._stored.alerted
        if current is None:
            return "start"
        if is_due_for_renewal(current, time_s, self._site.step_s):
            return "expiry"
        return "drift" if self._has_drifted(request, current) else None

    def _has_drifted(self, request: PlanRequest, current: Setpoint) -> bool:
        plant = self._plant
        planned_for_mw = self._stored.setpoint_available_mw
        if planned_for_mw is None or request.price is not None:
            return True
        deviations = [abs(request.firm_mw[0] - planned_for_mw) / plant.wind.capacity_mw]
        for store, energy_mwh in zip(plant.storage, request.state.energy_mwh, strict=True):
            deviations.append(abs(energy_mwh - current.plan[0].energy_mwh[store.name]) / store.energy_mwh)
        return max(deviations) > plant.control.drift or not limiter.keeps_limits(request, order_of(current, plant))

    def _between_solves(self, request: PlanRequest, time_s: int) -> Decision | None:
        """The decision for a step that comes too soon after the last solve."""
        stored = self._stored
        if stored.solved_s is None or time_s - stored.solved_s >= seconds_in(self._plant.control.min_spacing):
            return None
        step = (time_s - stored.solved_s) // self._site.step_s
        if step >= len(stored.ceilings_mw) or stored.setpoint is None:
            return _reactive(request, "there is no plan for this step, and it is too soon to solve")
        storage_mw = order_of(stored.setpoint, self._plant).storage_mw
        order = limiter.order_within_limits(request, storage_mw, stored.ceilings_mw[step])
        note = "it is too soon to solve again, so this keeps to the last plan"
        return Decision(order, follow(request, order), PLAN, note)

    def _decide(self, request: PlanRequest, control_input: ControlInput, pace: Pace) -> Decision:
        stored = self._stored
        stored.alerted = None
        if self._plant.balances_load and request.load_mw is None:
            return self._fall_back(request, "no reading has carried load_mw, which this plant serves")
        if pace is Pace.FALLBACK:
            return self._fall_back(request, "the solver did not answer")
        stored.solved_s = control_input.reading.time_s
        stored.ceilings_mw = []
        try:
            decision = self._solve(request, control_input)
        except Exception as error:  # Whatever went wrong in there, the plant still needs its set-point.
            _log.warning("%s: the reactive limiter stands in: %r", self._site.name, error)
            return self._fall_back(request, f"there is no plan: {error}"[:200])
        stored.solves += 1
        stored.ceilings_mw = horizon.ceilings_mw(decision.schedule)
        return decision

    def _fall_back(self, request: PlanRequest, why: str) -> Decision:
        self._stored.fallbacks += 1
        return _reactive(request, why)

    def _solve(self, request: PlanRequest, control_input: ControlInput) -> Decision:
        # Imported here because cvxpy takes a second to load, and the limiter must work without it.
        from rampwatch.models.control.planner import plan_order

        reading = control_input.reading
        ahead, scenarios_mw = horizon.look_ahead(
            request, control_input.probabilities, control_input.quantiles_mw, self._site.seed
        )
        order, schedule = plan_order(ahead, scenarios_mw, seconds_in(self._plant.control.time_limit))
        if reading.level_unknown and not reading.fault:
            note = "the farm is capped and sends no available_mw, so the limit leaves it room to rise"
            return Decision(horizon.with_room_to_rise(request, order), schedule, PLAN, note)
        steps = horizon.quiet_steps(order, schedule, scenarios_mw)
        if steps > 1:
            return Decision(horizon.with_room_to_drift(request, order), schedule, PLAN, steps=steps)
        return Decision(order, schedule, PLAN)


def _reactive(request: PlanRequest, why: str) -> Decision:
    order = limiter.reactive_order(request)
    return Decision(order, follow(request, order), REACTIVE, why)


def _recency(reading: CheckedReading) -> tuple[int, float]:
    """A complete step is newer than any part of it."""
    return reading.time_s, reading.partial_until_s or np.inf


def _extended(forecast: list[float] | None, steps: int, *latest: float | None) -> np.ndarray | None:
    """A value for each step: the forecast's or, if there is none, the first of `latest` that is known."""
    known = forecast or [value for value in latest if value is not None][:1]
    return np.pad(known[:steps], (0, max(steps - len(known), 0)), mode="edge") if known else None
