"""The parts of the ramps agent that only go forward: the reserve, and a detector if the site has chosen one.

They see each step once, in time order, and pass over late readings.
"""

from collections.abc import Mapping

from rampwatch.agents.ramps.clear_sky import ClearSky
from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps.detect.events import Event, Update
from rampwatch.models.ramps.episodes import RAMP, Episode
from rampwatch.models.ramps.quality import is_curtailed
from rampwatch.models.reserve.following import FollowingReserve

# A detector's event as an episode, and whether it is over.
EpisodeUpdates = list[tuple[Episode, bool]]


class OnlineModels:
    def __init__(self, site: Site, stored: Mapping[str, bytes], sky: ClearSky | None) -> None:
        self.reserve = FollowingReserve(site.step_s, site.reserve_confidence, site.kind, stored)
        self._sky = sky
        self._detector = detector_for(site) if site.has_detector else None
        if self._detector:
            self._detector.restore(stored)

    @property
    def episodes(self) -> tuple[Episode, ...]:
        return (self._episode(self._detector.event),) if self._detector and self._detector.event else ()

    def push(self, row: Row) -> EpisodeUpdates | None:
        reading = row.reading
        if row.level_mw is not None:
            self.reserve.push(reading.time_s, row.level_mw, row.capacity_mw)
        if self._detector is None:
            return None
        curtailed = is_curtailed(reading.power_mw, reading.available_mw, reading.capped, reading.price)
        clear_share = self._sky.clear_share(reading.time_s) if self._sky else None
        return self._as_episodes(
            self._detector.push(reading.time_s, row.level_mw, row.capacity_mw, curtailed, clear_share)
        )

    def finish(self) -> EpisodeUpdates:
        return self._as_episodes(self._detector.finish()) if self._detector else []

    def changes(self) -> dict[str, bytes]:
        return self.reserve.changes() | self._detector.changes() if self._detector else self.reserve.changes()

    def _as_episodes(self, updates: list[Update]) -> EpisodeUpdates:
        return [(self._episode(update.event), update.stage == "closed") for update in updates]

    def _episode(self, event: Event) -> Episode:
        assert self._detector
        critical = abs(event.change_mw) > 2 * self._detector.limit_mw(event.sign)
        times_s = (event.start_s, event.start_s, event.end_s)
        return Episode(RAMP, event.direction, *times_s, critical, 0.0, event.change_mw, event.end_s - event.start_s)
