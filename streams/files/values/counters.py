"""A meter's running total: how it is known, and the power that follows from it."""

import re

import numpy as np
import pandas as pd

from rampwatch.streams.files.cells.headers import words
from rampwatch.streams.files.values.vocabulary import is_of_kind
from rampwatch.streams.times import HOUR_S

_NAME = re.compile(
    r"cumul|kumul|counter|zahlerstand|meter ?(reading|stand|index)|total yield|lifetime|register|accumul|\bindex\b"
    r"|gesamtertrag|tagesertrag|daily yield|\be (total|today|day)\b|\btoday\b|to date|tellerstand"
    r"|acumulad|累[計计積积]|积算|積算"
)
# How many rises make a running total: of a column that is named as one; of one whose values dwarf its rises; of any.
_RISES_IF_NAMED = 2
_RISES_IF_LARGE = 5
_RISES = 16
_LARGE_RATIO = 100
_MORNING_S = 10 * HOUR_S


def is_running_total(name: str, by_time_s: pd.Series, has_energy_unit: bool, kind: str | None) -> bool:
    """Whether one series, in the order of time, only rises, but for the times when it starts again from about zero."""
    values = by_time_s.dropna().to_numpy()
    changes = np.diff(values)
    rises = changes[changes > 0]
    if len(rises) < _RISES_IF_NAMED:
        return False
    falls_to = values[1:][changes < 0]
    if _NAME.search(words(name)):
        return len(falls_to) <= len(rises) / 4
    other_falls = np.count_nonzero(falls_to > 2 * np.quantile(rises, 0.9))
    if len(falls_to) > len(rises) / 8 or other_falls > len(rises) / 50:
        return False
    if not has_energy_unit:
        return bool(np.median(values) > _LARGE_RATIO**2 * np.median(rises)) and len(rises) >= _RISES
    # A load, too, is large beside its changes. And it rises all morning, as solar power does.
    is_load = kind in ("load", "net-load") or is_of_kind(name, "load")
    if np.median(values) > np.median(rises) * (_LARGE_RATIO**2 if is_load else _LARGE_RATIO):
        return len(rises) >= _RISES_IF_LARGE
    is_one_morning = np.ptp(by_time_s.dropna().index[1:][changes > 0].to_numpy()) < _MORNING_S
    return len(rises) >= _RISES and not (is_one_morning and (is_load or kind == "solar" or is_of_kind(name, "solar")))


def power_between_readings(totals_mwh: pd.Series, lengths_s: np.ndarray, ends: bool) -> pd.Series:
    """The MW of each interval, from one meter's totals indexed by the interval's start in seconds, in order.

    A total is read at its interval's start, or if `ends` at its end. An interval is a gap if the total fell, as at a
    reset, or if the reading at its other end is missing: an average over the silence would hide its ramps.
    """
    totals_mwh = _without_glitches(totals_mwh)
    spacings_s = np.diff(totals_mwh.index + (lengths_s if ends else 0))
    # The last digits of a large total are only the rounding error of its scaling.
    energies_mwh = np.diff(totals_mwh).round(12 - int(np.log10(max(1, np.nan_to_num(totals_mwh.abs().max())))))
    is_known = (energies_mwh >= 0) & (spacings_s < 1.5 * (lengths_s[1:] if ends else lengths_s[:-1]))
    power_mw = np.where(is_known, energies_mwh * HOUR_S / spacings_s, np.nan)
    return pd.Series(np.r_[np.nan, power_mw] if ends else np.r_[power_mw, np.nan], totals_mwh.index)


def _without_glitches(totals: pd.Series) -> pd.Series:
    """A meter that fails to answer is often logged as zero, and the way back would be a huge energy."""
    running = totals.where(totals != 0)
    totals = totals.mask((totals == 0) & (running.bfill() >= running.ffill()))
    before = totals.ffill().shift()
    after = totals.bfill().shift(-1)
    return totals.mask((before <= after) & ~totals.between(before, after))
