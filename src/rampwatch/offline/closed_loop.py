"""Runs the live controller against a simulated plant, beside three baselines."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from msgspec.structs import replace

from rampwatch.agents.control.processor import ControlProcessor
from rampwatch.agents.control.setpoints import DECIMALS, followed
from rampwatch.agents.site import Site
from rampwatch.models.control import audit, baselines
from rampwatch.models.control.schedule import PlanRequest, Schedule, State
from rampwatch.models.ramps.quality import OUT_OF_RANGE
from rampwatch.offline.frame_times import seconds
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.forecasts import ControlInput
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import format_time


@dataclass(frozen=True)
class ClosedLoop:
    """`operation` has the columns of operation.csv. `runs` has what the controller and each baseline did."""

    operation: pd.DataFrame
    setpoints: list[Setpoint]
    summary: dict[str, Any]
    runs: dict[str, Schedule]


def run_closed_loop(
    site: Site,
    frame: pd.DataFrame,
    control_inputs: Iterable[ControlInput],
    start: pd.Timestamp,
    end: pd.Timestamp,
    on_progress: Callable[[int, int], None] | None = None,
) -> ClosedLoop:
    """`frame` is from `prepare`, and `control_inputs` are the forecaster's. Both ends are included.

    The plant knows only the set-points that have been published, and the controller only steps that have ended.
    """
    times, period = period_of(site, frame, start, end)
    every_input = _one_a_step(site, control_inputs, seconds(times).tolist(), period)
    controller = ControlProcessor(site, {})
    setpoints: list[Setpoint] = []

    def publish(control_input: ControlInput) -> None:
        setpoints.extend(output for output in controller.take([control_input]) if isinstance(output, Setpoint))

    def run_step(step: int, now: PlanRequest) -> Schedule:
        control_input = every_input[step]
        done = followed(now, setpoints[-1] if setpoints else None, control_input.reading.time_s)
        metered = replace(control_input.reading, power_mw=float(done.wind_mw[0]), plant=now.state.named(now.plant))
        publish(replace(control_input, reading=metered))
        if on_progress:
            on_progress(step + 1, len(times))
        return done

    if period.plant.grid.export_limit_mw is not None:
        # A hard limit needs a set-point from the very first step.
        publish(_input_before(site, frame, every_input[0].reading))
    runs = {
        "controller": baselines.simulate(period, run_step),
        "no_control": baselines.no_control(period),
        "reactive": baselines.best_reactive(period),
        "perfect_foresight": baselines.perfect_foresight(period),
    }
    summary: dict[str, Any] = {name: _figures(run) for name, run in runs.items()}
    summary["controller"] |= {"solves": controller.view().solves, "fallbacks": controller.view().fallbacks}
    # With revenue, costs can lie on either side of zero, and their ratio says nothing.
    has_ratio = period.price is None and runs["reactive"].cost > 0
    summary["cost_over_reactive"] = round(runs["controller"].cost / runs["reactive"].cost, 4) if has_ratio else None
    return ClosedLoop(_operation(times, runs["controller"]), setpoints, summary, runs)


def period_of(
    site: Site, frame: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[pd.DatetimeIndex, PlanRequest]:
    """The period's steps, and the wind and load in them. Through a gap or a wild reading, the last value holds."""
    plant = site.plant
    step = pd.Timedelta(seconds=site.step_s)
    if plant is None:
        raise InputError("the closed loop needs a plant; give one with --plant")
    times = pd.date_range(start + (frame.index[0] - start) % step, end, freq=step, name="time")
    if times.empty:
        raise InputError("no step lies between --train-until and --until; move them further apart")

    def held(values: pd.Series, name: str) -> np.ndarray:
        known = values.dropna().reindex(times, method="ffill").bfill()
        if known.hasnans:
            raise InputError(f"the plant needs {name}, and there is none up to {format_time(end.timestamp())}; add it")
        return known.to_numpy()

    absent = pd.Series(np.nan, frame.index)
    good = frame["power_mw"].notna() & (frame["fault"] != OUT_OF_RANGE)
    available_mw = held(frame.get("available_mw", absent).fillna(frame["power_mw"])[good], "power_mw")
    load_mw = held(frame.get("load_mw", absent), "load_mw") if plant.balances_load else None
    prices = frame.get("price", absent).fillna(frame.get("forecast_price", absent))
    price = held(prices, "price") if prices[: times[-1]].notna().any() else None
    return times, PlanRequest.certain(plant, State.initial(plant), site.step_s, available_mw, load_mw, price)


