"""Everything that the agents gave in a replay or the demo, as tables."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rampwatch.agents.site import Site
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.ramps import Ramp
from rampwatch.streams.messages.readings import Checked, CheckedReading, Rejected
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import format_duration

_RAMP_COLUMNS = {"site": str, "time": "int64", "interval": str, "change_mw": float, "rif": float, "rif_global": float}


class Recording:
    def __init__(self, sites: Iterable[Site]) -> None:
        self.sites = {site.name: site for site in sites}
        self._outputs: defaultdict[type, list[Any]] = defaultdict(list)

    def add(self, outputs: Iterable[object]) -> None:
        for output in outputs:
            self._outputs[type(output)].append(output)

    def of(self, kind: type, site: str | None = None) -> list[Any]:
        """The outputs of one type, of all sites or of one."""
        return [output for output in self._outputs[kind] if site is None or output.site == site]

    def readings(self, site: str | None = None) -> list[CheckedReading]:
        return [reading for checked in self.of(Checked, site) for reading in checked.readings]

    def alerts(self, site: str | None = None) -> list[Alert]:
        return sorted(self.of(Alert, site), key=lambda alert: alert.time)

    def ramps_table(self, site: str | None = None) -> pd.DataFrame:
        names = {interval_s: format_duration(interval_s) for s in self.sites.values() for interval_s in s.intervals_s}
        rows = [(r.site, r.time_s, names[r.interval_s], r.change_mw, r.rif, r.rif_global) for r in self.of(Ramp, site)]
        table = pd.DataFrame(rows, columns=list(_RAMP_COLUMNS)).astype(_RAMP_COLUMNS)
        table["time"] = pd.to_datetime(table["time"], unit="s", utc=True)
        return table.sort_values(["site", "time"], kind="stable", ignore_index=True)

    def summary(self) -> dict[str, int]:
        counts = {"rejected": Rejected, "ramps": Ramp, "alerts": Alert, "forecasts": Forecast, "setpoints": Setpoint}
        return {"readings": len(self.readings())} | {name: len(self._outputs[kind]) for name, kind in counts.items()}
