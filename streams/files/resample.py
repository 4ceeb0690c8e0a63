"""Averages rows into coarser steps."""

import numpy as np
import pandas as pd


def average_into_steps(frame: pd.DataFrame, step_s: int, offset_s: int = 0) -> pd.DataFrame:
    """The mean of each numeric column over each step that has rows. Directions average as angles."""
    offset = pd.Timedelta(seconds=offset_s)
    steps = (pd.DatetimeIndex(frame.index) - offset).floor(pd.Timedelta(seconds=step_s)) + offset
    numbers = frame.select_dtypes("number")
    means = numbers.groupby(steps).mean()
    for name in numbers.columns[numbers.columns.str.endswith("_deg")]:
        radians = np.radians(numbers[name])
        sine = np.sin(radians).groupby(steps).mean()
        cosine = np.cos(radians).groupby(steps).mean()
        means[name] = np.degrees(np.arctan2(sine, cosine)).round(9) % 360
    if "capped" in numbers:
        means["capped"] = numbers["capped"].groupby(steps).max()
    return means.rename_axis("time")