def _input_before(site: Site, frame: pd.DataFrame, first: CheckedReading) -> ControlInput:
    """The step before the period, with the last power that was known then and no forecast."""
    time_s = first.time_s - site.step_s
    known_mw = frame["level_mw"][: pd.Timestamp(time_s, unit="s", tz="UTC")].dropna()
    power_mw = float(known_mw.iloc[-1]) if len(known_mw) else 0.0
    return ControlInput(site.name, CheckedReading(time_s, power_mw, first.capacity_mw, power_mw), [], [])


def _one_a_step(
    site: Site, control_inputs: Iterable[ControlInput], times_s: Sequence[int], period: PlanRequest
) -> list[ControlInput]:
    """The controller sees what is available in every step. Where no forecast was issued, the last one stands."""
    issued: dict[int, ControlInput] = {}
    for control_input in control_inputs:
        if control_input.reading.partial_until_s is None:
            # A forecast that was made again came too late for its step.
            issued.setdefault(control_input.reading.time_s, control_input)
    last = ControlInput(site.name, CheckedReading(0, 0, site.capacity_mw, 0), [], [])
    every = []
    for step, time_s in enumerate(times_s):
        last = issued.get(time_s) or replace(last, alerts=[])
        available_mw = float(period.expected_mw[step])
        reading = CheckedReading(time_s, available_mw, last.reading.capacity_mw, available_mw, ramp=last.reading.ramp)
        reading.load_mw = None if period.load_mw is None else float(period.load_mw[step])
        reading.price = None if period.price is None else float(period.price[step])
        every.append(replace(last, reading=reading))
    return every


def _figures(run: Schedule) -> dict[str, Any]:
    step_h = run.request.step_h
    stores = run.request.plant.storage
    breaches = audit.shortfalls(run) + audit.penalised(run)
    violations_mw = [mw for limit, _, mw in breaches if limit == audit.RAMP_LIMIT]
    usable_mwh = sum(store.energy_mwh - store.min_mwh for store in stores)
    figures = {
        "cost": run.cost,
        **{f"{term}_cost": cost for term, cost in run.costs().items()},
        "curtailed_mwh": run.curtailed_mw.sum() * step_h,
        "cycled_mwh": np.abs(run.storage_mw).sum() * step_h,
        "full_cycles": run.discharge_mw.sum() * step_h / usable_mwh if usable_mwh else 0,
        "violation_mw": sum(violations_mw),
        "worst_violation_mw": max(violations_mw, default=0),
        "unbalanced_mwh": sum(mw for limit, _, mw in breaches if limit == audit.LOAD_BALANCE) * step_h,
    }
    return {name: round(float(value), 3) for name, value in figures.items()} | {"violations": len(violations_mw)}


def _operation(times: pd.DatetimeIndex, run: Schedule) -> pd.DataFrame:
    """Stores are added up. A plant that serves a load gets two more columns, and one with prices gets one."""
    columns = {
        "available_mw": run.request.expected_mw,
        "wind_mw": run.wind_mw,
        "charge_mw": run.charge_mw.sum(axis=0),
        "discharge_mw": run.discharge_mw.sum(axis=0),
        "energy_mwh": run.energy_mwh.sum(axis=0),
        "export_mw": run.export_mw,
    }
    if run.request.load_mw is not None:
        columns |= {"thermal_mw": run.thermal_mw.sum(axis=0), "load_mw": run.request.load_mw}
    if run.request.price is not None:
        columns["price"] = run.request.price
    return pd.DataFrame(columns, times).round(DECIMALS + 3).reset_index()
