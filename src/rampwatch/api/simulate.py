"""Simulated years of wind and power for farms that are not built yet."""

from collections.abc import Callable, Mapping
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import get_args

import pandas as pd

from rampwatch.models.fleet.climate import DEFAULT_CLIMATE
from rampwatch.models.fleet.fit import Fit, fit_stations
from rampwatch.models.fleet.holdout import mean_by_lag
from rampwatch.models.fleet.layout import USUAL_YEAR, Layout
from rampwatch.models.fleet.statistics import describe_year
from rampwatch.models.fleet.wind import Model
from rampwatch.offline.simulation import outputs
from rampwatch.offline.simulation.cautions import cautions
from rampwatch.offline.simulation.saved_fit import load_fit, save_fit
from rampwatch.offline.simulation.speeds import usable_speeds
from rampwatch.offline.simulation.study import Outcome, Study
from rampwatch.offline.simulation.tables import planned_sites, station_places
from rampwatch.settings.errors import input_errors
from rampwatch.streams.errors import InputError

Progress = Callable[[int, int], None]

MAX_RUNS = 10_000
MAX_LAYOUTS = 8


class Simulation:
    """What `simulate` gives. Runs count from 1; `layout` may be left out where there is only one."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def summary(self) -> pd.DataFrame:
        """For each layout and figure: `mean`, `std`, `p05` and `p95` over the runs."""
        return pd.concat({name: outcome.spread() for name, outcome in self._study.outcomes.items()}, names=["layout"])

    @property
    def runs(self) -> pd.DataFrame:
        """The figures of each layout and run."""
        return pd.concat({name: outcome.by_run() for name, outcome in self._study.outcomes.items()}, names=["layout"])

    @property
    def autocorrelation(self) -> pd.DataFrame:
        """Of each layout's summed power, at lags of 0 to 48 hours."""
        return pd.DataFrame({name: outcome.autocorrelation() for name, outcome in self._study.outcomes.items()})

    @property
    def holdout_autocorrelation(self) -> pd.DataFrame:
        """By lag, of the summed speeds of stations left out of the fit: `measured`, `full` and `simplified`."""
        return mean_by_lag(self._study.fit.folds if self._study.fit else [], "autocorrelation")

    @property
    def holdout_cross_correlation(self) -> pd.DataFrame:
        """The same between the two closest of those stations. Both tables are empty without a fit."""
        return mean_by_lag(self._study.fit.folds if self._study.fit else [], "cross_correlation")

    @property
    def notes(self) -> list[str]:
        """What was left out of the input, and where the model is stretched."""
        return list(self._study.notes)

    def wind_speed_ms(self, run: int = 1, layout: str | None = None) -> pd.DataFrame:
        """Hourly speeds with a column for each site, before any shear or wake."""
        chosen = self._layout(run, layout)
        return pd.DataFrame(chosen.run(run)[0], chosen.times, chosen.names)

    def power_mw(self, run: int = 1, layout: str | None = None) -> pd.DataFrame:
        """Hourly power with a column for each site."""
        chosen = self._layout(run, layout)
        return pd.DataFrame(chosen.run(run)[1], chosen.times, chosen.names)

    def write(
        self, out: str | Path, *, series: bool = False, drill: bool = False, progress: Progress | None = None
    ) -> None:
        """Leave the command's files in the folder `out`."""
        from rampwatch.reports.fleet import write_fleet_report

        study = self._study
        out = Path(out)
        out.mkdir(parents=True, exist_ok=True)
        outputs.write_summary(study, out / "summary.json")
        write_fleet_report(study, out / "report.html")
        if study.fit:
            save_fit(study.fit, out / "fit.json")
        advance = _run_counter(progress, study.runs * len(study.outcomes))
        for name, outcome in study.outcomes.items() if series or drill else ():
            folder = out if len(study.outcomes) == 1 else out / name
            folder.mkdir(exist_ok=True)
            if series:
                outputs.write_series(outcome.layout, study.runs, folder, advance)
            if drill:
                outputs.write_drill(outcome.layout, folder)

    def _layout(self, run: int, name: str | None) -> Layout:
        outcomes = self._study.outcomes
        _check_whole_number("run", run, 1, self._study.runs)
        if name is None and len(outcomes) == 1:
            name = next(iter(outcomes))
        if name not in outcomes:
            raise InputError(f"layout must be one of {', '.join(outcomes)}")
        return outcomes[name].layout


