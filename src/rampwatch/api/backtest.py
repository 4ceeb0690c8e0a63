"""`rampwatch.backtest`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import msgspec
import pandas as pd

from rampwatch.agents.forecast.processor import PERSISTENCE, ForecastProcessor
from rampwatch.agents.forecast.training import MIN_READINGS
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.site import Kind
from rampwatch.offline.backtest_run import SiteResult, records_until, run_forecasters
from rampwatch.offline.fleet import load_fleet
from rampwatch.offline.forecast_scores import Outcomes, score_forecasts, score_warnings
from rampwatch.offline.inputs import Data, describe_site, parse_time, plain_frame, prepare
from rampwatch.offline.records import weather_ahead_s
from rampwatch.reports import backtest as report
from rampwatch.reports import backtest_fleet as fleet_report
from rampwatch.settings.errors import input_errors
from rampwatch.settings.plant import load_plant
from rampwatch.streams.errors import InputError
from rampwatch.streams.messages.readings import Checked
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import format_duration, format_time, parse_duration_s

MODELS = ("mgmn", "gru", "lstm", PERSISTENCE)
ALERT_COLUMNS = (
    "id time state severity direction probability change_mw likely_start likely_end duration message site kind"
)

Time: TypeAlias = str | pd.Timestamp
OnProgress = Callable[[int, int], None]


@dataclass(frozen=True)
class Backtest:
    """`forecasts`, `alerts`, `operation` (None without a plant) and `setpoints` are what the command writes."""

    forecasts: pd.DataFrame
    alerts: pd.DataFrame
    operation: pd.DataFrame | None
    summary: dict[str, Any]
    setpoints: list[Setpoint] = field(repr=False)
    _results: list[SiteResult] = field(repr=False)

    @property
    def findings(self) -> list[str]:
        """The results in words."""
        return fleet_report.findings(self._results) if "sites" in self.summary else report.findings(self._results[0])

    def write_report(self, path: Path | str) -> None:
        """One page that needs no network."""
        if "sites" in self.summary:
            fleet_report.write_report(Path(path), self._results)
        else:
            report.write_report(Path(path), self._results[0])


@dataclass(frozen=True)
class _Job:
    """The records of each site and group, and a prepared frame for each site with a plant."""

    fleet: Fleet
    records: Mapping[str, list[Checked]]
    plant_frames: Mapping[str, pd.DataFrame]
    start: pd.Timestamp
    end: pd.Timestamp


@input_errors()
def backtest(
    data: Data,
    *,
    train_until: str | pd.Timestamp,
    until: str | pd.Timestamp | None = None,
    horizon: int | None = None,
    model: Literal["mgmn", "gru", "lstm", "persistence"] = "mgmn",
    plant: Path | str | None = None,
    config: Path | str | None = None,
    seed: int | None = None,
    threshold: float | None = None,
    miss_cost: float | None = None,
    tolerance: str | timedelta = "1h",
    site: str | None = None,
    capacity_mw: float | None = None,
    kind: Kind | None = None,
    timezone: str | None = None,
    step: str | timedelta | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    country: str | None = None,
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
    config : path, optional
        A settings file. All its sites, groups and plants are then tested together, from data with a ``site`` column
        or with a column of MW for each site. The other parameters replace its keys, where they are given.
    seed : int, default 0
        The same seed gives the same forecasts.
    threshold : float, default 0.1
        The change past which there is a ramp. [share of capacity]
    miss_cost : float, default 3
        How many false alarms are as bad as one ramp without a warning.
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
    country : str, optional
        Whose public holidays a load follows, such as "BE" or "AU-SA".
    on_progress : callable, optional
        Called now and then with the work done and the work in all.

    Returns
    -------
    Backtest
        The tables ``forecasts``, ``alerts`` and ``operation``, the ``setpoints``, the scores in ``summary``, the
        ``findings`` in words, and ``write_report(path)``. With `config`, ``summary["sites"]`` has each one's scores.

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
    settings: dict[str, Any] = {"capacity_mw": capacity_mw, "kind": kind, "step": step}
    settings |= {"latitude": latitude, "longitude": longitude}
    settings |= {"horizon": horizon, "threshold": threshold, "seed": seed, "country": country, "miss_cost": miss_cost}
    settings |= {"plant": plant and load_plant(Path(plant))}
    if config is None:
        job = _one_site(data, train_until, until, settings | {"site": site, "timezone": timezone})
    elif site is None:
        job = _whole_fleet(data, Path(config), train_until, until, timezone, settings)
    else:
        raise InputError("with a settings file all its sites are tested; leave --site out")
    results = _run(job, model, tolerance_s, on_progress or (lambda done, total: None))

    alerts = [msgspec.structs.asdict(alert) for result in results for alert in result.run.alerts]
    loops = {result.site.name: result.loop for result in results if result.loop}
    operation = next((loop.operation for loop in loops.values()), None)
    summary = results[0].summary
    if config is not None:
        summary = {key: summary[key] for key in ("model", "train_until", "until")}
        summary["sites"] = {result.site.name: result.summary for result in results}
        if loops:
            operation = pd.concat([loop.operation.assign(site=name) for name, loop in loops.items()], ignore_index=True)
    return Backtest(
        pd.concat([result.run.forecasts for result in results], ignore_index=True),
        pd.DataFrame(alerts, columns=ALERT_COLUMNS.split()),
        operation,
        summary,
        [setpoint for loop in loops.values() for setpoint in loop.setpoints],
        results,
    )


def _run(job: _Job, model: str, tolerance_s: int, on_progress: OnProgress) -> list[SiteResult]:
    """Outermost groups come first, then the other groups, then the sites."""
    fleet = job.fleet
    start = job.start
    end = job.end
    names = sorted(job.records, key=lambda name: (name not in fleet.groups, name not in fleet.outermost))
    outcomes = {name: Outcomes(fleet.series[name], job.records[name]) for name in names}
    if model != PERSISTENCE:
        _check_history(max(outcomes.values(), key=lambda one: one.level_mw[:start].count()), start)
    if job.plant_frames:
        from rampwatch.offline.closed_loop import period_of, run_closed_loop

        for name, frame in job.plant_frames.items():
            period_of(fleet.series[name], frame, start, end)

    steps = {name: len(outcomes[name].level_mw[start:end]) for name in names}
    done = sum(steps.values())
    total = done + sum(steps[name] for name in job.plant_frames)
    work = {ForecastProcessor(fleet.series[name], {}, model): job.records[name] for name in names}
    runs = run_forecasters(work, start, end, fleet, lambda count: on_progress(count, total))

    results = []
    for name, run in zip(names, runs, strict=True):
        site = fleet.series[name]
        loop = None
        if name in job.plant_frames:
            loop_progress = partial(_progress_after, on_progress, done, total)
            loop = run_closed_loop(site, job.plant_frames[name], run.control_inputs, start, end, loop_progress)
            done += steps[name]
        summary = {
            "site": name,
            "model": model,
            "seed": site.seed,
            "step": format_duration(site.step_s),
            "horizon": site.horizon_steps,
            "threshold": site.threshold,
            "train_until": format_time(start.timestamp()),
            "until": format_time(end.timestamp()),
            "forecasts": run.origins.total(),
            "origins": dict(run.origins),
            **score_forecasts(outcomes[name], run.forecasts),
            "events": score_warnings(outcomes[name], run.alerts, start, end, tolerance_s),
            **({"control": loop.summary} if loop else {}),
        }
        results.append(
            SiteResult(site, run, summary, outcomes[name].level_mw[start : run.forecasts["time"].max()], loop)
        )
    return results


def _progress_after(on_progress: OnProgress, before: int, total: int, done: int, _of: int) -> None:
    on_progress(min(before + done, total), total)


def _one_site(data: Data, train_until: Time, until: Time | None, settings: dict[str, Any]) -> _Job:
    plain = plain_frame(data, settings["kind"], settings["timezone"], settings["site"])
    timezone = describe_site(plain, **settings).timezone
    earlier = plain[plain.index < parse_time(train_until, "--train-until", timezone)]
    if settings["capacity_mw"] is None and "capacity_mw" not in plain and earlier["power_mw"].notna().any():
        # A load's peak stands in for its capacity, and no forecast may know of a later one.
        settings = settings | {"capacity_mw": describe_site(earlier, **settings).capacity_mw}
    site, frame = prepare(plain, **settings)
    start, end = _period(frame["power_mw"].dropna().index, train_until, until, timezone)
    records = {site.name: records_until(site, frame, end)}
    return _Job(Fleet({site.name: site}), records, {site.name: frame} if site.plant else {}, start, end)


def _whole_fleet(
    data: Data, config: Path, train_until: Time, until: Time | None, timezone: str | None, settings: dict[str, Any]
) -> _Job:
    loaded = load_fleet(data, config, timezone, **settings)
    sites = [loaded.fleet.sites[name] for name in loaded.frames]
    zones = {site.timezone for site in sites}
    times = pd.concat([frame["power_mw"].dropna() for frame in loaded.frames.values()]).index.unique().sort_values()
    start, end = _period(times, train_until, until, timezone or (zones.pop() if len(zones) == 1 else "UTC"))
    # Nothing later than the last forecast's outcomes and weather is needed.
    last = end + pd.Timedelta(seconds=max(map(weather_ahead_s, loaded.fleet.series.values())))
    loaded.frames = {name: frame[:last] for name, frame in loaded.frames.items() if frame["power_mw"][:last].count()}
    plant_frames = {name: loaded.prepared(name)[1] for name in loaded.frames if loaded.fleet.sites[name].plant}
    return _Job(loaded.fleet, loaded.checked(), plant_frames, start, end)


def _period(
    readings: pd.Index, train_until: Time, until: Time | None, timezone: str
) -> tuple[pd.Timestamp, pd.Timestamp]:
    start = parse_time(train_until, "--train-until", timezone)
    end = readings[-1] if until is None else parse_time(until, "--until", timezone)
    if until is not None and end < start:
        raise InputError("--until is before --train-until; swap them, or leave --until out")
    if not ((readings >= start) & (readings <= end)).any():
        first, last = (format_time(time.timestamp()) for time in readings[[0, -1]])
        raise InputError(
            f"no reading lies from --train-until to {'the end' if until is None else '--until'}; "
            f"the readings run from {first} to {last}, so choose a time between those"
        )
    return start, min(end, readings[-1])


def _check_history(outcomes: Outcomes, start: pd.Timestamp) -> None:
    good = outcomes.level_mw.dropna().index
    if (count := int((good < start).sum())) >= MIN_READINGS:
        return
    advice = "give a longer file, or a later time"
    if len(good) > MIN_READINGS:
        advice = f"move it to {format_time(good[MIN_READINGS].timestamp())} or later"
    raise InputError(
        f"too little history: training needs at least {MIN_READINGS} good readings "
        f"({format_duration(MIN_READINGS * outcomes.site.step_s)}), and {count} lie before --train-until; "
        f"{advice}, or use --model persistence"
    )
