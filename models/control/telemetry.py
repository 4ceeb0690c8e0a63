"""Checks what a plant reports of its units: whether it can be true, and whether it is what was ordered.

Values are named as in a plan. NAME_mw is a unit's output before a step, and NAME_mwh a store's energy at its start.
"""

from collections.abc import Mapping

from rampwatch.models.control.plant import Plant, Storage

# A meter may read this share past a unit's limits, and a store's energy may be off by as much.
METER_ERROR = 0.05
# Less than this share of a unit's power says nothing about its sign, or about whether it follows.
POWER_TOLERANCE = 0.2
# Stored energy is often reported in whole per cent.
ENERGY_RESOLUTION = 0.011


def out_of_range(plant: Plant, values: Mapping[str, float]) -> dict[str, str]:
    """What is wrong with each value that its unit cannot reach."""
    ranges = {f"{unit.name}_mw": (0.0, unit.max_mw) for unit in plant.thermal}
    ranges |= {f"{store.name}_mw": (-store.power_mw, store.power_mw) for store in plant.storage}
    ranges |= {f"{store.name}_mwh": (0.0, store.energy_mwh) for store in plant.storage}
    return {
        name: f"{name} is {values[name]:,.6g}, outside {low:g} to {high:g}"
        for name, (low, high) in ranges.items()
        if name in values and not low - METER_ERROR * high <= values[name] <= high + METER_ERROR * high
    }


def energy_jumps(
    plant: Plant, before: Mapping[str, float], values: Mapping[str, float], hours: float
) -> dict[str, str]:
    """What is wrong with each store's energy that moved faster than the store can."""
    faults = {}
    for store in plant.storage:
        name = f"{store.name}_mwh"
        reach_mwh = store.power_mw * hours / store.efficiency + 2 * METER_ERROR * store.energy_mwh
        if name in before and name in values and abs(values[name] - before[name]) > reach_mwh:
            faults[name] = f"{name} went from {before[name]:g} to {values[name]:g}, faster than the store can"
    return faults


def sign_agrees(store: Storage, before: Mapping[str, float], values: Mapping[str, float], hours: float) -> bool | None:
    """Whether the store's energy fell as it discharged and rose as it charged. None where that cannot be told."""
    power = f"{store.name}_mw"
    energy = f"{store.name}_mwh"
    if power not in values or energy not in values or energy not in before:
        return None
    power_mw = values[power]
    fall_mwh = before[energy] - values[energy]
    is_idle = abs(power_mw) < METER_ERROR * store.power_mw
    is_turning = power_mw * before.get(power, 0) < 0
    if is_idle or is_turning or abs(fall_mwh) < abs(power_mw) * hours / 2:
        return None
    return power_mw * fall_mwh > 0


def deviations(plant: Plant, ordered: Mapping[str, float], values: Mapping[str, float], hours: float) -> list[str]:
    """Each value that is far from where the last step's order should have left it."""
    tolerances = {f"{unit.name}_mw": POWER_TOLERANCE / 2 * unit.max_mw for unit in plant.thermal}
    for store in plant.storage:
        tolerance_mw = POWER_TOLERANCE * store.power_mw
        tolerances[f"{store.name}_mw"] = tolerance_mw
        tolerances[f"{store.name}_mwh"] = tolerance_mw * hours + ENERGY_RESOLUTION * store.energy_mwh
    return [
        f"{name} is {values[name]:.1f} and should be {ordered[name]:.1f}"
        for name, tolerance in tolerances.items()
        if name in values and name in ordered and abs(values[name] - ordered[name]) > tolerance
    ]