def simulate(
    fleet: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    fit: pd.DataFrame | str | Path | None = None,
    stations: pd.DataFrame | None = None,
    timezone: str | None = None,
    year: int | None = None,
    runs: int = 100,
    model: Model = "full",
    seed: int = 0,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate years of hourly wind and power for farms that are not built yet, after Ekström et al. (2018).

    Parameters
    ----------
    fleet : pandas.DataFrame, or a dict of them by name
        A row for each farm: `site`, `latitude` and `longitude` in degrees, `capacity_mw`, `weibull_scale_ms` and
        `weibull_shape`. With a `commissioned` date a farm runs from that day on.
        Several named layouts are compared side by side.
    fit : pandas.DataFrame or path, default None
        Measured speeds in m/s, with times and a column for each station; or a saved fit.json. By default the curves
        of Irish weather stations are used.
    stations : pandas.DataFrame, default None
        The `site`, `latitude` and `longitude` of each station of the measured speeds.
    timezone : str, default None
        The zone of the measured speeds' times, if they have none.
    year : int, default None
        The calendar year that each run covers. By default it is that of the last `commissioned` date, or else 2025.
    runs : int, default 100
        The number of years to simulate.
    model : {"full", "simplified"}, default "full"
        The simplified model has no terms between sites and overstates ramps. It is there for comparison.
    seed : int, default 0
        The same seed gives the same years.
    progress : callable, default None
        Called after each run with the number done and the total.

    Returns
    -------
    Simulation
        `summary` has each figure's mean and spread, and `runs` its value in every year. `power_mw()` and
        `wind_speed_ms()` give one year's hours, and `write(folder)` leaves the report and the command's files.
        `autocorrelation`, `holdout_autocorrelation` and `holdout_cross_correlation` are correlations by lag.

    Examples
    --------
    >>> import pandas as pd, rampwatch
    >>> fleet = pd.DataFrame({"site": ["west", "east"], "latitude": 53.5, "longitude": [-9.5, -7.0]})
    >>> fleet = fleet.assign(capacity_mw=90, weibull_scale_ms=8.5, weibull_shape=2.3)
    >>> rampwatch.simulate(fleet, runs=2).power_mw(run=1).shape
    (8760, 2)
    """
    _check_whole_number("runs", runs, 1, MAX_RUNS)
    _check_whole_number("seed", seed, 0, 2**63 - 1)
    if model not in get_args(Model):
        raise InputError(f"model must be full or simplified, not {model!r}")
    fleets = _named(fleet)
    notes: list[str] = []
    layout_notes: dict[str, list[str]] = {name: [] for name in fleets}
    sites = {}
    for name, table in fleets.items():
        with input_errors(_place(table, name)):
            sites[name] = planned_sites(table, layout_notes[name].append)

    if year is None:
        dates = [site.commissioned for layout in sites.values() for site in layout if site.commissioned]
        year = max(dates).year if dates else USUAL_YEAR
    if not isinstance(year, Integral) or not 1971 <= year <= 2200:
        raise InputError(f"the year {year!r} cannot be simulated; give --year from 1971 to 2200")
    fitted = _fitted(fit, stations, timezone, notes.append)
    advance = _run_counter(progress, runs * len(fleets))
    outcomes = {}
    for name, table in fleets.items():
        with input_errors(_place(table, name)):
            layout = Layout(sites[name], fitted.climate if fitted else DEFAULT_CLIMATE, model, int(seed), int(year))
        prefix = f"{name}: " if len(fleets) > 1 else ""
        notes += [prefix + text for text in (*layout_notes[name], *cautions(layout, fitted))]
        outcomes[name] = _run(layout, runs, advance)
    return Simulation(Study(outcomes, fitted, model, int(runs), int(seed), int(year), notes))


def _run(layout: Layout, runs: int, advance: Callable[[], None]) -> Outcome:
    years = []
    for run in range(1, runs + 1):
        _, power_mw = layout.run(run)
        years.append(describe_year(power_mw, layout.first_hours, layout.capacity_mw))
        advance()
    return Outcome(layout, years)


def _fitted(
    fit: pd.DataFrame | str | Path | None,
    stations: pd.DataFrame | None,
    timezone: str | None,
    note: Callable[[str], None],
) -> Fit | None:
    if fit is None or isinstance(fit, str | Path):
        if stations is not None:
            raise InputError("stations go with measured speeds; give those as the fit, or leave the stations out")
        with input_errors(fit):
            return None if fit is None else load_fit(Path(fit))
    if stations is None:
        raise InputError("measured speeds need their stations; give a table of site, latitude and longitude")
    with input_errors(_place(stations, "stations")):
        places = station_places(stations)
    with input_errors(_place(fit, "speeds")):
        return fit_stations(*usable_speeds(fit, places, timezone, note))


def _named(fleet: pd.DataFrame | Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
    fleets = fleet if isinstance(fleet, Mapping) else {"fleet": fleet}
    if not 1 <= len(fleets) <= MAX_LAYOUTS:
        raise InputError(f"there are {len(fleets)} layouts; give from 1 to {MAX_LAYOUTS}")
    for name in fleets:
        if not isinstance(name, str) or name in ("", "..") or Path(name).name != name:
            raise InputError(f"{name!r} cannot name a layout; give a name that a folder could have")
    return fleets


def _place(table: pd.DataFrame, role: str) -> str:
    """What messages call a table: the command marks each with its file."""
    return getattr(table, "attrs", {}).get("file", role)


def _check_whole_number(name: str, value: object, lowest: int, highest: int) -> None:
    if not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}")


def _run_counter(progress: Progress | None, total: int) -> Callable[[], None]:
    done = count(1)
    return lambda: progress(next(done), total) if progress else None
