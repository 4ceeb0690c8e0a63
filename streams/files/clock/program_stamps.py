"""Times as programming languages print them, rewritten in a form that people use."""

import re
from dataclasses import replace

import pandas as pd

from rampwatch.streams.files.tables.table import Table

# .NET's `/Date(1741910400000+0100)/`. The milliseconds count from 1970 in UTC, whatever offset follows them.
_DOTNET = r"^(?:\\?/|new )?Date\((\d{9,13})(?:[-+]\d{4})?\)(?:\\?/)?$"
# `Fri Mar 14 07:00:00 CET 2025`, from Unix and Java.
_YEAR_LAST = r"^(?:[A-Za-z]{3} )?([A-Za-z]{3}) +(\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$"


def with_usual_stamps(table: Table) -> Table:
    rewritten = {}
    for name in table.headers:
        first = "".join(table.sample(name)[:1])
        if re.match(_DOTNET, first):
            text = table.text(name)
            times = pd.to_datetime(text.str.extract(_DOTNET)[0].astype(float), unit="ms")
            rewritten[name] = times.dt.strftime("%Y-%m-%dT%H:%M:%SZ").fillna(text)
        elif re.match(_YEAR_LAST, first):
            rewritten[name] = table.text(name).str.replace(_YEAR_LAST, r"\2 \1 \4 \3", regex=True)
    return replace(table, cells=table.cells.assign(**rewritten)) if rewritten else table
