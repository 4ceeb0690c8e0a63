"""The assessment of one checked step: the ramps that end there, and the episodes that are open after it."""

import numpy as np

from rampwatch.agents.ramps.checks import Checker
from rampwatch.agents.ramps.members import MemberSum
from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.ramps.window import WindowComparison, steady_mw
from rampwatch.agents.site import Site
from rampwatch.models.ramps import quality
from rampwatch.models.ramps.episodes import DATA, DOWN, GAP, RAMP, RIF, UP, Episode, advance_episodes
from rampwatch.models.ramps.intensity import SPIKE_SIZE, Intensity
from rampwatch.models.ramps.slots import SlotClock, slots_of
from rampwatch.models.ramps.spikes import CALM_STEPS, MIN_JUMP_SHARE, ends_in_spike, find_spikes
from rampwatch.models.ramps.statistics import ramp_ends
from rampwatch.streams.messages.ramps import Ramp
from rampwatch.streams.times import HOUR_S

# Readings that stay out of range for this many steps, and for an hour, point to a wrong setting.
LASTING_READINGS = 4


class Assessor:
    """Assesses rows in time order. After a late reading it is rewound, and assesses them again."""

    def __init__(
        self, site: Site, rows: dict[int, Row], levels: np.ndarray, checker: Checker, members: MemberSum | None
    ) -> None:
        self.window = WindowComparison(site, rows, checker, members)
        self._site = site
        self._rows = rows
        self._checker = checker
        self._members = members
        self._intensities = [
            (interval_s, _intensity(site, levels, interval_s, members)) for interval_s in site.intervals_s
        ]
        # Read for every reading, and a plain attribute is several times quicker than the settings' own.
        self._step_s = site.step_s
        self._clock = SlotClock(site.zone)
        self._name = site.name
        self._rif_warning = site.rif_warning

    def assess(self, row: Row, before: Row | None, episodes: tuple[Episode, ...], confirmed: str | None) -> list[Ramp]:
        """Write the open episodes into `row`, and give the ramps that end there.

        `episodes` were open until now, and `confirmed` is the direction of the last move confirmed inside the step.
        """
        time_s = row.reading.time_s
        signs: list[Episode] = []
        ramps = []
        sustained = None
        if row.fault or row.part_fault or (before and before.reading.time_s + self._step_s < time_s):
            signs += self._data_signs(row, before)
        if row.level_mw is not None:
            if row.outage_mw is None:
                ramps = self._ramps(row, row.level_mw, before, signs)
            sustained = self.window.at_close(row, before, signs)
        if confirmed:
            # The step's mean may still point the other way.
            signs = [sign for sign in signs if sign.kind != RAMP or sign.subject == confirmed]
        if signs or episodes:
            episodes = advance_episodes(episodes, signs, sustained, time_s, self._step_s)
        row.episodes = episodes
        row.assessed = True
        return ramps

    def rewind(self, to_s: int) -> None:
        """Take back the ramps that end at `to_s` or later."""
        for interval_s, intensity in self._intensities:
            intensity.remove_since(to_s - interval_s)
        if self._checker.sky:
            self._checker.sky.forget(to_s)

    def settle(self, before_s: int) -> None:
        for _, intensity in self._intensities:
            intensity.settle(before_s)

    def _data_signs(self, row: Row, before: Row | None) -> list[Episode]:
        time_s = row.reading.time_s
        signs = []
        missing_s = time_s - before.reading.time_s - self._step_s if before else 0
        if before and missing_s and self._checker.is_gap(before, row):
            signs.append(Episode(DATA, GAP, time_s, time_s - missing_s, time_s, interval_s=missing_s))
        if row.part_fault:
            signs.append(Episode(DATA, row.part_fault, time_s, time_s, time_s))
        if row.fault:
            streaks = row.streaks
            steps = {
                quality.FLATLINE: streaks.equal_readings,
                quality.INTERPOLATED: streaks.straight_readings + 2,
                quality.NO_OUTPUT: max(streaks.idle_s // self._step_s, streaks.shrunk_readings),
            }.get(row.fault, 1)
            is_lasting = streaks.out_of_range_readings >= max(LASTING_READINGS, HOUR_S // self._step_s)
            start_s = time_s - (steps - 1) * self._step_s
            signs.append(Episode(DATA, row.fault, time_s, start_s, time_s, is_lasting))
        return signs

    def _ramps(self, row: Row, level_mw: float, before: Row | None, signs: list[Episode]) -> list[Ramp]:
        ramps = []
        time_s = row.reading.time_s
        capacity_mw = row.capacity_mw
        if (
            before
            and before.level_mw is not None
            and abs(level_mw - before.level_mw) > MIN_JUMP_SHARE / 2 * capacity_mw
        ):
            self._find_spike(before)
        for interval_s, intensity in self._intensities:
            start_s = time_s - interval_s
            first = self._rows.get(start_s)
            if first is None or first.level_mw is None or first.outage_mw is not None:
                continue
            members = self._members
            change_mw = level_mw - first.level_mw if members is None else members.change_mw(start_s, time_s)
            if change_mw is None:
                continue
            slot = self._clock.slot(start_s)
            rif, rif_global = intensity.add(start_s, slot, change_mw / capacity_mw, first.is_spike)
            ramp = Ramp(self._name, start_s, interval_s, change_mw, rif, rif_global)
            ramps.append(ramp)
            if rif is not None and rif >= self._rif_warning and (sign := self._rif_sign(ramp, rif, first, row)):
                signs.append(sign)
        return ramps

    def _rif_sign(self, ramp: Ramp, rif: float, first: Row, row: Row) -> Episode | None:
        time_s = row.reading.time_s
        if row.steady_mw is not None or first.steady_mw is not None:
            steady_part = (steady_mw(row) - steady_mw(first)) / ramp.change_mw
            if rif * steady_part < self._rif_warning:
                return None
        size = self.window.beyond_sun(ramp.change_mw / row.capacity_mw, ramp.time_s, time_s)
        if not size or abs(size) < self._site.rif_min_size:
            return None
        direction = UP if size > 0 else DOWN
        is_critical = rif > self._site.rif_critical
        last_s = time_s - self._step_s
        return Episode(RIF, direction, time_s, ramp.time_s, last_s, is_critical, rif, ramp.change_mw, ramp.interval_s)

    def _find_spike(self, row: Row) -> None:
        """Mark the row if the step after it shows it to be a spike, and take away the records that it has set."""
        time_s = row.reading.time_s
        shares = []
        for at_s in range(time_s - CALM_STEPS * self._step_s, time_s + 2 * self._step_s, self._step_s):
            known = self._rows.get(at_s)
            if known is None or known.level_mw is None or known.outage_mw is not None:
                return
            shares.append(known.level_mw / known.capacity_mw)
        if self._members is None and ends_in_spike(shares):
            row.is_spike = True
            for interval_s, intensity in self._intensities:
                intensity.mark_spike(time_s - interval_s)


def _intensity(site: Site, levels: np.ndarray, interval_s: int, members: MemberSum | None) -> Intensity:
    if not len(levels):
        return Intensity()
    if members is not None:
        times_s, sizes = members.past_ramps(interval_s)
    else:
        first, last = ramp_ends(levels["time_s"], interval_s)
        times_s = levels["time_s"][first]
        sizes = (levels["level_mw"][last] - levels["level_mw"][first]) / levels["capacity_mw"][last]
        is_spike = find_spikes(levels["time_s"], levels["level_mw"] / levels["capacity_mw"], site.step_s)
        sizes = np.where(is_spike[first] | is_spike[last], np.sign(sizes) * SPIKE_SIZE, sizes)
    return Intensity.of(times_s, slots_of(times_s, site.zone), sizes)
