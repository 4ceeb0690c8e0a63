"""The parts of the ramps agent that only go forward: the reserve, and a detector if the site has chosen one.

They see each step once, in time order, and pass over late readings.
"""

from collections.abc import Mapping

from msgspec import msgpack

from rampwatch.agents.ramps.clear_sky import ClearSky
from rampwatch.agents.ramps.detector import detector_for
from rampwatch.agents.ramps.members import MemberSum
from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps.detect.events import Event, Update
from rampwatch.models.ramps.episodes import RAMP, Episode
from rampwatch.models.ramps.quality import is_curtailed
from rampwatch.models.reserve.following import FollowingReserve

# A detector's event as an episode, and whether it is over.
EpisodeUpdates = list[tuple[Episode, bool]]

# The detector's fields as they were before the newest step that may be a dropout.
_CHECKPOINT = "detector:checkpoint"


class OnlineModels:
    def __init__(
        self, site: Site, stored: Mapping[str, bytes], sky: ClearSky | None, members: MemberSum | None
    ) -> None:
        self.reserve = FollowingReserve(site.step_s, site.reserve_confidence, site.kind, stored)
        self._step_s = site.step_s
        self._sky = sky
        self._members = members
        self._detector = detector_for(site) if site.has_detector else None
        self._detector_fields = {name: value for name, value in stored.items() if name.startswith("detector")}
        self._unsaved: dict[str, bytes] = {}
        if self._detector:
            self._detector.restore(stored)

    @property
    def episodes(self) -> tuple[Episode, ...]:
        return (self._episode(self._detector.event),) if self._detector and self._detector.event else ()

    def push(self, row: Row, before: Row | None) -> EpisodeUpdates | None:
        # The reserve cannot unlearn, so a fall to zero waits until the next step has shown that it was no dropout.
        if before and before.may_be_dropout:
            self._push_to_reserve(before)
        if not row.may_be_dropout:
            self._push_to_reserve(row)
        if self._detector is None:
            return None
        reading = row.reading
        level_mw = row.level_mw
        if self._members is not None and level_mw is not None:
            level_mw = self._members.continuous_mw(reading.time_s)
        curtailed = is_curtailed(reading.power_mw, reading.available_mw, reading.capped, reading.price)
        is_left_out = curtailed or row.outage_mw is not None
        clear_share = self._sky.clear_share(reading.time_s) if self._sky else None
        updates = self._detector.push(reading.time_s, level_mw, row.capacity_mw, is_left_out, clear_share)
        return self._as_episodes(updates)

    def checkpoint(self) -> None:
        """Keep the detector's state, since the next step may have to be taken back."""
        if self._detector:
            self._save(self._detector.changes())
            state = {name: value for name, value in self._detector_fields.items() if name != _CHECKPOINT}
            self._save({_CHECKPOINT: msgpack.encode(state)})

    def roll_back(self) -> None:
        if self._detector and _CHECKPOINT in self._detector_fields:
            self._save(msgpack.decode(self._detector_fields[_CHECKPOINT]))
            self._detector.restore(self._detector_fields)

    def finish(self) -> EpisodeUpdates:
        return self._as_episodes(self._detector.finish()) if self._detector else []

    def changes(self) -> dict[str, bytes]:
        if self._detector is None:
            return self.reserve.changes()
        self._save(self._detector.changes())
        changes = self.reserve.changes() | self._unsaved
        self._unsaved = {}
        return changes

    def _push_to_reserve(self, row: Row) -> None:
        if row.level_mw is None or row.outage_mw is not None:
            return
        time_s = row.reading.time_s
        if self._members is not None and time_s > self.reserve.time_s:
            change_mw = self._members.change_mw(time_s - self._step_s, time_s)
            self.reserve.rebase(None if change_mw is None else row.level_mw - change_mw)
        self.reserve.push(time_s, row.level_mw, row.capacity_mw)

    def _save(self, fields: dict[str, bytes]) -> None:
        self._detector_fields |= fields
        self._unsaved |= fields

    def _as_episodes(self, updates: list[Update]) -> EpisodeUpdates:
        return [(self._episode(update.event), update.stage == "closed") for update in updates]

    def _episode(self, event: Event) -> Episode:
        assert self._detector
        critical = abs(event.change_mw) > 2 * self._detector.limit_mw(event.sign)
        times_s = (event.start_s, event.start_s, event.end_s)
        return Episode(RAMP, event.direction, *times_s, critical, 0.0, event.change_mw, event.end_s - event.start_s)
