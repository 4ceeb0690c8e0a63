"""Ramp indicators, distribution fits and static reserve of a series."""

from collections.abc import Sequence
from datetime import timedelta
from os import PathLike

import numpy as np
import pandas as pd

from rampwatch.agents.ramps.detector import MIN_WAVELET_STEPS, WAVELET_WINDOW_S
from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.ramps.distributions import TESTS, ranked_fits
from rampwatch.models.ramps.indicators import DIRECTIONS, indicators, peaks
from rampwatch.models.ramps.intensity import MIN_RAMPS, Intensity
from rampwatch.models.ramps.slots import slots_of
from rampwatch.models.reserve.static import CONFIDENCES, scaled_reserve_mw, static_reserve_mw
from rampwatch.offline.analysis import Analysis, fitted_changes_mw
from rampwatch.offline.events import event_table, left_out
from rampwatch.offline.frame_times import seconds
from rampwatch.offline.inputs import Data, parse_time
from rampwatch.offline.periods import period_tables
from rampwatch.offline.pooling import member_reserves, prepare_with_members, with_saving
from rampwatch.offline.scalogram import scalogram_around
from rampwatch.offline.thresholds import suggest_thresholds
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError, first_few
from rampwatch.streams.times import HOUR_S, format_duration, format_time, parse_duration_s

EVENT_WINDOW_S = 4 * HOUR_S
ALERTS_PER_WEEK = (1, 3, 7)


