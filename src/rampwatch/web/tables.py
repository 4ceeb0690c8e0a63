"""Records as CSV, in which no note or name can be taken for a formula."""

import io
from collections.abc import Sequence
from datetime import datetime

import msgspec
import pandas as pd
from msgspec import Struct, structs

from rampwatch.offline.forecasts_csv import forecast_table
from rampwatch.streams.files.write import write_csv
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.times import format_time

# These are tables of their own, too long for a cell.
_LEFT_OUT = ("plan", "shortfalls", "penalised")


def to_csv(record_type: type[Struct], records: Sequence) -> bytes:
    """A row for each record, or for each lead of a forecast. A list or a mapping goes in its cell as JSON."""
    if record_type is Forecast:
        table = forecast_table(records)
    else:
        names = [field.name for field in structs.fields(record_type) if field.name not in _LEFT_OUT]
        table = pd.DataFrame({name: [_cell(getattr(record, name)) for record in records] for name in names})
    text = io.StringIO()
    write_csv(table, text)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return format_time(value.timestamp())
    return msgspec.json.encode(value).decode() if isinstance(value, list | dict) else value
