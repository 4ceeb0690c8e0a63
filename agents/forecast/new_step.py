"""A site's stored history, for when its step has been changed."""

from collections.abc import Mapping

import numpy as np

from rampwatch.agents.forecast.calendar import clock
from rampwatch.agents.forecast.site_history import Metadata, SiteHistory
from rampwatch.agents.site import Site
from rampwatch.models.forecast import neighbours
from rampwatch.models.forecast.history import CLOCK, LEVEL
from rampwatch.models.forecast.replay_buffer import PAGE_STEPS, ReplayBuffer


def history_at_new_step(site: Site, before: Metadata, stored: Mapping[str, bytes]) -> SiteHistory:
    """The readings and weather that were stored at another step, as if they had come at the site's."""
    history = SiteHistory(site, {})
    if before.newest_s is None:
        return history
    old = ReplayBuffer(before.names, stored)
    history.buffer.names[:] = old.names
    history.buffer.advance(before.newest_s // site.step_s)
    page_s = PAGE_STEPS * site.step_s
    pages: set[int] = set()
    for first in old.first_steps():
        last_s = min((first + PAGE_STEPS) * before.step_s, before.newest_s)
        pages.update(range(first * before.step_s // page_s, last_s // page_s + 1))
    for page in sorted(pages):
        times_s = page * page_s + site.step_s * np.arange(PAGE_STEPS)
        rows = _resampled(old, before.step_s, times_s, site.step_s)
        rows[:, CLOCK] = clock(site, times_s + (site.step_offset_s or 0))
        # The neighbours' inputs count in steps.
        rows[:, np.isin(old.names, neighbours.COLUMNS)] = np.nan
        history.buffer.write(page * PAGE_STEPS, rows)
        # At a finer step the next lead has no outcome to learn from, so training waits for new readings.
        if site.step_s > before.step_s:
            history.metadata.good_readings += int(np.isfinite(rows[:, LEVEL]).sum())
    history.metadata.newest_s = before.newest_s // site.step_s * site.step_s
    history.metadata.capacity_mw = before.capacity_mw
    history.metadata.last_good_mw = before.last_good_mw
    return history


def _resampled(buffer: ReplayBuffer, old_step_s: int, times_s: np.ndarray, step_s: int) -> np.ndarray:
    """Rows for the steps at `times_s`: the mean of the old rows that begin in each.

    Where the new steps are finer, the others stay empty, since made-up readings would teach too calm a site.
    """
    first = -(-int(times_s[0]) // old_step_s)
    old_steps = np.arange(first, -(-int(times_s[-1] + step_s) // old_step_s))
    old = buffer.read(first, len(old_steps))
    places = (old_steps * old_step_s - times_s[0]) // step_s
    sums, counts = np.zeros((2, len(times_s), len(buffer.names)))
    np.add.at(sums, places, np.nan_to_num(old))
    np.add.at(counts, places, ~np.isnan(old))
    return (sums / np.where(counts, counts, np.nan)).astype(np.float32)
