"""The result of one plan, which the API returns and the report shows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Dispatch:
    """`plan` and `summary` are plan.csv and summary.json. `context` has the wind, load and ramp in each step."""

    plan: pd.DataFrame
    summary: dict[str, Any]
    context: pd.DataFrame
