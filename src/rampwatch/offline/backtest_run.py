"""Recorded sites through the live forecaster: as history before the backtest's start, and then to be answered."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
from msgspec import Struct

from rampwatch.agents.forecast.offline import by_step, run_in_step, train_if_due
from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.site import Site
from rampwatch.offline.forecasts_csv import forecast_table
from rampwatch.offline.records import checked_records, weather_ahead_s
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import ControlInput, Forecast
from rampwatch.streams.messages.readings import Checked

if TYPE_CHECKING:
    from rampwatch.offline.closed_loop import ClosedLoop


@dataclass
class Run:
    """What one site's forecaster gave."""

    tables: list[pd.DataFrame] = field(default_factory=list)
    origins: Counter[str] = field(default_factory=Counter)
    alerts: list[Alert] = field(default_factory=list)
    control_inputs: list[ControlInput] = field(default_factory=list)

    @property
    def forecasts(self) -> pd.DataFrame:
        if len(self.tables) != 1:
            self.tables = [pd.concat(self.tables, ignore_index=True) if self.tables else forecast_table([])]
        return self.tables[0]

    def add(self, outputs: list[Struct]) -> None:
        self.alerts += [output for output in outputs if isinstance(output, Alert)]
        # A forecast is judged as it was first issued: a revision may rest on what came later.
        self.control_inputs += [one for one in outputs if isinstance(one, ControlInput) and not one.revision]
        if forecasts := [one for one in outputs if isinstance(one, Forecast) and not one.revision]:
            self.origins.update(forecast.origin for forecast in forecasts)
            self.tables.append(forecast_table(forecasts))


@dataclass(frozen=True)
class SiteResult:
    """All that a backtest has found of one site or group."""

    site: Site
    run: Run
    summary: dict[str, Any]
    outcomes_mw: pd.Series
    loop: "ClosedLoop | None"


def run_forecasters(
    records: Mapping[ForecastProcessor, Iterable[Checked]],
    start: pd.Timestamp,
    end: pd.Timestamp,
    fleet: Fleet | None = None,
    on_progress: Callable[[int], None] = lambda done: None,
) -> list[Run]:
    """Each processor's run, with forecasts from `start` to `end`. `on_progress` hears how many there are so far."""
    start_s = start.timestamp()
    end_s = end.timestamp()
    work = []
    for processor, recorded in records.items():
        steps = list(by_step(recorded))
        processor.remember(record for time_s, record in steps if time_s < start_s)
        work.append((processor, [record for time_s, record in steps if start_s <= time_s <= end_s]))
    train_if_due(list(records), fleet)
    runs = [Run() for _ in work]
    for part in run_in_step(work, fleet):
        for run, outputs in zip(runs, part, strict=True):
            run.add(outputs)
        on_progress(sum(run.origins.total() for run in runs))
    return runs


def records_until(site: Site, frame: pd.DataFrame, end: pd.Timestamp) -> list[Checked]:
    """A site's records as far as a forecast at `end` looks: for its weather, and for its outcomes."""
    return list(checked_records(site, frame[: end + pd.Timedelta(seconds=weather_ahead_s(site))]))
