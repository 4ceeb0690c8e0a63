"""One chance-constrained plan for a plant."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.agents.control.setpoints import DECIMALS
from rampwatch.models.control import audit
from rampwatch.models.control.plant import Plant, seconds_in
from rampwatch.models.control.schedule import Schedule
from rampwatch.models.control.study import RiskStudy, missing_wind
from rampwatch.offline.dispatch import Dispatch
from rampwatch.offline.dispatch_input import parse_shares, read_forecast
from rampwatch.settings.plant import as_plant
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import format_duration, format_time

RISKS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.2, 0.3)


def dispatch(
    plant: str | PathLike[str] | Mapping[str, Any] | Plant,
    forecast: pd.DataFrame | pd.Series,
    *,
    step: str | timedelta | None = None,
    timezone: str | None = None,
    site: str | None = None,
    sweep: Iterable[float] = (),
    seed: int = 0,
    time_limit: str | timedelta = "60s",
) -> Dispatch:
    """Make the cheapest plan that keeps every limit of a plant or, where no plan does, the nearest.

    Parameters
    ----------
    plant : path or dict
        A plant's TOML file, or that file's tables.
    forecast : DataFrame or Series
        One row for each step, with times in the index or in a `time` column. It has `forecast_power_mw`, `load_mw`
        if the plant serves a load, and any quantiles such as `p05_mw`. A Series is the wind's forecast. [MW]
        With a `price` or `forecast_price` column, revenue counts against the cost. [per MWh]
    step : str or Timedelta, optional
        How long a row lasts. By default it is the rows' spacing, or 1h for a single row.
    timezone : str, optional
        The zone of times that have no offset, such as "Europe/Brussels".
    site : str, optional
        The site to plan, where the forecast has a `site` column with several.
    sweep : list of float, optional
        Further ramp limits to solve for, each a share of capacity like the plant's `ramp_limit.share`.
    seed : int, default 0
        Seeds the sampled winds that the plan is tried against.
    time_limit : str or Timedelta, default "60s"
        The longest that one solve may take. After that the reactive limiter makes the plan.

    Returns
    -------
    Dispatch
        `plan` has each step's wind, curtailment and unit outputs [MW], and stored energy [MWh]. `summary` has the
        `status` ("optimal", or "relaxed" if a limit is missed), the `cost` in the plant's currency, and the
        `shortfalls`; and the status and cost at other risks (`by_risk`) and ramp limits (`sweep`).
        `context` has each step's forecast, firm wind and ramp [MW].

    Raises
    ------
    InputError
        If the plant or the forecast cannot be used. The message says where, and what to change.

    References
    ----------
    Jia et al. (2023), "An Integrated Scheme for Forecasting and Controlling Ramps in Offshore Wind Farms Considering
    Wind Power Uncertainties during Extreme Storms".

    Examples
    --------
    A farm that may move by 10 MW an hour starts down early, ahead of a fall in the wind.

    >>> import pandas as pd
    >>> import rampwatch
    >>> plant = {"wind": {"capacity_mw": 100, "curtailment_cost": 50}, "ramp_limit": {"share": 0.1, "per": "1h"}}
    >>> wind_mw = pd.Series([60, 60, 60, 35], pd.date_range("2026-03-01", periods=4, freq="1h"))
    >>> result = rampwatch.dispatch(plant, wind_mw, timezone="UTC")
    >>> result.plan["wind_mw"].round().tolist()
    [60.0, 55.0, 45.0, 35.0]
    >>> result.summary["status"], round(result.summary["cost"])
    ('optimal', 1000)
    """
    plant = as_plant(plant)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: {seed!r} is not a whole number from 0 up")
    try:
        time_limit_s = time_limit.total_seconds() if isinstance(time_limit, timedelta) else seconds_in(time_limit)
    except ValueError as error:
        raise InputError(f"time limit: {error}") from None
    shares = parse_shares(sweep)
    table = read_forecast(plant, forecast, step, timezone, site)
    study = RiskStudy(table.wind, table.step_s, table.load_mw, table.price, time_limit_s)
    times = [format_time(time.timestamp()) for time in table.times]

    schedule, failure = study.schedule(table.wind.quantile_mw(plant.uncertainty.risk))
    deterministic, _ = study.schedule(table.forecast_mw)
    samples_mw = study.sample_mw(seed)
    summary = _outcome(schedule) | {
        "mode": "reactive" if failure else "plan",
        "shortfalls": _listed(audit.shortfalls(schedule), times),
        "penalised": _listed(audit.penalised(schedule), times),
        "explanations": [f"{times[fault.step]}: {_explain(schedule, fault)}" for fault in audit.shortfalls(schedule)],
        "notes": table.notes + _notes(schedule, failure, times),
        "step": format_duration(table.step_s),
        "risk": plant.uncertainty.risk,
        "samples": len(samples_mw),
        "sampled": missing_wind(schedule, samples_mw)._asdict(),
        "deterministic": _outcome(deterministic) | {"sampled": missing_wind(deterministic, samples_mw)._asdict()},
        "by_risk": [] if failure else _by_risk(study, schedule),
        "sweep": [_at_ramp_limit(study, share) for share in shares],
    }
    context = {
        "time": table.times,
        "forecast_power_mw": table.forecast_mw,
        "firm_mw": schedule.request.firm_mw,
        "deterministic_wind_mw": deterministic.wind_mw,
        "ramp_mw": schedule.ramp_mw,
        "ramp_limit_mw": schedule.request.ramp_limit_mw,
    }
    load = {} if table.load_mw is None else {"load_mw": table.load_mw}
    return Dispatch(_plan_table(schedule, table.times), summary, pd.DataFrame(context | load))


def _outcome(schedule: Schedule) -> dict[str, Any]:
    return {
        "status": "relaxed" if audit.shortfalls(schedule) else "optimal",
        "cost": round(schedule.cost, 2),
        "costs": {term: round(cost, 2) for term, cost in schedule.costs().items()},
    }


def _by_risk(study: RiskStudy, planned: Schedule) -> list[dict[str, Any]]:
    rows = []
    for risk in sorted({*RISKS, study.wind.plant.uncertainty.risk}):
        firm_mw = study.wind.quantile_mw(risk)
        is_planned = np.array_equal(firm_mw, planned.request.firm_mw)
        schedule, failure = (planned, None) if is_planned else study.schedule(firm_mw)
        if not failure:
            rows.append({"risk": risk} | _outcome(schedule))
    return rows


def _at_ramp_limit(study: RiskStudy, share: float) -> dict[str, Any]:
    firm_mw = study.wind.quantile_mw(study.wind.plant.uncertainty.risk)
    schedule, failure = study.with_ramp_limit(share).schedule(firm_mw)
    return {"share": share} | _outcome(schedule) | {"mode": "reactive" if failure else "plan"}


def _notes(schedule: Schedule, failure: str | None, times: list[str]) -> list[str]:
    notes = [f"The reactive limiter made this plan, because {failure}."] if failure else []
    request = schedule.request
    for number in np.flatnonzero(audit.below_floor(request)):
        store = request.plant.storage[number]
        back = np.flatnonzero(schedule.energy_mwh[number] >= store.min_mwh - audit.tolerance_mw(request))
        when = f"is back in the step from {times[back[0]]}" if len(back) else "cannot be brought back within this plan"
        notes.append(f"{store.name} starts below its min_mwh, and {when}.")
    return notes


def _listed(breaches: list[audit.Breach], times: list[str]) -> list[dict[str, Any]]:
    return [{"limit": limit, "time": times[step], "mw": round(mw, DECIMALS)} for limit, step, mw in breaches]


def _explain(schedule: Schedule, breach: audit.Breach) -> str:
    request = schedule.request
    limit, step, mw = breach
    plant = request.plant
    firm = f"{request.firm_mw[step]:.2f} MW of wind can be counted on at a risk of {plant.uncertainty.risk:g}"
    if request.load_mw is not None and limit == audit.LOAD_BALANCE:
        load = f"the load of {request.load_mw[step]:.2f} MW"
        if schedule.supply_mw[step] < request.load_mw[step]:
            return f"{limit}: supply is {mw:.3g} MW short of {load}; {firm}"
        return f"{limit}: supply is {mw:.3g} MW above {load}, and cannot come down in time"
    ramp_mw = schedule.ramp_mw[step]
    moves = f"{plant.ramp_limit.applies_to} {'rises' if ramp_mw > 0 else 'falls'} by {abs(ramp_mw):.2f} MW"
    at_firm = request.firm_mw[step] - schedule.wind_mw[step] < 1e-3
    why = f"only {firm}" if ramp_mw < 0 and at_firm else "every plan that avoids this misses another limit by more"
    return f"{limit}: {moves}, {mw:.3g} MW past the limit of {request.ramp_limit_mw:g} MW a step; {why}"


def _plan_table(schedule: Schedule, times: pd.DatetimeIndex) -> pd.DataFrame:
    plant = schedule.request.plant
    columns = {"wind_mw": schedule.wind_mw, "curtailed_mw": schedule.curtailed_mw}
    columns |= {f"{name}_mw": row for name, row in zip(plant.unit_names, schedule.units_mw, strict=True)}
    columns |= {f"{store.name}_mwh": row for store, row in zip(plant.storage, schedule.energy_mwh, strict=True)}
    return (pd.DataFrame(columns, times).round(DECIMALS) + 0.0).reset_index()
