"""What a plant does over some steps, and what follows from that: energy, export, ramps and cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rampwatch.models.control.plant import Plant, Storage, Thermal
from rampwatch.models.durations import HOUR_S


def column(units: Sequence[Thermal | Storage], key: str) -> np.ndarray:
    """One setting of each unit, shaped to broadcast over a row a unit and a column a step."""
    return np.array([getattr(unit, key) for unit in units], float).reshape(-1, 1)


def fuel_terms(plant: Plant) -> np.ndarray:
    """The a, b and c of the thermal units' costs, as three columns."""
    return np.array([unit.cost for unit in plant.thermal], float).reshape(-1, 3).T[:, :, None]


class State(NamedTuple):
    """The plant just before a step. Without `wind_mw`, the first step's ramp is free."""

    wind_mw: float | None
    thermal_mw: tuple[float, ...]
    storage_mw: tuple[float, ...]
    energy_mwh: tuple[float, ...]

    @classmethod
    def initial(cls, plant: Plant) -> Self:
        return cls(
            plant.wind.initial_mw,
            tuple(unit.initial_mw for unit in plant.thermal),
            tuple(0.0 for _ in plant.storage),
            tuple(store.initial_mwh for store in plant.storage),
        )

    def named(self, plant: Plant) -> dict[str, float]:
        """Under the names that plans and readings use: `wind_mw`, NAME_mw and NAME_mwh."""
        values = {} if self.wind_mw is None else {"wind_mw": self.wind_mw}
        values |= {
            f"{name}_mw": mw for name, mw in zip(plant.unit_names, self.thermal_mw + self.storage_mw, strict=True)
        }
        return values | {f"{store.name}_mwh": mwh for store, mwh in zip(plant.storage, self.energy_mwh, strict=True)}

    @classmethod
    def from_named(cls, plant: Plant, values: Mapping[str, float]) -> Self:
        """Values past a unit's limits are brought inside them, and missing ones are the plant's initial ones."""
        known = cls.initial(plant).named(plant) | dict(values)

        def inside(name: str, low: float, high: float) -> float:
            return float(min(max(known[name], low), high))

        return cls(
            inside("wind_mw", 0, plant.wind.capacity_mw) if "wind_mw" in known else None,
            tuple(inside(f"{unit.name}_mw", unit.min_mw, unit.max_mw) for unit in plant.thermal),
            tuple(inside(f"{store.name}_mw", -store.power_mw, store.power_mw) for store in plant.storage),
            tuple(inside(f"{store.name}_mwh", 0, store.energy_mwh) for store in plant.storage),
        )

    def limited_mw(self, plant: Plant) -> float | None:
        """The output that the ramp limit applies to."""
        if self.wind_mw is None or plant.ramp_limit.applies_to == "wind":
            return self.wind_mw
        return self.wind_mw + sum(self.storage_mw)


@dataclass(frozen=True)
class PlanRequest:
    """The steps to be scheduled."""

    plant: Plant
    state: State
    step_s: int
    # The most wind that each step may count on.
    firm_mw: np.ndarray
    # Wind short of this is paid for as curtailed.
    expected_mw: np.ndarray
    load_mw: np.ndarray | None = None
    # Per MWh exported.
    price: np.ndarray | None = None

    @classmethod
    def certain(
        cls, plant: Plant, state: State, step_s: int, available_mw: object, load_mw: object = None, price: object = None
    ) -> Self:
        """One step or many whose wind is known. A plant either serves a load or sells at a price."""
        available = np.maximum(np.array(available_mw, float, ndmin=1), 0)
        load = np.array(load_mw, float, ndmin=1) if plant.balances_load and load_mw is not None else None
        prices = np.array(price, float, ndmin=1) if not plant.balances_load and price is not None else None
        return cls(plant, state, step_s, np.minimum(available, plant.wind.capacity_mw), available, load, prices)

    def part(self, first: int, stop: int, state: State) -> "PlanRequest":
        """The steps from `first` until `stop`, begun in `state`."""
        steps = slice(first, stop)
        load_mw = None if self.load_mw is None else self.load_mw[steps]
        price = None if self.price is None else self.price[steps]
        return PlanRequest(self.plant, state, self.step_s, self.firm_mw[steps], self.expected_mw[steps], load_mw, price)

    @property
    def step_h(self) -> float:
        return self.step_s / HOUR_S

    @property
    def ramp_limit_mw(self) -> float:
        return self.plant.ramp_limit_mw(self.step_s)

    @property
    def ramp_band_mw(self) -> tuple[float, float]:
        """Where the ramp limit lets the limited output go in the first step."""
        before_mw = self.state.limited_mw(self.plant)
        if before_mw is None:
            return -np.inf, np.inf
        return before_mw - self.ramp_limit_mw, before_mw + self.ramp_limit_mw


