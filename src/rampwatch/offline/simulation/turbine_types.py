"""Makers' power curves, from the tables inside the windpowerlib package. Nothing is fetched."""

from difflib import get_close_matches
from functools import cache
from importlib.resources import files

import pandas as pd

from rampwatch.models.fleet.farm import LogisticTurbine, TabulatedTurbine
from rampwatch.streams.errors import InputError

# A curve that ends below this speed was cut short by its source, and says nothing about cut-out.
LOWEST_CUT_OUT_MS = 20.0


def turbine_of_type(name: str) -> TabulatedTurbine:
    curves_w = _table("power_curves.csv")
    known = {known_name.upper(): known_name for known_name in curves_w.index}
    if name.upper() not in known:
        likely = ", ".join(known[match] for match in get_close_matches(name.upper(), known, n=5, cutoff=0))
        raise InputError(f"turbine_type: windpowerlib has no curve for {name!r}; the nearest names are {likely}")
    name = known[name.upper()]
    curve_mw = curves_w.loc[name].dropna().rename(float).sort_index() / 1e6
    last_ms = curve_mw.index[curve_mw > 0][-1]
    return TabulatedTurbine(
        rated_mw=_table("turbine_data.csv").loc[name, "nominal_power"] / 1e6,
        speeds_ms=curve_mw.loc[:last_ms].index.to_numpy(),
        powers_mw=curve_mw.loc[:last_ms].to_numpy(),
        cut_in_ms=0.0,
        cut_out_ms=last_ms if last_ms >= LOWEST_CUT_OUT_MS else LogisticTurbine().cut_out_ms,
    )


@cache
def _table(file_name: str) -> pd.DataFrame:
    with (files("windpowerlib") / "oedb" / file_name).open("rb") as stream:
        return pd.read_csv(stream, index_col=0)
