"""Planned farms, and stations whose wind comes from a process that is known in closed form."""

import numpy as np
import pandas as pd
from scipy import signal, stats

RANGE_KM = 300
PERSISTENCE = 0.9
KM_PER_DEGREE = 111.195


def farms(latitudes=(53.0, 53.5, 54.5), **columns):
    sites = [f"farm{number}" for number in range(len(latitudes))]
    usual = {"longitude": -8.0, "capacity_mw": 90.0, "weibull_scale_ms": 8.5, "weibull_shape": 2.3}
    return pd.DataFrame({"site": sites, "latitude": latitudes} | usual | columns)


def measured(count=6, days=120):
    """Speeds and stations along a meridian. At d km and h hours they correlate by exp(-d / 300) * 0.9 ** h."""
    latitudes = 52 + 0.6 * np.arange(count)
    names = [f"station{number}" for number in range(count)]
    correlation = np.exp(-KM_PER_DEGREE * np.abs(latitudes[:, None] - latitudes) / RANGE_KM)
    shocks = np.random.default_rng(1).multivariate_normal(np.zeros(count), correlation, days * 24, method="cholesky")
    scores = signal.lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], shocks, axis=0)
    times = pd.date_range("2019-01-01", periods=days * 24, freq="h", tz="UTC", name="time")
    speeds = pd.DataFrame(stats.weibull_min.ppf(stats.norm.cdf(scores), 2.5, scale=7).round(2), times, names)
    return speeds, pd.DataFrame({"site": names, "latitude": latitudes, "longitude": -8.0})