@dataclass(frozen=True)
class Schedule:
    """Arrays have a column a step, and a row a unit.

    A store has one signed power, discharge less charge, so no schedule can do both at once.
    """

    request: PlanRequest
    wind_mw: np.ndarray
    thermal_mw: np.ndarray
    storage_mw: np.ndarray

    @property
    def charge_mw(self) -> np.ndarray:
        return np.maximum(-self.storage_mw, 0)

    @property
    def discharge_mw(self) -> np.ndarray:
        return np.maximum(self.storage_mw, 0)

    @cached_property
    def energy_mwh(self) -> np.ndarray:
        """At the end of each step: equations 19 and 20 of Jia et al. (2023), with the step's length that they lack."""
        efficiency = column(self.request.plant.storage, "efficiency")
        gain_mwh = (self.charge_mw * efficiency - self.discharge_mw / efficiency) * self.request.step_h
        return np.reshape(self.request.state.energy_mwh, (-1, 1)) + gain_mwh.cumsum(axis=1)

    @property
    def units_mw(self) -> np.ndarray:
        """In the order of `Plant.unit_names`."""
        return np.vstack([self.thermal_mw, self.storage_mw])

    @property
    def export_mw(self) -> np.ndarray:
        return self.wind_mw + self.storage_mw.sum(axis=0)

    @property
    def supply_mw(self) -> np.ndarray:
        return self.export_mw + self.thermal_mw.sum(axis=0)

    @property
    def curtailed_mw(self) -> np.ndarray:
        return np.maximum(self.request.expected_mw - self.wind_mw, 0)

    @property
    def limited_mw(self) -> np.ndarray:
        """The output that the ramp limit applies to."""
        return self.wind_mw if self.request.plant.ramp_limit.applies_to == "wind" else self.export_mw

    @cached_property
    def ramp_mw(self) -> np.ndarray:
        """The change of the limited output into each step."""
        limited_mw = self.limited_mw
        before_mw = self.request.state.limited_mw(self.request.plant)
        return np.diff(limited_mw, prepend=limited_mw[0] if before_mw is None else before_mw)

    @property
    def excess_mw(self) -> np.ndarray:
        """How far each step's ramp is past the limit."""
        return np.maximum(np.abs(self.ramp_mw) - self.request.ramp_limit_mw, 0)

    def costs(self) -> dict[str, float]:
        """The terms of equation 36, the ramp limit's penalty and, where there are prices, revenue below zero."""
        plant = self.request.plant
        step_h = self.request.step_h
        a, b, c = fuel_terms(plant)
        costs = {
            "thermal": float((a * self.thermal_mw**2 + b * self.thermal_mw + c).sum() * step_h),
            "curtailment": float(plant.wind.curtailment_cost * self.curtailed_mw.sum() * step_h),
            "cycling": float((column(plant.storage, "cycle_cost") * np.abs(self.storage_mw)).sum() * step_h),
            "penalty": float((plant.ramp_limit.penalty or 0) * self.excess_mw.sum()),
        }
        if self.request.price is not None:
            costs["revenue"] = -float(self.request.price @ self.export_mw * step_h)
        return costs

    @property
    def cost(self) -> float:
        return sum(self.costs().values())

    def state_after(self, step: int) -> State:
        stores = self.request.plant.storage
        # Rounding must not carry a store past its limits, however many steps follow.
        energy_mwh = self.energy_mwh[:, [step]].clip(0, column(stores, "energy_mwh"))
        return State(
            float(self.wind_mw[step]),
            tuple(self.thermal_mw[:, step].tolist()),
            tuple(self.storage_mw[:, step].tolist()),
            tuple(energy_mwh[:, 0].tolist()),
        )
