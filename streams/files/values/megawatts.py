"""From a column's numbers to power in MW, whether they are power, each interval's energy or a running total."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.units import is_energy, to_mw
from rampwatch.streams.files.clock.utc import unknown_length
from rampwatch.streams.files.options import Note
from rampwatch.streams.files.series import TimedTable
from rampwatch.streams.files.values.counters import is_running_total, power_between_readings
from rampwatch.streams.files.values.row_units import ASSUMED, find_units
from rampwatch.streams.times import HOUR_S


def in_mw(timed: TimedTable, numbers: pd.Series, keys: pd.DataFrame, lengths_s: np.ndarray, note: Note) -> pd.Series:
    """`numbers` bears its column's name, and `keys` and `lengths_s` are those of `timed.keys`."""
    table = timed.table
    options = timed.options
    name = str(numbers.name)
    rows_by_unit, remark = find_units(table, name, numbers, options.unit)
    units = " and ".join(rows_by_unit)
    has_energy = any(map(is_energy, rows_by_unit))
    if has_energy != all(map(is_energy, rows_by_unit)):
        raise InputError(f"{table.name}: {name!r} mixes power and energy, {units}; keep one of them with --where")
    if options.counter and not has_energy:
        raise InputError(
            f"{table.name}: --counter needs energy, but {name!r} is in {units}{remark}; give --unit kWh or MWh"
        )
    scaled = [to_mw(numbers if len(rows_by_unit) == 1 else numbers[rows], unit) for unit, rows in rows_by_unit.items()]
    values = scaled[0] if len(scaled) == 1 else pd.concat(scaled).reindex(numbers.index)
    if options.counter is None and (has_energy or remark == ASSUMED):
        _refuse_running_total(timed, values.rename(name), keys, has_energy)
    if has_energy and np.isnan(lengths_s).any():
        raise unknown_length(table, f"{name!r} is energy")
    if options.counter:
        remark += ", as the rise of a running total from each reading to the next"
        values = _from_running_total(values, keys, lengths_s, timed.wall.ends)
    elif has_energy:
        remark += ", over each row's length"
        values = values * (HOUR_S / lengths_s)
    if options.scale != 1:
        remark += f", times {options.scale:g}"
        values = values * options.scale
    note(f"power from {name!r}, in {units}{remark}")
    return values


def _each_series(values: pd.Series, keys: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The `time` and `value` of each site or part, in the order of time, with the later of two rows for one time."""
    frame = keys.assign(value=values).dropna(subset="time")
    by = list(keys.columns.drop("time"))
    for rows in (rows for _, rows in frame.groupby(by)) if by else [frame]:
        has_value_last = rows.sort_values("value", key=pd.notna, kind="stable")
        yield has_value_last.drop_duplicates("time", keep="last").sort_values("time")


def _refuse_running_total(timed: TimedTable, values: pd.Series, keys: pd.DataFrame, has_energy_unit: bool) -> None:
    name = str(values.name)
    all_series = (rows.set_index("time")["value"] for rows in _each_series(values, keys))
    if any(is_running_total(name, series, has_energy_unit, timed.options.kind) for series in all_series):
        raise InputError(
            f"{timed.table.name}: {name!r} keeps rising, like a meter's running total; "
            "give --counter if it is one, and --no-counter if each row has its own value"
        )


def _from_running_total(totals_mwh: pd.Series, keys: pd.DataFrame, lengths_s: np.ndarray, ends: bool) -> pd.Series:
    lengths = pd.Series(lengths_s, keys.index)
    powers_mw = [
        power_between_readings(rows.set_index("time")["value"], lengths[rows.index].to_numpy(), ends).set_axis(
            rows.index
        )
        for rows in _each_series(totals_mwh, keys)
    ]
    return pd.concat(powers_mw).reindex(keys.index) if powers_mw else totals_mwh
