"""Where a layout asks more of the model than its measurements can back."""

from collections.abc import Iterator

import numpy as np

from rampwatch.models.fleet.climate import DEFAULT_SPAN_KM
from rampwatch.models.fleet.fit import Fit
from rampwatch.models.fleet.geography import SAME_PLACE_KM, distances_km, first_at_same_place, pairs
from rampwatch.models.fleet.layout import Layout
from rampwatch.streams.errors import first_few

# Distances within this factor of the fitted span pass without a word.
STRETCH = 1.5
NOTABLE_REPAIR = 0.001


def cautions(layout: Layout, fit: Fit | None) -> Iterator[str]:
    names = np.array(layout.names)
    first = first_at_same_place(layout.places)
    if twins := [f"{names[first[site]]} and {names[site]}" for site in np.flatnonzero(first != range(len(first)))]:
        yield f"Farms at the same place share the same weather: {first_few(twins)}."

    shortest_km, longest_km = fit.span_km if fit else DEFAULT_SPAN_KM
    span = f"the fitted distances ({shortest_km:,.0f} to {longest_km:,.0f} km)"
    apart_km = distances_km(layout.places)
    if apart_km.max() > STRETCH * longest_km:
        one, other = names[list(np.unravel_index(apart_km.argmax(), apart_km.shape))]
        yield (
            f"{one} and {other} are {apart_km.max():,.0f} km apart, far outside {span}. "
            "Their correlation is extrapolated, and fades to zero."
        )
    if close := np.sum((pairs(apart_km) > SAME_PLACE_KM) & (pairs(apart_km) < shortest_km / STRETCH)):
        yield f"Pairs of farms closer than {span}: {close}. Their correlation is extrapolated, and rises to one."

    if fit and (far := distances_km(layout.places, fit.places).min(axis=1) > longest_km).any():
        yield (
            f"More than {longest_km:,.0f} km from every station: {first_few(names[far])}. Check the coordinates: "
            "the stations' curves, seasons and hours of the day may not hold there."
        )
    if layout.wind.repaired_by > NOTABLE_REPAIR:
        yield f"The correlations were not possible together, and were moved by up to {layout.wind.repaired_by:.3f}."
