"""The receding horizon: a present step whose wind is known, and forecast steps after it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rampwatch.models.control.audit import tolerance_mw
from rampwatch.models.control.schedule import PlanRequest, Schedule
from rampwatch.models.control.uncertainty import NormalWind, QuantileWind, Wind, scenarios_mw

MAX_LEADS = 48
# Longer horizons get fewer scenarios, which keeps a solve's cost about constant.
SCENARIO_STEPS = 180
MIN_SCENARIOS = 10
MAX_SCENARIOS = 30


def look_ahead(
    now: PlanRequest,
    probabilities: Sequence[float],
    quantiles_mw: Sequence[Sequence[float]],
    load_mw: Sequence[float] | None,
    random: np.random.Generator,
) -> tuple[PlanRequest, np.ndarray | None]:
    """`now` carried on over the forecast's leads, and scenarios for them if the plant uses the forecast's spread."""
    plant = now.plant
    quantiles = np.array(quantiles_mw[:MAX_LEADS], float)
    leads = len(quantiles)
    if not leads:
        return now, None
    median_mw = np.array([np.interp(0.5, probabilities, row) for row in quantiles]).clip(0)

    wind: Wind
    if plant.uncertainty.distribution == "normal":
        wind = NormalWind(plant, median_mw)
        scenarios = None
    else:
        wind = QuantileWind(plant, median_mw, np.array(probabilities), quantiles)
        paths = min(max(SCENARIO_STEPS // leads, MIN_SCENARIOS), MAX_SCENARIOS)
        scenarios = scenarios_mw(wind, paths, now.step_s, random)

    request = replace(
        now,
        firm_mw=np.append(now.firm_mw, wind.quantile_mw(plant.uncertainty.risk)),
        expected_mw=np.append(now.expected_mw, wind.expected_mw),
    )
    if now.load_mw is not None:
        # Past its forecast, the load stays as it is.
        known_mw = np.append(now.load_mw, (load_mw or [])[:leads])
        request = replace(request, load_mw=np.pad(known_mw, (0, 1 + leads - len(known_mw)), mode="edge"))
    return request, scenarios


def ceilings_mw(schedule: Schedule) -> list[float | None]:
    """The limited output in each step where the plan holds it below the wind, as it does ahead of a cut-out."""
    held_back = schedule.limited_mw < schedule.request.firm_mw - tolerance_mw(schedule.request)
    return [round(float(mw), 6) if held else None for mw, held in zip(schedule.limited_mw, held_back, strict=True)]


def quiet_steps(schedule: Schedule) -> int:
    """For how many steps the plan leaves the plant alone. Its far half is too short-sighted to count."""
    request = schedule.request
    if request.plant.balances_load:
        return 0
    acting_mw = np.vstack([request.firm_mw - schedule.wind_mw, np.abs(schedule.storage_mw)]).max(axis=0)
    return int(np.cumprod(acting_mw[: (len(acting_mw) + 1) // 2] <= tolerance_mw(request)).sum())
