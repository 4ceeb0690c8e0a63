"""Which sites learn from each other: those of one outermost group that have the same kind, step and horizon."""

import heapq
from collections.abc import Iterable, Sequence

from rampwatch.agents.forecast.processor import ForecastProcessor
from rampwatch.agents.forecast.training import MAX_SITES, MIN_READINGS, Snapshot
from rampwatch.agents.groups.fleet import Fleet

Family = tuple[object, ...]


def family(processor: ForecastProcessor, fleet: Fleet | None) -> Family | None:
    """Equal for sites that are peers. None for a site in no group."""
    site = processor.site
    if fleet is None or (outermost := min(fleet.outermost_of(site.name), default=None)) not in fleet.groups:
        return None
    return outermost, site.step_s, processor.spec


def snapshots(
    due: Sequence[ForecastProcessor], peers: Iterable[ForecastProcessor]
) -> tuple[list[Snapshot], list[Snapshot]]:
    """The arguments of `train`. Of many peers, those are taken whose weights have seen most."""
    own = {processor: processor.snapshot() for processor in due}
    if not any(one.may_need_fit for one in own.values()):
        return list(own.values()), []
    able = (peer for peer in peers if peer.good_readings >= MIN_READINGS)
    chosen = heapq.nlargest(MAX_SITES, able, lambda peer: peer.model.examples_seen if peer.model else 0)
    return list(own.values()), [own.get(peer) or peer.snapshot() for peer in chosen]
