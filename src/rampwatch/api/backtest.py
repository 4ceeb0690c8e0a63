"""`rampwatch.backtest`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import pandas as pd

from rampwatch.agents.forecast.processor import PERSISTENCE, ForecastProcessor
from rampwatch.agents.forecast.training import MIN_READINGS
from rampwatch.agents.site import Kind, Site
from rampwatch.offline.backtest_run import records_until, run_forecasters
from rampwatch.offline.forecast_scores import score_forecasts, score_warnings, valid_level
from rampwatch.offline.inputs import Data, describe_site, parse_time, plain_frame, prepare
from rampwatch.reports import closed_loop
from rampwatch.reports.backtest import findings, write_report
from rampwatch.settings.errors import input_errors
from rampwatch.settings.plant import load_plant
from rampwatch.streams.errors import InputError
from rampwatch.streams.times import format_duration, format_time, parse_duration_s

if TYPE_CHECKING:
    from rampwatch.offline.closed_loop import ClosedLoop

MODELS = ("mgmn", "gru", "lstm", PERSISTENCE)
ALERT_COLUMNS = "id time state severity direction probability change_mw likely_start likely_end duration message"


@dataclass(frozen=True)
class Backtest:
    """`forecasts`, `alerts` and `operation` (None without a plant) are the command's tables."""

    forecasts: pd.DataFrame
    alerts: pd.DataFrame
    operation: pd.DataFrame | None
    summary: dict[str, Any]
    _outcomes_mw: pd.Series = field(repr=False)
    _loop: "ClosedLoop | None" = field(repr=False)

    @property
    def findings(self) -> list[str]:
        """The results in words."""
        return findings(self.summary) + (closed_loop.findings(self._loop) if self._loop else [])

    def write_report(self, path: Path | str) -> None:
        """One page that needs no network."""
        write_report(Path(path), self.findings, self.summary, self.forecasts, self._outcomes_mw, self._loop)


