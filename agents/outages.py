"""A site's planned outages and deratings, and which part of a change of power they explain."""

from collections.abc import Iterable, Iterator, Mapping

from msgspec import msgpack

from rampwatch.streams.messages.outages import Outage

FIELD = "outages"

_decode = msgpack.Decoder(list[Outage]).decode


class OutagePlan:
    """Kept in the stored field `outages`. It is false when it is empty."""

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self._outages = {outage.id: outage for outage in _decode(stored[FIELD])} if FIELD in stored else {}
        self._is_saved = True

    def __bool__(self) -> bool:
        return bool(self._outages)

    def __iter__(self) -> Iterator[Outage]:
        return iter(sorted(self._outages.values(), key=lambda outage: (outage.from_s, outage.id)))

    def update(self, outages: Iterable[Outage]) -> None:
        for outage in outages:
            self._is_saved = False
            if outage.cancelled:
                self._outages.pop(outage.id, None)
            else:
                self._outages[outage.id] = outage

    def limit_mw(self, time_s: int, step_s: int) -> float | None:
        """The lowest limit that is in force during any part of the step that starts at `time_s`."""
        end_s = time_s + step_s
        in_force = (outage for outage in self._outages.values() if outage.from_s < end_s and time_s < outage.to_s)
        return min((outage.available_mw for outage in in_force), default=None)

    def forget(self, before_s: int) -> None:
        """Drop the outages that were over by `before_s`."""
        for outage in [outage for outage in self._outages.values() if outage.to_s <= before_s]:
            del self._outages[outage.id]
            self._is_saved = False

    def changes(self) -> dict[str, bytes | None]:
        if self._is_saved:
            return {}
        self._is_saved = True
        return {FIELD: msgpack.encode(list(self)) if self else None}


def unplanned_change_mw(
    start_mw: float, end_mw: float, start_limit_mw: float | None, end_limit_mw: float | None
) -> float:
    """The part of a change that lies below the limits in force at its two ends.

    A shutdown or a return is then no change, even if the crew is late, while a trip during a derating still is one.
    """
    limits_mw = [limit_mw for limit_mw in (start_limit_mw, end_limit_mw) if limit_mw is not None]
    if not limits_mw:
        return end_mw - start_mw
    return min(end_mw, *limits_mw) - min(start_mw, *limits_mw)
