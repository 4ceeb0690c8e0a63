"""The record on `rampwatch.alerts`."""

from datetime import datetime
from hashlib import blake2s
from typing import Literal

from msgspec import Struct

AlertKind = Literal["rif", "ramp", "forecast", "data"]
Severity = Literal["warning", "critical"]
Direction = Literal["up", "down"]


class Alert(Struct, omit_defaults=True):
    """A change in an episode: its start, a rise in its severity, or its end."""

    id: str
    site: str
    kind: AlertKind
    state: Literal["firing", "resolved"]
    severity: Severity
    direction: Direction | None
    # The reading that caused this record.
    time: datetime
    start: datetime
    message: str
    change_mw: float | None = None
    rif: float | None = None
    # `rif` alerts: the interval of the ramps, such as "15min".
    interval: str | None = None
    # `ramp` alerts: "curtailment" or "outage" when a cap or planned work moved the output, not the weather;
    # "unverified" for a jump out of a flatline.
    cause: str | None = None
    # `ramp` alerts of a site that has chosen a detector: the event's last reading so far.
    end: datetime | None = None
    # `data` alerts: what is wrong with the feed.
    reason: str | None = None
    # `forecast` alerts: the chance of the ramp, and when it is likely to begin and to be over.
    probability: float | None = None
    likely_start: datetime | None = None
    likely_end: datetime | None = None
    duration: str | None = None


def content_id(*parts: object) -> str:
    """An id that depends on `parts` alone, so that a rerun gives the same one."""
    return blake2s(repr(parts).encode(), digest_size=8).hexdigest()
