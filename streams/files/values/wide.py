"""Wide tables, which have a column for each site, each hour or each day."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.cells.headers import SUMMARY_WORD, listed, name_key, without_brackets, words
from rampwatch.streams.files.cells.stamps import parts_of
from rampwatch.streams.files.cells.units import unit_of
from rampwatch.streams.files.clock.columns import PERIOD_NAME
from rampwatch.streams.files.tables.layout import hour_columns
from rampwatch.streams.files.tables.table import Table

VALUE = "value"


def site_columns(table: Table, sites: tuple[str, ...]) -> dict[str, str]:
    """The column of each site that has one, headed by its name and perhaps a unit. A long table has none."""
    if not sites or table.named("site") or table.named("power_mw") in ("power_mw", "POWER_MW"):
        return {}
    by_key: dict[str, list[str]] = defaultdict(list)
    for header in table.headers:
        by_key[name_key(header)].append(header)
        if unit_of(header):
            by_key[name_key(re.sub(r"(?i)[ _][kmg]?wh?$", "", without_brackets(header)))].append(header)
    columns = {}
    for site in sites:
        # `Wind` is not the column of the site `wind` if there is a site `Wind` too.
        alike = (
            [site] if site in table.cells else [name for name in by_key.get(name_key(site), ()) if name not in sites]
        )
        if len(set(alike)) > 1:
            raise InputError(f"{table.name}: {listed(alike)} could each be the site {site!r}; rename or remove one")
        if alike:
            columns[site] = alike[0]
    if len(columns) == 1 and not unit_of(*columns.values()) and any(map(unit_of, table.headers)):
        return {}  # Beside `Power (kW)`, a column `wind` is not the power of a site of that name.
    return columns


def to_long(table: Table) -> Table:
    """Any other table comes back as it is."""
    labels = [without_brackets(header) for header in table.headers]
    positions = hour_columns(labels)
    if positions:
        first = labels[positions[0]]
        is_period = len(positions) > 26 or PERIOD_NAME.search(words(first))
        name = (
            "clock"
            if ":" in first
            else "period"
            if is_period
            else "hour ending"
            if first.lower().startswith("he")
            else "hour"
        )
    else:
        positions = [
            position for position, label in enumerate(labels) if "date" in parts_of(label) and not label.isdecimal()
        ]
        name = "day"
        if len(positions) < 2:
            return table
    others = [
        header
        for position, header in enumerate(table.headers)
        if position not in positions and not SUMMARY_WORD.search(header) and header not in (name, VALUE)
    ]
    rows, columns = np.indices((len(table.cells), len(positions))).reshape(2, -1)
    if name == "day":
        by_day = np.argsort(columns, kind="stable")
        rows = rows[by_day]
        columns = columns[by_day]
    cells = table.cells[others].iloc[rows].reset_index(drop=True)
    cells[name] = pd.array([labels[position] for position in positions], dtype=str).take(columns)
    values = pd.concat([table.cells.iloc[:, position] for position in positions], ignore_index=True)
    cells[VALUE] = values.take(columns * len(table.cells) + rows).reset_index(drop=True)
    source = table.cells.index[rows]
    # The headers may name the unit, which the title has to carry from here on.
    origins = tuple(replace(origin, title=(*origin.title, *others)) for origin in table.origins)
    return replace(
        table,
        cells=cells,
        lines=table.lines[source],
        origin_numbers=table.origin_numbers[source],
        origins=origins,
        overflow=(),
    )
