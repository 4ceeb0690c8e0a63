"""Forecast records as the table that `forecasts.csv` holds."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np
import pandas as pd

from rampwatch.streams.messages.forecasts import Forecast

QUANTILE_COLUMNS = ["p05_mw", "p25_mw", "p50_mw", "p75_mw", "p95_mw"]
NUMBER_COLUMNS = [*QUANTILE_COLUMNS, "prob_up", "prob_down"]


def forecast_table(forecasts: Sequence[Forecast]) -> pd.DataFrame:
    """One row for each issue time and lead."""
    counts = np.array([len(forecast.leads) for forecast in forecasts], int)
    leads = [lead for forecast in forecasts for lead in forecast.leads]
    numbers = np.fromiter(map(attrgetter(*NUMBER_COLUMNS), leads), (float, len(NUMBER_COLUMNS)), len(leads))
    return pd.DataFrame(
        {
            "site": pd.Index([forecast.site for forecast in forecasts], dtype="str").repeat(counts),
            "issued_at": pd.to_datetime([forecast.issued_at for forecast in forecasts], utc=True).repeat(counts),
            "lead": np.array([lead.lead for lead in leads], int),
            "time": pd.to_datetime([lead.time for lead in leads], utc=True),
            **dict(zip(NUMBER_COLUMNS, numbers.T, strict=True)),
        }
    )
