"""The recent alerts of a group and of everything in it, each stored as `alert:ID`."""

from collections.abc import Iterator, Mapping

from msgspec import Struct, msgpack

from rampwatch.agents.forecast import weather_fit
from rampwatch.models.ramps.episodes import FUTURE, STALE
from rampwatch.models.ramps.quality import DROPOUT
from rampwatch.streams.messages.alerts import Alert, Direction
from rampwatch.streams.messages.incidents import Incident
from rampwatch.streams.messages.setpoints import PLANT_ALERT_REASONS
from rampwatch.streams.times import to_seconds

_PREFIX = "alert:"
# The reasons of the `data` alerts that hide no readings for any length of time.
_HARMLESS = {DROPOUT, FUTURE, weather_fit.REASON, *PLANT_ALERT_REASONS}
_ALERT_KINDS = {"ramp": ("ramp", "rif", "forecast"), "forecast": ("forecast",), "data": ("data",)}


class LoggedAlert(Struct, array_like=True):
    # Its latest firing record.
    alert: Alert
    fired_s: int
    ended_s: int | None = None


def matters(alert: Alert) -> bool:
    """Whether the alert can open an incident or belong to one."""
    return alert.reason not in _HARMLESS and alert.cause != "outage"


class AlertLog:
    """`signs` has every site and group in the group: 1 if it is added, and -1 if it is subtracted."""

    def __init__(self, signs: Mapping[str, int], stored: Mapping[str, bytes]) -> None:
        self._signs = signs
        logged = [msgpack.decode(value, type=LoggedAlert) for name, value in stored.items() if name.startswith(_PREFIX)]
        self._logged = {entry.alert.id: entry for entry in logged}
        self._changed: set[str] = set()
        self._drop([entry.alert.id for entry in logged if entry.alert.site not in signs])

    def add(self, alert: Alert) -> None:
        time_s = to_seconds(alert.time)
        known = self._logged.get(alert.id)
        if alert.state == "firing" and matters(alert) and alert.site in self._signs:
            self._logged[alert.id] = LoggedAlert(alert, known.fired_s if known else time_s)
        elif known:
            known.ended_s = time_s
        else:
            return
        self._changed.add(alert.id)

    def direction_of(self, alert: Alert) -> Direction | None:
        """Which way it moves the group: a fall in wind is a rise in net load."""
        if alert.direction is None or self._signs[alert.site] > 0:
            return alert.direction
        return "down" if alert.direction == "up" else "up"

    def firing(self, kind: str) -> list[Alert]:
        """Oldest first."""
        return [entry.alert for entry in self._in_order() if entry.ended_s is None and entry.alert.kind == kind]

    def belonging_to(self, incident: Incident, before_s: int) -> Iterator[Alert]:
        """Those of its kind and direction that were firing at some time between its start and `before_s`."""
        start_s = incident.start.timestamp()
        for entry in self._in_order():
            alert = entry.alert
            if alert.kind not in _ALERT_KINDS[incident.kind] or self.direction_of(alert) != incident.direction:
                continue
            # A `stale` alert is timed by the worker's clock, and not by a reading.
            has_begun = entry.fired_s < before_s or (alert.reason == STALE and entry.ended_s is None)
            if has_begun and (entry.ended_s is None or entry.ended_s > start_s):
                yield alert

    def forget(self, before_s: int) -> None:
        """Drop those that had ended by then."""
        over = [id_ for id_, entry in self._logged.items() if entry.ended_s is not None and entry.ended_s < before_s]
        self._drop(over)

    def changes(self) -> dict[str, bytes | None]:
        changed = self._changed
        self._changed = set()
        return {_PREFIX + id_: msgpack.encode(self._logged[id_]) if id_ in self._logged else None for id_ in changed}

    def _drop(self, ids: list[str]) -> None:
        for id_ in ids:
            del self._logged[id_]
        self._changed.update(ids)

    def _in_order(self) -> list[LoggedAlert]:
        return sorted(self._logged.values(), key=lambda entry: (entry.fired_s, entry.alert.id))
