"""The stored field `head`: the state of a site that belongs to no single reading or model."""

from collections.abc import Mapping

from msgspec import Struct, msgpack

from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import Episode
from rampwatch.streams.messages.ramps import Ramp


class Head(Struct, omit_defaults=True):
    step_s: int
    offset_s: int | None = None
    readings: int = 0
    # The earliest step that awaits its verdict, and the latest that has had one.
    pending_s: int | None = None
    assessed_s: int | None = None
    firing: list[Episode] = []
    # The `stale` and `future` episodes, which come from the clock and belong to no row.
    stale: Episode | None = None
    future: Episode | None = None
    newest_ramps: list[Ramp] = []
    # The last reading that confirmed a move inside its step.
    confirmed_s: int = 0
    # With `hold_for`: until when the clock has shown the newest reading to hold.
    held_until_s: int = 0
    # Up to this time the readings came at a longer step, so what is missing between them is no gap.
    gaps_from_s: int = 0


decode_head = msgpack.Decoder(Head).decode


def read_head(site: Site, stored: Mapping[str, bytes]) -> Head:
    """Until there is a reading, the steps follow the settings."""
    head = decode_head(stored["head"]) if "head" in stored else Head(site.step_s)
    if not head.readings:
        head.step_s = site.step_s
        head.offset_s = site.step_offset_s
    return head