@input_errors()
def analyze(
    data: Data,
    *,
    config: str | PathLike[str] | None = None,
    since: str | pd.Timestamp | None = None,
    until: str | pd.Timestamp | None = None,
    interval: str | timedelta | None = None,
    future_capacity_mw: float | None = None,
    alerts_per_week: float | Sequence[float] = ALERTS_PER_WEEK,
    window: str | timedelta | None = None,
    discrimination: float | None = None,
    site: str | None = None,
    capacity_mw: float | None = None,
    kind: str | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> Analysis:
    """Describe how a site ramps, and size a fixed reserve for it, after Eltohamy et al. (2021, 2023).

    Parameters
    ----------
    data : pandas.Series or pandas.DataFrame
        Power in MW on a time index, or a frame with `time` and `power_mw`, as `read` gives.
    config : path, default None
        A settings file, which then describes the sites. `data` may be long or wide, and `site` may name a group; by
        default it is the outermost one. A group's reserve is set against the sum of its members' reserves.
    since, until : str or Timestamp, default None
        Use only the readings from `since` and before `until`. Times without a zone are on the site's clock.
    interval : str or Timedelta, default None
        The time over which a ramp is measured: a multiple of the step, and by default the step itself.
    future_capacity_mw : float, default None
        A planned capacity in MW, to which the reserve is also scaled.
    alerts_per_week : float or sequence of float, default (1, 3, 7)
        The numbers of alerts a week for which thresholds are suggested.
    window : str or Timedelta, default "1h"
        How far back the `ramp` alert compares, for those suggestions.
    discrimination : float, default 0.2
        The scalogram's discrimination level: the share of the shuffled coefficients in each tail that counts as
        a ramp.
    site : str, default None
        Which site to take, if `data` has several; otherwise a name for the one.
    capacity_mw : float, default None
        Installed capacity in MW. By default it is the data's `capacity_mw` column, or a load's peak.
    kind : {"wind", "solar", "load", "net-load"}, default "wind"
        What the readings measure.
    timezone : str, default "UTC"
        The site's clock, such as "Europe/Brussels". Times without a zone need it.
    step : str or Timedelta, default None
        The time step, into which finer readings are averaged. By default it is the rows' usual spacing.
    latitude, longitude : float, default None
        A solar site's place in degrees, which gives it a clear sky until its own is learnt.

    Returns
    -------
    Analysis
        `summary` holds the indicators of the whole series, and `by_time_of_day`, `by_day`, `by_month`, `by_season` and
        `by_year` the same for each period. `by_year_and_time_of_day` and `by_year_and_month` set year against year.
        The other tables are `ramps`, `events`, `fits`, `reserve`, `thresholds`, a group's `members`, and the
        `scalogram` around the largest event.
        `notes` says why any figure is empty, and `to_dict()` gives it all as plain values.

    Examples
    --------
    >>> import pandas as pd, rampwatch
    >>> power_mw = pd.Series([50, 60, 65, 35, 40], pd.date_range("2025-06-01", periods=5, freq="h"))
    >>> analysis = rampwatch.analyze(power_mw, capacity_mw=100, timezone="Europe/Brussels")
    >>> analysis.summary[["up.max_mw", "down.max_mw", "mrr"]].tolist()
    [10.0, 30.0, 3.0]
    """
    wanted = np.atleast_1d(alerts_per_week).tolist()
    _check_positive("--alerts-per-week", *wanted)
    if future_capacity_mw is not None:
        _check_positive("--future-capacity", future_capacity_mw)
    settings, frame, members = prepare_with_members(
        data,
        config,
        discrimination=discrimination,
        window=window,
        site=site,
        capacity_mw=capacity_mw,
        kind=kind,
        timezone=timezone,
        step=step,
        latitude=latitude,
        longitude=longitude,
    )
    frame = _within(frame, since, until, settings.timezone)
    interval_s = _interval_s(interval, settings)
    readings = _readings(settings, frame, interval_s // settings.step_s)
    ramps = _with_rif(readings.dropna(subset="change_mw"))
    changes_mw = ramps["change_mw"].to_numpy()

    notes = _notes(frame, ramps, interval_s)
    periods = period_tables(readings, settings.zone)
    summary = _summary(settings, frame, readings, interval_s, periods["by_time_of_day"])
    summary["future_capacity_mw"] = future_capacity_mw
    reserve = _reserve(changes_mw, summary, notes)
    of_members = member_reserves(members, ramps.index, interval_s)
    if members:
        reserve = with_saving(reserve, of_members)
        if short := of_members.index[of_members.isna().any(axis=1)].tolist():
            notes.append(f"The members' sum leaves out the reserves that too few ramps give: {first_few(short)}.")
    events = _events(settings, frame)
    return Analysis(
        summary=summary,
        **periods,
        fits=_fits(changes_mw, notes),
        reserve=reserve,
        members=of_members,
        thresholds=suggest_thresholds(settings, frame, ramps, interval_s, wanted, notes),
        ramps=ramps[["change_mw", "size", "rif", "rif_global"]],
        events=events,
        scalogram=_scalogram(settings, frame, events),
        notes=tuple(notes),
    )


def _check_positive(option: str, *values: float) -> None:
    for value in values:
        if not (isinstance(value, int | float | np.number) and 0 < value < 1e9):
            raise InputError(f"{option}: {value!r} cannot be used; give a number above 0 and below 1e9")


def _within(
    frame: pd.DataFrame, since: str | pd.Timestamp | None, until: str | pd.Timestamp | None, timezone: str
) -> pd.DataFrame:
    kept = frame
    if since is not None:
        kept = kept[kept.index >= parse_time(since, "--from", timezone)]
    if until is not None:
        kept = kept[kept.index < parse_time(until, "--until", timezone)]
    if kept["power_mw"].isna().all():
        first, last = (format_time(time.timestamp()) for time in frame.index[[0, -1]])
        raise InputError(f"no reading lies between --from and --until; the readings run from {first} to {last}")
    return kept


def _interval_s(interval: str | timedelta | None, site: Site) -> int:
    with input_errors("--interval"):
        interval_s = site.step_s if interval is None else parse_duration_s(interval)
        if not interval_s or interval_s % site.step_s:
            step = format_duration(site.step_s)
            raise InputError(
                f"the readings are {step} apart, so {interval} cannot be measured; give a multiple of that"
            )
    return interval_s


def _readings(site: Site, frame: pd.DataFrame, steps: int) -> pd.DataFrame:
    """The valid readings, each with the ramp that starts there, if it has an end."""
    later = frame[["level_mw", "capacity_mw"]].shift(-min(steps, len(frame)))
    readings = frame[["capacity_mw"]].assign(change_mw=later["level_mw"] - frame["level_mw"])
    readings["size"] = readings["change_mw"].abs() / later["capacity_mw"]
    readings["is_spike"] = frame["spike"] | frame["spike"].shift(-min(steps, len(frame)), fill_value=False)
    readings = readings[frame["level_mw"].notna()]
    if readings.empty:
        raise InputError(f"every reading is out of range for {site.capacity_mw:g} MW; check --capacity and --unit")
    return readings.assign(slot=slots_of(seconds(readings.index), site.zone))


def _with_rif(ramps: pd.DataFrame) -> pd.DataFrame:
    signed = np.sign(ramps["change_mw"]) * ramps["size"]
    columns = seconds(ramps.index), ramps["slot"], signed, ramps["is_spike"]
    rifs = map(Intensity().add, *(column.tolist() for column in columns))
    rif, rif_global = np.array(list(rifs), float).reshape(-1, 2).T
    return ramps.assign(rif=rif, rif_global=rif_global)


def _summary(
    site: Site, frame: pd.DataFrame, readings: pd.DataFrame, interval_s: int, slots: pd.DataFrame
) -> pd.Series:
    changes_mw = readings["change_mw"].dropna().to_numpy()
    figures = indicators(changes_mw, float(readings["capacity_mw"].mean()), peaks(changes_mw))
    for direction in DIRECTIONS:
        # Against itself the whole series would always give 1, so the papers report the mean over the slots.
        figures[direction]["rif_m"] = slots[f"{direction}.rif_m"].mean()
    sigma_mw = figures["sigma_mw"]
    facts = {
        "site": site.name,
        "kind": site.kind,
        "timezone": site.timezone,
        "interval": format_duration(interval_s),
        "start": frame.index[0],
        "end": frame.index[-1],
        "readings": len(readings),
        "within_3_sigma": float(np.mean(np.abs(changes_mw) <= 3 * sigma_mw)) if sigma_mw else None,
    }
    return pd.Series(pd.json_normalize(facts | figures).to_dict("records")[0], dtype=object)


def _notes(frame: pd.DataFrame, ramps: pd.DataFrame, interval_s: int) -> list[str]:
    notes = []
    interval = format_duration(interval_s)
    counts = {direction: int((sign * ramps["change_mw"] > 0).sum()) for direction, sign in DIRECTIONS.items()}
    if ramps.empty:
        notes.append(f"The indicators are empty: the series is too short, with no two valid readings {interval} apart.")
    elif not any(counts.values()):
        notes.append("The indicators are empty: the power is constant, so no ramp is up or down.")
    else:
        for direction, count in counts.items():
            if count == 0:
                notes.append(f"MRR, the range and the {direction} figures are empty: no ramp goes {direction}.")
            elif count == 1:
                notes.append(f"The {direction} deviation and CV are empty: they need two ramps, and there is one.")
        if ramps["rif"].isna().all():
            notes.append(f"RIF is empty: it needs {MIN_RAMPS} earlier ramps in the same direction and time of day.")
    return notes + left_out(frame)


def _fits(changes_mw: np.ndarray, notes: list[str]) -> pd.DataFrame:
    fitted_mw = fitted_changes_mw(changes_mw)
    try:
        fits = pd.DataFrame(ranked_fits(fitted_mw))
    except UnusableDataError as reason:
        notes.append(f"No distribution is fitted: {reason}.")
        return pd.DataFrame(columns=["name", "parameters", *TESTS]).set_index("name")
    if len(fitted_mw) < len(changes_mw):
        notes.append(f"The fits leave out the {len(changes_mw) - len(fitted_mw):,} changes that are exactly zero.")
    return fits.set_index("name")


def _reserve(changes_mw: np.ndarray, summary: pd.Series, notes: list[str]) -> pd.DataFrame:
    reserve = pd.DataFrame({"mw": np.nan}, pd.Index(CONFIDENCES, name="confidence"))
    for confidence in CONFIDENCES:
        try:
            reserve.loc[confidence, "mw"] = static_reserve_mw(changes_mw, confidence)
        except UnusableDataError as reason:
            notes.append(f"The reserve is empty from this confidence up: {reason}.")
            break
    capacity_mw = summary["capacity_mw"]
    future_mw = summary["future_capacity_mw"] or np.nan
    return reserve.assign(
        sigmas=reserve["mw"] / (summary["sigma_mw"] or np.nan),
        share=reserve["mw"] / capacity_mw,
        future_mw=[scaled_reserve_mw(mw, capacity_mw, future_mw) for mw in reserve["mw"]],
    )


def _events(site: Site, frame: pd.DataFrame) -> pd.DataFrame:
    usual = {"preset": site.kind, "window_s": max(EVENT_WINDOW_S, site.step_s)}
    return event_table(site.model_copy(update=usual), frame)


def _scalogram(site: Site, frame: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    if events.empty:
        return pd.DataFrame(index=frame.index[:0], columns=["level_mw", "ramp_function"])
    # The window of the `ramp` alert would otherwise become the largest scale.
    largest_scale_s = max(WAVELET_WINDOW_S, MIN_WAVELET_STEPS * site.step_s)
    by_wavelet = site.model_copy(update={"detector": "wavelet", "preset": None, "window_s": largest_scale_s})
    return scalogram_around(by_wavelet, frame, events.loc[events["size"].idxmax(), "start"])
