"""Keeps a plant's state: measured where its telemetry can be true, and otherwise carried on from the set-points."""

from dataclasses import replace

import numpy as np

from rampwatch.agents.control.setpoints import followed, holds_at
from rampwatch.agents.control.state import ControlState
from rampwatch.agents.site import Site
from rampwatch.models.control import telemetry
from rampwatch.models.control.plant import Plant
from rampwatch.models.control.schedule import PlanRequest, Schedule, State
from rampwatch.models.control.telemetry import METER_ERROR, POWER_TOLERANCE
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import NOT_FOLLOWING, PLANT_TELEMETRY
from rampwatch.streams.times import HOUR_S, to_datetime, to_seconds

# So many steps that were not followed raise an alert, and so many with good telemetry end one.
STEPS_TO_CONFIRM = 3
# Steps that asked nothing of the plant show little, so it takes this many to forget those that were not followed.
IDLE_STEPS_TO_FORGET = 12


class PlantTracker:
    def __init__(self, site: Site, plant: Plant, stored: ControlState) -> None:
        self._site = site
        self._plant = plant
        self._stored = stored

    @property
    def state(self) -> State:
        return State.from_named(self._plant, self._stored.state)

    def alert_id(self, reason: str) -> str:
        return content_id(self._site.name, "data", reason, self._stored.alerts_since_s[reason])

    def skip_to(self, time_s: int) -> None:
        """Carries the state over any steps before `time_s` that had no reading."""
        stored = self._stored
        step_s = self._site.step_s
        if stored.time_s is None or time_s - stored.time_s <= step_s:
            return
        for missed_s in range(stored.time_s + step_s, time_s, step_s):
            stored.state = self._run(self.state, missed_s).state_after(0).named(self._plant)
            if not holds_at(stored.setpoint, missed_s):
                break  # The stores rest from here on.
        stored.time_s = time_s - step_s
        stored.telemetry = {}
        stored.was_ordered = False
        stored.is_estimated = True

    def complete_step(self, reading: CheckedReading) -> list[Alert]:
        """Moves the state to the end of the reading's step."""
        stored = self._stored
        plant = self._plant
        reported = {} if reading.fault else reading.plant or {}
        believed, faults = self._check(reported)
        needed = {f"{unit.name}_mw" for unit in plant.thermal} | {f"{store.name}_mwh" for store in plant.storage}
        stored.is_estimated = not needed <= believed.keys()

        step = self._run(State.from_named(plant, stored.state | believed), reading.time_s)
        alerts = []
        if not reading.fault:
            alerts += self._judge_telemetry(faults, reading.time_s)
            alerts += self._judge_following(believed, reading, step)
            # Without telemetry, power_mw may be the wind that there was, and not what the plant took of it.
            if reported or reading.level_unknown or reading.power_mw < reading.level_mw:
                step = replace(step, wind_mw=np.clip([reading.power_mw], 0, plant.wind.capacity_mw))
        stored.state = step.state_after(0).named(plant)
        stored.time_s = reading.time_s
        stored.was_ordered = holds_at(stored.setpoint, reading.time_s)
        stored.replaced = None
        return alerts

    def _run(self, state: State, time_s: int) -> Schedule:
        """The step at `time_s`, if the plant follows its set-points."""
        stored = self._stored
        step_s = self._site.step_s
        request = PlanRequest.certain(self._plant, state, step_s, stored.available_mw, stored.load_mw)
        start_s = to_seconds(stored.setpoint.valid_from) if stored.setpoint else time_s
        if not time_s < start_s < time_s + step_s:
            return followed(request, stored.setpoint, time_s)
        early = followed(request, stored.replaced, time_s)
        late = followed(request, stored.setpoint, start_s)
        share = (start_s - time_s) / step_s
        return Schedule(
            request,
            share * early.wind_mw + (1 - share) * late.wind_mw,
            share * early.thermal_mw + (1 - share) * late.thermal_mw,
            share * early.storage_mw + (1 - share) * late.storage_mw,
        )

    def _check(self, reported: dict[str, float]) -> tuple[dict[str, float], list[str]]:
        """The values that are believed, and what is wrong with the others."""
        stored = self._stored
        hours = self._site.step_s / HOUR_S
        faults = telemetry.out_of_range(self._plant, reported)
        in_range = {name: value for name, value in reported.items() if name not in faults}
        faults |= telemetry.energy_jumps(self._plant, stored.telemetry, in_range, hours)
        reversed_stores = []
        for store in self._plant.storage:
            power = f"{store.name}_mw"
            energy = f"{store.name}_mwh"
            agrees = None if energy in faults else telemetry.sign_agrees(store, stored.telemetry, in_range, hours)
            # A reversed meter stays suspect while its store is idle.
            if agrees is False or (agrees is None and store.name in stored.reversed_stores and power in in_range):
                reversed_stores.append(store.name)
                fault = f"{power} has the wrong sign for the change in {energy}; discharging must be above zero"
                faults |= dict.fromkeys([power] if agrees is None else [power, energy], fault)
        stored.reversed_stores = reversed_stores
        stored.telemetry = in_range
        believed = {name: value for name, value in in_range.items() if name not in faults}
        return believed, list(dict.fromkeys(faults.values()))

    def _judge_telemetry(self, faults: list[str], time_s: int) -> list[Alert]:
        stored = self._stored
        stored.steps_plausible = 0 if faults else min(stored.steps_plausible + 1, STEPS_TO_CONFIRM)
        if faults:
            message = f"The plant's telemetry cannot be true: {faults[0]}. Its state is estimated from the set-points."
            return self._fire(PLANT_TELEMETRY, time_s, message)
        if stored.steps_plausible == STEPS_TO_CONFIRM:
            return self._resolve(PLANT_TELEMETRY, time_s, "The plant's telemetry is plausible again.")
        return []

    def _judge_following(self, believed: dict[str, float], reading: CheckedReading, step: Schedule) -> list[Alert]:
        """The units' values show the step before this one, and the wind's this one."""
        stored = self._stored
        plant = self._plant
        found = []
        was_tested = False
        if believed and stored.was_ordered:
            found = telemetry.deviations(plant, stored.state, believed, self._site.step_s / HOUR_S)
            was_tested = bool(plant.thermal) or any(
                abs(mw) > 2 * POWER_TOLERANCE * store.power_mw
                for store, mw in zip(plant.storage, self.state.storage_mw, strict=True)
            )
        if reading.plant and reading.power_mw > step.wind_mw[0] + METER_ERROR * plant.wind.capacity_mw:
            found.append(f"the wind gives {reading.power_mw:.1f} MW and should give {step.wind_mw[0]:.1f}")

        stored.steps_followed = 0 if found else min(stored.steps_followed + 1, IDLE_STEPS_TO_FORGET)
        if found:
            stored.steps_not_followed = min(stored.steps_not_followed + 1, STEPS_TO_CONFIRM)
        elif was_tested or stored.steps_followed == IDLE_STEPS_TO_FORGET:
            stored.steps_not_followed = 0
            return self._resolve(NOT_FOLLOWING, reading.time_s, "The plant no longer departs from its set-points.")
        if found and stored.steps_not_followed == STEPS_TO_CONFIRM:
            message = f"The plant is not following its set-points: {found[0]}. Check its own controller."
            return self._fire(NOT_FOLLOWING, reading.time_s, message)
        return []

    def _fire(self, reason: str, time_s: int, message: str) -> list[Alert]:
        if reason in self._stored.alerts_since_s:
            return []
        self._stored.alerts_since_s[reason] = time_s
        return [self._alert(reason, time_s, message, is_firing=True)]

    def _resolve(self, reason: str, time_s: int, message: str) -> list[Alert]:
        if reason not in self._stored.alerts_since_s:
            return []
        alert = self._alert(reason, time_s, message, is_firing=False)
        del self._stored.alerts_since_s[reason]
        return [alert]

    def _alert(self, reason: str, time_s: int, message: str, is_firing: bool) -> Alert:
        return Alert(
            id=self.alert_id(reason),
            site=self._site.name,
            kind="data",
            state="firing" if is_firing else "resolved",
            severity="warning",
            direction=None,
            time=to_datetime(time_s),
            start=to_datetime(self._stored.alerts_since_s[reason]),
            message=message,
            reason=reason,
        )