@input_errors()
def backtest(
    data: Data,
    *,
    train_until: str | pd.Timestamp,
    until: str | pd.Timestamp | None = None,
    horizon: int | None = None,
    model: Literal["mgmn", "gru", "lstm", "persistence"] = "mgmn",
    plant: Path | str | None = None,
    seed: int = 0,
    threshold: float | None = None,
    tolerance: str | timedelta = "1h",
    site: str | None = None,
    capacity_mw: float | None = None,
    kind: Kind | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Train on the readings before `train_until`, then forecast and learn at each one up to `until`, as if live.

    Parameters
    ----------
    data : DataFrame or Series
        Readings by time: ``power_mw`` and any ``forecast_*`` columns, or a Series of power. [MW]
    train_until : str or Timestamp
        The first forecast's time. Earlier readings are only learnt from; the network needs 240 good ones.
    until : str or Timestamp, optional
        The last forecast's time. By default the last reading's.
    horizon : int, optional
        How far ahead to forecast. [steps] By default 24 up to 5-minute steps, 16 up to 15 minutes, and else 6.
    model : {"mgmn", "gru", "lstm", "persistence"}, default "mgmn"
        The network's cell, or no network at all.
    plant : path, optional
        A plant's TOML file. The forecasts then also drive the controller against a simulation of that plant.
    seed : int, default 0
        The same seed gives the same forecasts.
    threshold : float, default 0.1
        The change past which there is a ramp. [share of capacity]
    tolerance : str or Timedelta, default "1h"
        How early or late a ramp may come and still count as foreseen.
    site : str, optional
        The site to pick from data with a ``site`` column, or the name to give the only one.
    capacity_mw : float, optional
        Installed capacity. [MW] By default the ``capacity_mw`` column, or a load's peak.
    kind : {"wind", "solar", "load", "net-load"}, default "wind"
        What the site measures.
    timezone : str, default "UTC"
        The site's clock. Times without an offset are read in it.
    step : str or Timedelta, optional
        The time between readings; finer ones are averaged. By default the rows' usual spacing.
    latitude, longitude : float, optional
        Where a solar site is. [degrees] Without them the clear sky is learnt from the readings.
    on_progress : callable, optional
        Called now and then with the work done and the work in all.

    Returns
    -------
    Backtest
        The tables ``forecasts``, ``alerts`` and ``operation``, the scores in ``summary``, the ``findings`` in
        words, and ``write_report(path)``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, rampwatch
    >>> times = pd.date_range("2025-01-01", periods=100, freq="h")
    >>> power_mw = pd.Series(50 + 40 * np.sin(np.arange(100) / 9), times)
    >>> result = rampwatch.backtest(
    ...     power_mw, train_until="2025-01-04", model="persistence", capacity_mw=100, timezone="UTC"
    ... )
    >>> result.summary["origins"]
    {'persistence': 28}
    >>> float(result.forecasts["p50_mw"][0]), float(power_mw["2025-01-04T00:00"].round(3))
    (89.574, 89.574)
    """
    if model not in MODELS:
        raise InputError(f"--model: {model!r} is not known; choose from {', '.join(MODELS)}")
    with input_errors("--tolerance"):
        tolerance_s = parse_duration_s(tolerance)
    settings = {"capacity_mw": capacity_mw, "kind": kind, "timezone": timezone, "step": step, "seed": seed}
    settings |= {"site": site, "plant": plant and load_plant(Path(plant))}
    settings |= {"latitude": latitude, "longitude": longitude, "horizon": horizon, "threshold": threshold}
    return _backtest(*_period(data, train_until, until, settings), model, tolerance_s, on_progress)


def _backtest(
    site: Site,
    frame: pd.DataFrame,
    start: pd.Timestamp,
    end: pd.Timestamp,
    model: str,
    tolerance_s: int,
    on_progress: Callable[[int, int], None] | None,
) -> Backtest:
    if model != PERSISTENCE:
        _check_history(site, frame, start)
    if site.plant:
        from rampwatch.offline.closed_loop import period_of, run_closed_loop

        period_of(site, frame, start, end)

    report = on_progress or (lambda done, total: None)
    steps = len(frame[start:end])
    passes = 2 if site.plant else 1
    records = {ForecastProcessor(site, {}, model): records_until(site, frame, end)}
    (run,) = run_forecasters(records, start, end, None, lambda done: report(done, passes * steps))
    loop = None
    if site.plant:
        loop = run_closed_loop(
            site, frame, run.control_inputs, start, end, lambda done, of: report(steps + done, steps + of)
        )
    summary = {
        "site": site.name,
        "model": model,
        "seed": site.seed,
        "step": format_duration(site.step_s),
        "horizon": site.horizon_steps,
        "threshold": site.threshold,
        "train_until": format_time(start.timestamp()),
        "until": format_time(end.timestamp()),
        "forecasts": run.origins.total(),
        "origins": dict(run.origins),
        **score_forecasts(site, frame, run.forecasts),
        "events": score_warnings(site, frame, run.alerts, start, end, tolerance_s),
        **({"control": loop.summary} if loop else {}),
    }
    alerts = pd.DataFrame(map(msgspec.structs.asdict, run.alerts), columns=ALERT_COLUMNS.split())
    outcomes_mw = (valid_level(frame) * frame["capacity_mw"])[start : run.forecasts["time"].max()]
    return Backtest(run.forecasts, alerts, loop.operation if loop else None, summary, outcomes_mw, loop)


def _period(
    data: Data, train_until: str | pd.Timestamp, until: str | pd.Timestamp | None, settings: dict[str, Any]
) -> tuple[Site, pd.DataFrame, pd.Timestamp, pd.Timestamp]:
    plain = plain_frame(data, timezone=settings["timezone"], site=settings["site"])
    timezone = describe_site(plain, **settings).timezone
    start = parse_time(train_until, "--train-until", timezone)
    earlier = plain[plain.index < start]
    if settings["capacity_mw"] is None and "capacity_mw" not in plain and earlier["power_mw"].notna().any():
        # A load's peak stands in for its capacity, and no forecast may know of a later one.
        settings = settings | {"capacity_mw": describe_site(earlier, **settings).capacity_mw}
    site, frame = prepare(plain, **settings)

    readings = frame["power_mw"].dropna().index
    end = frame.index[-1] if until is None else parse_time(until, "--until", timezone)
    if until is not None and end < start:
        raise InputError("--until is before --train-until; swap them, or leave --until out")
    if not ((readings >= start) & (readings <= end)).any():
        first, last = (format_time(time.timestamp()) for time in readings[[0, -1]])
        raise InputError(
            f"no reading lies from --train-until to {'the end' if until is None else '--until'}; "
            f"the readings run from {first} to {last}, so choose a time between those"
        )
    return site, frame, start, readings[-1] if until is None else min(end, frame.index[-1])


def _check_history(site: Site, frame: pd.DataFrame, start: pd.Timestamp) -> None:
    good = valid_level(frame).dropna().index
    if (count := int((good < start).sum())) >= MIN_READINGS:
        return
    advice = "give a longer file"
    if len(good) > MIN_READINGS:
        advice = f"move it to {format_time(good[MIN_READINGS].timestamp())} or later"
    raise InputError(
        f"too little history: training needs at least {MIN_READINGS} good readings "
        f"({format_duration(MIN_READINGS * site.step_s)}), and {count} lie before --train-until; "
        f"{advice}, or use --model persistence"
    )
