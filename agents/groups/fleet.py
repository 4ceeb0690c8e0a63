"""The sites and groups of one deployment, and which group needs to hear of which output."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from msgspec import Struct

from rampwatch.agents.forecast import weather_fit
from rampwatch.agents.groups.group import Group
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import STALE
from rampwatch.streams.messages.alerts import Alert
from rampwatch.streams.messages.forecasts import Forecast
from rampwatch.streams.messages.groups import MemberReadings
from rampwatch.streams.messages.incidents import GroupStep, IncidentInput
from rampwatch.streams.messages.readings import Checked
from rampwatch.streams.messages.setpoints import PLANT_ALERT_REASONS


class Fleet:
    """`series` holds the sites and the groups. `outermost` holds those of them that are in no group."""

    def __init__(self, sites: Mapping[str, Site], groups: Mapping[str, Group] | None = None) -> None:
        self.sites = sites
        self.groups = groups or {}
        self.series: dict[str, Site] = {**sites, **self.groups}
        inner = {name for group in self.groups.values() for name in (*group.members, *group.minus)}
        self.outermost: dict[str, Site] = {
            name: series for name, series in (*self.groups.items(), *sites.items()) if name not in inner
        }
        self._groups_of: defaultdict[str, tuple[str, ...]] = defaultdict(tuple)
        for group in self.groups.values():
            for site in group.signs:
                self._groups_of[site] += (group.name,)
        self._outermost_of: defaultdict[str, tuple[str, ...]] = defaultdict(tuple)
        for outermost in self.outermost:
            for name in self.within(outermost):
                self._outermost_of[name] += (outermost,)

    def within(self, name: str) -> list[str]:
        """The name itself, then every group and site inside it, each once."""
        names = [name]
        seen = {name}
        for outer in names:
            if group := self.groups.get(outer):
                names += [inner for inner in dict.fromkeys((*group.members, *group.minus)) if inner not in seen]
                seen.update(group.members, group.minus)
        return names

    def signs_within(self, name: str) -> dict[str, int]:
        """For each name of `within`: 1 if it is added to the group, and -1 if it is subtracted."""
        signs = {name: 1}
        for outer in self.within(name):
            if group := self.groups.get(outer):
                signs |= dict.fromkeys(group.members, signs[outer]) | dict.fromkeys(group.minus, -signs[outer])
        return signs

    def groups_of(self, site: str) -> tuple[str, ...]:
        """Every group that holds the site, directly or through a subgroup."""
        return self._groups_of.get(site, ())

    def outermost_of(self, name: str) -> tuple[str, ...]:
        """Those whose incidents take in the alerts of this site or group. It may be the name itself."""
        return self._outermost_of.get(name, ())

    def agent_of(self, alert: Alert) -> str:
        """The agent that raises and resolves the alert."""
        if alert.kind == "forecast" or alert.reason == weather_fit.REASON:
            return "forecast"
        if alert.reason in PLANT_ALERT_REASONS:
            return "control"
        return "groups" if alert.site in self.groups else "ramps"

    def forward(self, outputs: Iterable[object]) -> list[Struct]:
        """The records that the groups agent and the incidents agent need from any agent's outputs, in their order."""
        records: list[Struct] = []
        for output in outputs:
            if type(output) is Checked:
                if output.readings or output.weather or output.outages:
                    records += [MemberReadings(group, output) for group in self.groups_of(output.site)]
            elif type(output) is Alert:
                records += [IncidentInput(name, alert=output) for name in self.outermost_of(output.site)]
                if output.reason == STALE and output.state == "firing":
                    nothing = Checked(output.site, [], [])
                    records += [MemberReadings(group, nothing, stale=True) for group in self.groups_of(output.site)]
            elif type(output) is GroupStep:
                records.append(IncidentInput(output.site, step=output))
            elif type(output) is Forecast and output.site in self.groups and output.site in self.outermost:
                records.append(IncidentInput(output.site, forecast=output))
        return records
