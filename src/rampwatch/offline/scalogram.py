"""The wavelet transform of a prepared series, step by step, as the wavelet detector sees it."""

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.site import Site
from rampwatch.models.ramps.detect.wavelet import WaveletDetector
from rampwatch.offline.events import run_detector
from rampwatch.streams.times import format_duration

SCALE_PREFIX = "scale_"
STEPS_EACH_SIDE = 144
# The detector learns its thresholds from the readings before, and this many settle them.
LEARNING_STEPS = 2000


def scalogram(site: Site, frame: pd.DataFrame) -> pd.DataFrame:
    """For each step: its level, the ramp function, and the coefficient at each scale, in shares of capacity.

    A row describes the change that starts at its time. It is empty where no ramp can be taken.
    """
    detector = detector_for(site)
    assert isinstance(detector, WaveletDetector)
    detector.trace = []
    run_detector(detector, site, frame)
    scales = [f"{SCALE_PREFIX}{format_duration(steps * site.step_s)}" for steps in detector.scales]
    columns = ["ramp_function", *scales]
    values = np.array([(ramp_function, *coefficients) for _, ramp_function, coefficients in detector.trace])
    times = pd.to_datetime([time_s for time_s, _, _ in detector.trace], unit="s", utc=True)
    table = pd.DataFrame(values.reshape(-1, len(columns)), times, columns)
    # After a gap the detector pads its window backwards, over times that it has already judged.
    table = table[~table.index.duplicated()].reindex(frame.index)
    usable = frame["level_mw"].notna() & ~frame["curtailed"]
    table.loc[~(usable & usable.shift(-1, fill_value=False))] = np.nan
    return frame[["level_mw"]].join(table)


def scalogram_around(site: Site, frame: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    middle = frame.index.get_loc(time)
    first = max(0, middle - STEPS_EACH_SIDE)
    last = min(len(frame) - 1, middle + STEPS_EACH_SIDE)
    table = scalogram(site, frame.iloc[max(0, first - LEARNING_STEPS) : last + STEPS_EACH_SIDE])
    return table[frame.index[first] : frame.index[last]]
