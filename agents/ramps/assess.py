"""The assessment of one step: whether to believe it, the ramps that end there, and the episodes open after it."""

import numpy as np

from rampwatch.agents.ramps.clear_sky import ClearSky
from rampwatch.agents.ramps.reading_buffer import ReadingBuffer, Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps import quality
from rampwatch.models.ramps.episodes import DATA, DOWN, GAP, HYSTERESIS, RAMP, RIF, UP, Episode, advance_episodes
from rampwatch.models.ramps.intensity import Intensity
from rampwatch.models.ramps.slots import slot_of, slots_of
from rampwatch.models.ramps.statistics import ramp_ends
from rampwatch.streams.messages.ramps import Ramp

_FIRST = quality.Streaks()


class Assessor:
    """Assesses a buffer's rows in time order. After a late reading it is rewound, and assesses them again."""

    def __init__(self, site: Site, buffer: ReadingBuffer, levels: np.ndarray) -> None:
        self._site = site
        self._rows = buffer.rows
        self._intensities = {interval_s: _intensity(site, levels, interval_s) for interval_s in site.intervals_s}
        self.sky = ClearSky(site, buffer) if site.kind == "solar" else None
        # Read for every reading, and a plain attribute is several times quicker than the settings' properties.
        self._step_s = site.step_s
        self._zone = site.zone
        self._window_s = site.window_steps * site.step_s
        self._name = site.name
        self._kind = site.kind
        self._capacity_mw = site.capacity_mw
        self._rif_warning = site.rif_warning
        self._thresholds = {UP: site.up_share, DOWN: site.down_share}
        self._min_change = np.inf if site.has_detector else HYSTERESIS * min(self._thresholds.values())

    def assess(self, row: Row, before: Row | None, wind_speed_ms: float | None) -> list[Ramp]:
        """Write the verdict into `row`, and give the ramps that end there."""
        reading = row.reading
        row.capacity_mw = capacity_mw = reading.capacity_mw or self._capacity_mw
        level_mw = reading.power_mw if reading.available_mw is None else reading.available_mw
        held_back = quality.is_held_back(reading.power_mw, reading.available_mw, reading.capped, capacity_mw)
        streaks = before.streaks if before else _FIRST
        row.fault, row.streaks = quality.judge(
            streaks, reading.power_mw, level_mw, capacity_mw, held_back, wind_speed_ms, self._step_s, self._kind
        )
        row.level_mw = level_mw if quality.gives_ramps(row.fault) else None

        signs: list[Episode] = []
        ramps = []
        sustained = None
        if row.fault or (before and before.reading.time_s + self._step_s < reading.time_s):
            signs += self._data_signs(row, before)
        if row.level_mw is not None:
            ramps = self._ramps(row, level_mw, signs)
            sustained = self._compare_with_window(row, signs)
        episodes = before.episodes if before else ()
        row.episodes = (
            advance_episodes(episodes, signs, sustained, reading.time_s, self._step_s) if signs or episodes else ()
        )
        row.assessed = True
        return ramps

    def rewind(self, to_s: int) -> None:
        """Take back the ramps that end at `to_s` or later."""
        for interval_s, intensity in self._intensities.items():
            intensity.remove_since(to_s - interval_s)
        if self.sky:
            self.sky.forget()

    def settle(self, before_s: int) -> None:
        for intensity in self._intensities.values():
            intensity.settle(before_s)

    def _data_signs(self, row: Row, before: Row | None) -> list[Episode]:
        time_s = row.reading.time_s
        signs = []
        if before and (missing_s := time_s - before.reading.time_s - self._step_s):
            signs.append(Episode(DATA, GAP, time_s, time_s - missing_s, time_s, interval_s=missing_s))
        if row.fault:
            flat_s = (row.streaks.equal_readings - 1) * self._step_s if row.fault == quality.FLATLINE else 0
            idle_s = row.streaks.idle_s - self._step_s if row.fault == quality.NO_OUTPUT else 0
            signs.append(Episode(DATA, row.fault, time_s, time_s - flat_s - idle_s, time_s))
        return signs

    def _ramps(self, row: Row, level_mw: float, signs: list[Episode]) -> list[Ramp]:
        ramps = []
        site = self._site
        time_s = row.reading.time_s
        for interval_s, intensity in self._intensities.items():
            start_s = time_s - interval_s
            first = self._rows.get(start_s)
            if first is None or first.level_mw is None:
                continue
            change_mw = level_mw - first.level_mw
            size = change_mw / row.capacity_mw
            rif, rif_global = intensity.add(start_s, slot_of(start_s, self._zone), size)
            ramps.append(Ramp(self._name, start_s, interval_s, change_mw, rif, rif_global))
            if rif is None or rif < self._rif_warning:
                continue
            if self.sky:
                size = self.sky.beyond_sun(size, start_s, time_s)
            if size and abs(size) >= site.rif_min_size:
                direction = UP if size > 0 else DOWN
                critical = rif > site.rif_critical
                last_s = time_s - self._step_s
                signs.append(Episode(RIF, direction, time_s, start_s, last_s, critical, rif, change_mw, interval_s))
        return ramps

    def _compare_with_window(self, row: Row, signs: list[Episode]) -> str | None:
        """Add a sign if power has moved past the threshold. Gives the direction of a move that is nearly there."""
        time_s = row.reading.time_s
        start_s = time_s - self._window_s
        first = self._rows.get(start_s)
        if first is None or first.level_mw is None:
            return None
        change_mw = row.reading.power_mw - first.reading.power_mw
        size = change_mw / row.capacity_mw
        if abs(size) <= self._min_change or self._was_frozen(start_s, time_s):
            return None
        direction = UP if size > 0 else DOWN
        size = abs(self.sky.beyond_sun(size, start_s, time_s) if self.sky else size)
        threshold = self._thresholds[direction]
        if size > threshold:
            verdict = (size > 2 * threshold, size, change_mw, self._window_s, by_curtailment(first, row))
            signs.append(Episode(RAMP, direction, time_s, start_s, time_s, *verdict))
        return direction if size > HYSTERESIS * threshold else None

    def _was_frozen(self, start_s: int, end_s: int) -> bool:
        """A flatline's first readings were believed, but the jump from them is the meter's and not the farm's."""
        for time_s in range(start_s + self._step_s, end_s, self._step_s):
            if (row := self._rows.get(time_s)) and row.fault == quality.FLATLINE:
                return True
        return False


def by_curtailment(first: Row, last: Row) -> bool:
    """Whether a cap, coming or going, made most of the change of power between two steps."""
    before = first.reading
    after = last.reading
    change_mw = after.power_mw - before.power_mw
    if before.available_mw is None or after.available_mw is None:
        return after.capped if change_mw < 0 else before.capped
    return bool(change_mw) and (after.available_mw - before.available_mw) / change_mw < 0.5


def _intensity(site: Site, levels: np.ndarray, interval_s: int) -> Intensity:
    if not len(levels):
        return Intensity()
    first, last = (levels[positions] for positions in ramp_ends(levels["time_s"], interval_s))
    sizes = (last["level_mw"] - first["level_mw"]) / last["capacity_mw"]
    return Intensity.of(first["time_s"], slots_of(first["time_s"], site.zone), sizes)
