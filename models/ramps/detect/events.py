"""A ramp event, and what every detector does alike: it stops at gaps and curtailment, and looks past the sun."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from msgspec import msgpack

from rampwatch.models.ramps.sun import beyond_sun, cloud_change

UP = 1
DOWN = -1
# A solar event grows only by more than this share of capacity, or an error in the clear sky would drag it out.
SHAPE_ERROR_SHARE = 0.025


class Point(NamedTuple):
    time_s: int
    level_mw: float
    # The level as the weather alone has moved it. Only at a solar site does it differ from the level.
    weather_mw: float
    # The size of the wavelet method's ramp function, summed up to here.
    area: float = 0.0


class Event(NamedTuple):
    first: Point
    last: Point

    @property
    def start_s(self) -> int:
        return self.first.time_s

    @property
    def end_s(self) -> int:
        return self.last.time_s

    @property
    def change_mw(self) -> float:
        return self.last.level_mw - self.first.level_mw

    @property
    def sign(self) -> int:
        return UP if self.change_mw > 0 else DOWN

    @property
    def direction(self) -> Literal["up", "down"]:
        return "up" if self.change_mw > 0 else "down"


class Update(NamedTuple):
    """An event opens once, may grow, and closes before the next one opens. Its start and direction never change."""

    stage: Literal["opened", "grew", "closed"]
    event: Event


class Threshold(NamedTuple):
    """The change past which a ramp is an event: in MW, or as a share of capacity."""

    share: float = 0.0
    mw: float = 0.0


def ramp_mw(first: Point, last: Point) -> float:
    """The change between two points that is not the sun's."""
    return beyond_sun(last.level_mw - first.level_mw, last.weather_mw - first.weather_mw)


class Detector(ABC):
    """Takes one site's readings in time order, and tells of its events as they open, grow and close."""

    def __init__(self, step_s: int, up: Threshold, down: Threshold, solar: bool) -> None:
        self._step_s = step_s
        self._thresholds = {UP: up, DOWN: down}
        self._solar = solar
        self.event: Event | None = None
        # The newest readings of the present unbroken run, up to `_time_s`.
        self._levels_mw: list[float] = []
        self._weathers_mw: list[float] = []
        self._time_s = self._saved_time_s = -(2**62)
        self._capacity_mw = 0.0
        self._clear_share: float | None = None
        self._updates: list[Update] = []

    def push(
        self,
        time_s: int,
        level_mw: float | None,
        capacity_mw: float,
        curtailed: bool = False,
        clear_sky_share: float | None = None,
    ) -> list[Update]:
        """Take the next reading, with no level if it is faulty. One that is not later than the last is ignored."""
        if time_s <= self._time_s:
            return []
        if self._levels_mw and (level_mw is None or curtailed or time_s - self._time_s != self._step_s):
            self._end_run()
        self._time_s = time_s
        self._capacity_mw = capacity_mw
        if level_mw is not None and not curtailed:
            weather_mw = level_mw
            if self._solar and self._levels_mw:
                before = self._levels_mw[-1] / capacity_mw
                after = level_mw / capacity_mw
                clouds = cloud_change(before, after, self._clear_share, clear_sky_share, self._step_s)
                weather_mw = self._weathers_mw[-1] + clouds * capacity_mw
            self._clear_share = clear_sky_share
            self._take(level_mw, weather_mw)
        updates = self._updates
        self._updates = []
        return updates

    def finish(self) -> list[Update]:
        """The data ends here: the same as a gap."""
        return self.push(self._time_s + self._step_s, None, self._capacity_mw)

    def limit_mw(self, sign: int) -> float:
        """The threshold for a rise (1) or a fall (-1), at the newest capacity."""
        share, mw = self._thresholds[sign]
        return mw or share * self._capacity_mw

    def changes(self) -> dict[str, bytes]:
        """The stored fields that changed since the last call, as MessagePack."""
        if self._saved_time_s == self._time_s:
            return {}
        self._saved_time_s = self._time_s
        weathers_mw = self._weathers_mw if self._solar else None
        shared = self._time_s, self._capacity_mw, self._clear_share, self._levels_mw, weathers_mw, self.event
        return {"detector": msgpack.encode((self._signature(), shared, self._own_state()))}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Go on from what `changes` gave. What a detector with other settings stored is left aside."""
        if "detector" not in stored:
            return
        signature, shared, own = msgpack.decode(stored["detector"])
        if signature == self._signature():
            self._time_s, self._capacity_mw, self._clear_share, self._levels_mw, weathers_mw, event = shared
            self._weathers_mw = list(weathers_mw or self._levels_mw)
            self._saved_time_s = self._time_s
            self.event = event and Event(Point(*event[0]), Point(*event[1]))
            self._restore_own(own, stored)

    def _open(self, first: Point, last: Point) -> None:
        self._close()
        self.event = Event(first, last)
        self._updates.append(Update("opened", self.event))

    def _grow(self, point: Point) -> bool:
        """Stretch the open event to `point`, if that lies beyond its end."""
        if self.event is None:
            return False
        slack_mw = SHAPE_ERROR_SHARE * self._capacity_mw if self._solar else 0.0
        if self.event.sign * ramp_mw(self.event.last, point) <= slack_mw:
            return False
        self.event = Event(self.event.first, point)
        self._updates.append(Update("grew", self.event))
        return True

    def _close(self) -> None:
        if self.event:
            self._updates.append(Update("closed", self.event))
            self.event = None

    def _end_run(self) -> None:
        self._close()
        self._levels_mw = []
        self._weathers_mw = []

    @abstractmethod
    def _take(self, level_mw: float, weather_mw: float) -> None:
        """Add the reading at `_time_s` to the run, and open, grow or close events."""

    @abstractmethod
    def _signature(self) -> str:
        """Names the settings that stored state depends on."""

    @abstractmethod
    def _own_state(self) -> Any: ...

    @abstractmethod
    def _restore_own(self, own: Any, stored: Mapping[str, bytes]) -> None: ...
