"""Everything that the agents gave in a replay or the demo, as tables."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.ramps import Ramp, RampsWithdrawn
from rampwatch.streams.messages.readings import Checked, CheckedReading, Rejected
from rampwatch.streams.messages.setpoints import Setpoint
from rampwatch.streams.times import format_duration

_RAMP_COLUMNS = {"site": str, "time": "int64", "interval": str, "change_mw": float, "rif": float, "rif_global": float}
_COUNTED = {
    "rejected": Rejected,
    "ramps": Ramp,
    "alerts": Alert,
    "incidents": Incident,
    "forecasts": Forecast,
    "setpoints": Setpoint,
}


class Recording:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        # Those that are open at the end, which may have grown since their last published record.
        self.open_incidents: list[Incident] = []
        self._outputs: defaultdict[type, defaultdict[str | None, list[Any]]] = defaultdict(lambda: defaultdict(list))

    def add(self, outputs: Iterable[Any]) -> None:
        """A ramp or a forecast that is made again replaces the earlier one."""
        for output in outputs:
            if type(output) is RampsWithdrawn:
                ramps = self._outputs[Ramp][output.site]
                while ramps and ramps[-1].time_s + ramps[-1].interval_s >= output.since_s:
                    ramps.pop()
            elif type(output) is Forecast and output.revision:
                forecasts = self._outputs[Forecast][output.site]
                while forecasts and forecasts[-1].issued_at == output.issued_at:
                    forecasts.pop()
                forecasts.append(output)
            else:
                self._outputs[type(output)][output.site].append(output)

    def of(self, kind: type, site: str | None = None) -> list[Any]:
        """The outputs of one type, of one site or group or of each in turn."""
        by_site = self._outputs[kind]
        return [output for name in (list(by_site) if site is None else [site]) for output in by_site.get(name, ())]

    def readings(self, site: str) -> list[CheckedReading]:
        """The last word on each complete step, in time order."""
        readings = (reading for checked in self.of(Checked, site) for reading in checked.readings)
        by_time = {reading.time_s: reading for reading in readings if reading.partial_until_s is None}
        return [by_time[time_s] for time_s in sorted(by_time)]

    def alerts(self, site: str | None = None) -> list[Alert]:
        return sorted(self.of(Alert, site), key=lambda alert: alert.time)

    def incidents(self, group: str | None = None) -> list[Incident]:
        return sorted(self.of(Incident, group), key=lambda incident: incident.time)

    def ramps_table(self, site: str | None = None) -> pd.DataFrame:
        intervals_s = {interval_s for series in self.fleet.series.values() for interval_s in series.intervals_s}
        names = {interval_s: format_duration(interval_s) for interval_s in intervals_s}
        rows = [(r.site, r.time_s, names[r.interval_s], r.change_mw, r.rif, r.rif_global) for r in self.of(Ramp, site)]
        table = pd.DataFrame(rows, columns=list(_RAMP_COLUMNS)).astype(_RAMP_COLUMNS)
        table["time"] = pd.to_datetime(table["time"], unit="s", utc=True)
        return table.sort_values(["site", "time"], kind="stable", ignore_index=True)

    def summary(self) -> dict[str, int]:
        """The sites' readings, the records of each kind, and the alerts and incidents that those tell of."""
        counts = {name: sum(map(len, self._outputs[kind].values())) for name, kind in _COUNTED.items()}
        counts["alert_episodes"] = len({alert.id for alert in self.of(Alert)})
        counts["incident_episodes"] = len({incident.id for incident in self.of(Incident)})
        return {"readings": sum(len(self.readings(site)) for site in self.fleet.sites)} | counts
