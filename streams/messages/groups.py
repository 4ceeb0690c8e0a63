"""What the groups agent takes from a group's members, and what it shows of the group."""

from msgspec import Struct, field

from rampwatch.streams.messages.ramps import RampsView
from rampwatch.streams.messages.readings import Checked


class MemberReadings(Struct, gc=False):
    """From the ramps agent to the groups agent: one site's checked readings, for one group that holds it."""

    # The group, which decides the partition.
    site: str
    checked: Checked
    # The member has gone silent, so the group need not wait for it.
    stale: bool = False


class GroupView(RampsView):
    """A group as of its newest step. `power_mw` is the total, with an estimate for each missing member."""

    # The share of the members' capacity that has a believed reading.
    coverage: float | None = None
    # The sites that have none, largest first, and the part of the total that is estimated for them.
    missing: list[str] = field(default_factory=list)
    estimated_mw: float = 0.0
    # The change over the window, and the sites that moved most in it.
    change_mw: float | None = None
    contributions_mw: dict[str, float] = field(default_factory=dict)
