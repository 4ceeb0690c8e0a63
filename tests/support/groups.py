"""A small fleet in groups, its readings with every kind of fault, and the agents' processors driven by hand."""

from collections import defaultdict

import numpy as np
import pandas as pd

import rampwatch
from rampwatch.agents.groups.arrivals import Waited
from rampwatch.agents.groups.incidents.processor import IncidentsProcessor
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.agents.ramps.processor import RampsProcessor
from rampwatch.offline.recording import Recording
from rampwatch.settings.monitor import load_settings
from rampwatch.streams.messages.groups import MemberReadings
from rampwatch.streams.messages.incidents import IncidentInput
from rampwatch.streams.messages.readings import Inbound, Reading
from rampwatch.streams.redis.partition_store import with_changes

NAMES = [f"{coast}_{number}" for coast in ("east", "west") for number in range(5)]
SETTINGS = (
    '[defaults]\ncapacity_mw = 100\nintervals = ["1h"]\n'
    + "".join(f"[sites.{name}]\n" for name in NAMES)
    + '[groups.east]\nmembers = ["east_*"]\n'
    + '[groups.west]\nmembers = ["west_*", "east_0"]\n'
    + '[groups.fleet]\nmembers = ["east", "west"]\n'
)


def write_settings(folder, text=SETTINGS):
    (folder / "fleet.toml").write_text(text)
    return folder / "fleet.toml"


def calm(steps=48, names=NAMES, level_mw=60.0, seed=0, step="15min"):
    """A wide frame in which nothing happens."""
    times = pd.date_range("2025-01-01", periods=steps, freq=step, tz="UTC", name="time")
    return pd.DataFrame(level_mw + np.random.default_rng(seed).uniform(-1, 1, (steps, len(names))), times, names).round(
        3
    )


def stormy(steps=160, seed=0):
    """Gusts that all the farms share, with a silent meter, a frozen one, a false zero and a failed link."""
    frame = calm(steps, level_mw=50, seed=seed)
    frame = frame.add(40 * np.sin(np.random.default_rng(seed).laplace(0, 0.1, steps).cumsum()), axis="index").round(3)
    frame.iloc[10:22, 1] = np.nan
    frame.iloc[30:50, 6] = 47.25
    frame.iloc[60, [2, 3, 4]] = 0.0
    frame.iloc[80:90, 3:] = np.nan
    frame.iloc[110:114] = np.nan
    return frame


def readings_of(frame):
    """Each site's readings, in time order."""
    return {
        name: [Reading(int(time.timestamp()), power_mw) for time, power_mw in column.dropna().items()]
        for name, column in frame.items()
    }


class LiveFleet:
    """The ramps, groups and incidents agents, one record at a time. With `restarts` each record finds a new worker."""

    def __init__(self, config, restarts=False):
        self.fleet = load_settings(config).fleet
        self.recording = Recording(self.fleet)
        self.processors = {}
        self.stored = defaultdict(dict)
        self._restarts = restarts

    def send(self, name, readings, **keys):
        self.take("ramps", name, Inbound(name, [], readings, **keys))

    def wait(self, seconds):
        for name in self.fleet.groups:
            self.take("groups", name, Waited(2**62, seconds))

    def reload(self, config):
        self.fleet = load_settings(config).fleet
        self.processors.clear()

    def take(self, agent, name, record):
        if (agent, name) not in self.processors:
            self.processors[agent, name] = self._open(agent, name)
        processor = self.processors[agent, name]
        outputs = processor.take([record])
        self.stored[agent, name] = with_changes(self.stored[agent, name], processor.changes())
        if self._restarts and outputs and agent != "ramps":
            del self.processors[agent, name]
        self.recording.add(outputs)
        records = self.fleet.forward(outputs)
        for kind, next_agent in ((IncidentInput, "incidents"), (MemberReadings, "groups")):
            for passed in records:
                if isinstance(passed, kind):
                    self.take(next_agent, passed.site, passed)

    def view(self, agent, name):
        return self._open(agent, name).view()

    def _open(self, agent, name):
        stored = self.stored[agent, name]
        if agent == "ramps":
            return RampsProcessor(self.fleet.sites[name], stored)
        kind = GroupProcessor if agent == "groups" else IncidentsProcessor
        return kind(self.fleet.series[name], self.fleet, stored)


def replayed(frame, config):
    return rampwatch.replay(frame, config=config, agents=["ramps"])
