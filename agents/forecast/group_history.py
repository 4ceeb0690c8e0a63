"""What a group's history files give the forecasters that load them: its own readings, and its sites' neighbours."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from rampwatch.agents.groups.fleet import Fleet
from rampwatch.agents.groups.past import add_up_history
from rampwatch.agents.groups.processor import GroupProcessor
from rampwatch.streams.messages.readings import Checked, Inbound, Neighbours

# About as many steps as the replay buffer of a site with neighbours holds.
MAX_STEPS = 17_000

HistoryOf = Callable[[str], Iterable[Inbound] | None]


class GroupHistories:
    """Adding a group up is slow, so each outermost one is done once, and kept until its members have taken theirs."""

    def __init__(self, fleet: Fleet, history_of: HistoryOf) -> None:
        self._fleet = fleet
        self._history_of = history_of
        self._own: dict[str, list[Checked]] = {}
        # By site or group: pieces of its neighbours' inputs, as times and rows.
        self._neighbours: dict[str, deque[tuple[np.ndarray, np.ndarray]]] = defaultdict(deque)
        self._added_up: set[str] = set()

    def readings(self, group: str) -> list[Checked]:
        if group not in self._own:
            self._add_up(group)
        return self._own.pop(group)

    def neighbours(self, name: str) -> Iterator[Checked]:
        outermost = min(self._fleet.outermost_of(name), default=name)
        if outermost in self._fleet.groups and outermost not in self._added_up:
            self._add_up(outermost)
        for times_s, rows in self._neighbours.pop(name, ()):
            yield Checked(name, [], [], True, list(map(Neighbours, times_s.tolist(), rows.tolist())))

    def _add_up(self, group: str) -> None:
        self._added_up.add(group)
        self._own[group] = []
        step_s = self._fleet.groups[group].step_s
        processor = GroupProcessor(self._fleet.groups[group], self._fleet, {})
        for record in add_up_history(processor, self._fleet, self._history_of):
            if record.site == group and (record.readings or record.weather):
                self._own[group].append(Checked(group, record.weather, record.readings, True))
            if record.neighbours:
                times_s = np.array([given.time_s for given in record.neighbours])
                pieces = self._neighbours[record.site]
                pieces.append((times_s, np.array([given.values for given in record.neighbours], np.float32)))
                while pieces[0][0][-1] < times_s[-1] - MAX_STEPS * step_s:
                    pieces.popleft()
