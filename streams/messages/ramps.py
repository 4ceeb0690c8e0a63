"""What the ramps agent shows of a site."""

from datetime import datetime

from msgspec import Struct


class Ramp(Struct, gc=False):
    """A change of power over one interval, which starts at `time_s`."""

    site: str
    time_s: int
    interval_s: int
    change_mw: float
    rif: float | None
    rif_global: float | None


class RampsWithdrawn(Struct, gc=False):
    """The site's ramps that end at `since_s` or later are void. Those that still stand follow again."""

    site: str
    since_s: int


class RampsView(Struct):
    """A site as of its newest complete step."""

    readings: int = 0
    last_time: datetime | None = None
    # That step's values; `power_mw` is None while it is faulty.
    power_mw: float | None = None
    capacity_mw: float | None = None
    fault: str | None = None
    # The ramps that end at that step, the one at the site's step first.
    ramps: list[Ramp] = []
    # Reserve for the next step.
    reserve_up_mw: float | None = None
    reserve_down_mw: float | None = None
    # True while nothing has arrived lately.
    stale: bool = False
    # The change of power over the site's window, up to that step.
    window_change_mw: float | None = None
    # The newest reading, which on a feed finer than the step may be later. Its power is None if it is not believed.
    newest_time: datetime | None = None
    newest_power_mw: float | None = None
