"""Tables with a column for each hour or each day, turned into a row for each reading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rampwatch.streams.files.cells.headers import SUMMARY_WORD, without_brackets, words
from rampwatch.streams.files.cells.stamps import parts_of
from rampwatch.streams.files.clock.columns import PERIOD_NAME
from rampwatch.streams.files.tables.layout import hour_columns
from rampwatch.streams.files.tables.table import Table

VALUE = "value"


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
