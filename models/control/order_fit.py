"""Turns a plan's first step, which differs from scenario to scenario, into the one order that comes nearest to it."""

from typing import NamedTuple

import numpy as np

from rampwatch.models.control.limiter import order_within_limits, serving_load
from rampwatch.models.control.order import Order, respond, storage_range_mw
from rampwatch.models.control.schedule import PlanRequest

# Passing the ramp limit where the plan does not is this much worse than straying from the plan inside it.
EXCESS_WEIGHT = 10
# A value from the plan must fit better by this share of the ramp limit, or it is only following the scenarios' noise.
MIN_GAIN_SHARE = 0.02


class FirstStep(NamedTuple):
    """What the plan does first. Arrays have a column a scenario, but the thermal units do the same in all."""

    chances: np.ndarray
    available_mw: np.ndarray
    wind_mw: np.ndarray
    storage_mw: np.ndarray
    thermal_mw: np.ndarray


def fit_order(request: PlanRequest, first: FirstStep) -> Order:
    """Starts from the widest order within the limits, and takes a value from the plan wherever that fits better."""
    idle_mw = np.zeros(len(first.storage_mw))
    order = order_within_limits(request, idle_mw)._replace(thermal_mw=first.thermal_mw)
    fit = _Fit(request, first, order)
    if request.load_mw is not None:
        order = serving_load(request, order._replace(storage_mw=first.storage_mw @ first.chances))
        return fit.wind_limit(order)
    order = fit.stores_and_top(order)
    order = fit.bottom(fit.wind_limit(order))
    order = fit.stores_and_top(order)
    return order._replace(min_mw=min(order.min_mw, order.max_mw))


class _Fit:
    """Each method tries the widest order's value, and then each scenario's."""

    def __init__(self, request: PlanRequest, first: FirstStep, widest: Order) -> None:
        self._request = request
        self._first = first
        self._widest = widest
        self._total_mw = first.storage_mw.sum(axis=0)
        self._export_mw = (first.wind_mw + self._total_mw).clip(0, request.plant.export_limit_mw)
        lowest_mw, highest_mw = storage_range_mw(request)
        self._storage_range_mw = (lowest_mw.sum(), highest_mw.sum())
        self._min_gain_mw = MIN_GAIN_SHARE * request.ramp_limit_mw
        self._planned_excess_mw = self._excess_mw(first.wind_mw, self._total_mw)

    def wind_limit(self, order: Order) -> Order:
        limits_mw = np.append(self._widest.wind_limit_mw, self._first.wind_mw)
        errors = self._errors(order, wind_limit_mw=limits_mw[:, None])
        return order._replace(wind_limit_mw=float(limits_mw[self._best(errors)]))

    def bottom(self, order: Order) -> Order:
        bottoms_mw = np.append(self._widest.min_mw, np.minimum(self._export_mw, self._widest.min_mw))
        errors = self._errors(order, min_mw=bottoms_mw[:, None])
        return order._replace(min_mw=float(bottoms_mw[self._best(errors)]))

    def stores_and_top(self, order: Order) -> Order:
        """Together, because charging and a lower top can each stand in for the other."""
        tops_mw = np.append(self._widest.max_mw, self._export_mw)
        stores_mw = np.column_stack([self._widest.storage_mw, self._first.storage_mw])
        errors = self._errors(order, max_mw=tops_mw[:, None, None], ordered_mw=stores_mw.sum(axis=0)[:, None])
        errors[1:] += self._min_gain_mw
        errors[:, 1:] += self._min_gain_mw
        top, stores = np.unravel_index(errors.argmin(), errors.shape)
        return order._replace(max_mw=float(tops_mw[top]), storage_mw=stores_mw[:, stores])

    def _errors(self, order: Order, **tried: np.ndarray) -> np.ndarray:
        """How far from the plan each tried order ends, on average over the scenarios, in MW."""
        first = self._first
        thermal_mw = order.thermal_mw.sum()
        wind_mw, storage_mw = respond(
            first.available_mw,
            tried.get("wind_limit_mw", order.wind_limit_mw),
            tried.get("ordered_mw", order.storage_mw.sum()),
            (tried.get("min_mw", order.min_mw) - thermal_mw, tried.get("max_mw", order.max_mw) - thermal_mw),
            self._storage_range_mw,
        )
        wind_error_mw = wind_mw - first.wind_mw
        storage_error_mw = storage_mw - self._total_mw
        squares = wind_error_mw**2 + storage_error_mw**2 + (wind_error_mw + storage_error_mw) ** 2
        excess_mw = np.maximum(self._excess_mw(wind_mw, storage_mw) - self._planned_excess_mw, 0)
        return np.sqrt(squares @ first.chances) + EXCESS_WEIGHT * excess_mw @ first.chances

    def _excess_mw(self, wind_mw: np.ndarray, storage_mw: np.ndarray) -> np.ndarray:
        limited_mw = wind_mw if self._request.plant.ramp_limit.applies_to == "wind" else wind_mw + storage_mw
        return np.abs(limited_mw - limited_mw.clip(*self._request.ramp_band_mw))

    def _best(self, errors: np.ndarray) -> int:
        return int(errors.argmin()) if errors.min() + self._min_gain_mw < errors[0] else 0
