"""Alert records for a site's episodes, and which of them have been published."""

from collections.abc import Container, Iterable

from rampwatch.agents.ramps.alert_text import WITHDRAWN, firing_text, resolved_text
from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps.episodes import DATA, OUTAGE, RAMP, RIF, Episode
from rampwatch.models.ramps.quality import FLATLINE
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.times import format_duration, to_datetime


class AlertTracker:
    """Turns each change in a site's open episodes into one alert record."""

    def __init__(self, site: Site, firing: Iterable[Episode]) -> None:
        self._site = site
        self.firing = {episode.key: episode for episode in firing}

    def transitions(
        self,
        earlier: tuple[Episode, ...],
        episodes: tuple[Episode, ...],
        row: Row,
        time_s: int,
        published: Container[object] = (),
        before: Row | None = None,
    ) -> list[Alert]:
        """For the episodes that end, start or turn critical at `time_s`, less what was `published` before a rewind."""
        alerts = []
        keys = [episode.key for episode in episodes]
        for episode in earlier:
            if episode.key not in keys and episode.key in self.firing:
                moves_again = episode.subject == FLATLINE and row.level_mw is not None
                jump_mw = row.reading.power_mw - before.reading.power_mw if moves_again and before else None
                alerts.append(self.resolve(episode, time_s, jump_mw))
        for episode in episodes:
            if self._is_unpublished(episode) and (episode.key, episode.critical) not in published:
                alerts.append(self.fire(episode, time_s, row))
        return alerts

    def detected(self, updates: Iterable[tuple[Episode, bool]], row: Row) -> list[Alert]:
        """For a detector's episodes, each with whether it is over."""
        alerts = []
        for episode, is_over in updates:
            if self._is_unpublished(episode):
                alerts.append(self.fire(episode, row.reading.time_s, row))
            if is_over:
                alerts.append(self.resolve(episode, row.reading.time_s))
        return alerts

    def reconcile(self, still_open: list[Episode], newest: Row) -> list[Alert]:
        """Make what has been published agree with what is open now, which a rewind may have changed."""
        time_s = newest.reading.time_s
        alerts = self.withdraw(list(self.firing.values()), still_open, time_s)
        return alerts + [self.fire(episode, time_s, newest) for episode in still_open if episode.key not in self.firing]

    def withdraw(self, episodes: Iterable[Episode], still_open: Iterable[Episode], time_s: int) -> list[Alert]:
        """For those of `episodes` that are firing and no longer open."""
        keys = [episode.key for episode in still_open]
        ended = [episode.key for episode in episodes if episode.key not in keys and episode.key in self.firing]
        return [self._alert(self.firing.pop(key), "resolved", time_s, WITHDRAWN) for key in ended]

    def fire(self, episode: Episode, time_s: int, row: Row | None = None) -> Alert:
        self.firing[episode.key] = episode
        return self._alert(episode, "firing", time_s, firing_text(self._site, episode, row))

    def resolve(self, episode: Episode, time_s: int, jump_mw: float | None = None) -> Alert:
        self.firing.pop(episode.key, None)
        alert = self._alert(episode, "resolved", time_s, resolved_text(episode, jump_mw))
        if jump_mw is not None:
            alert.change_mw = round(jump_mw, 6)
        return alert

    def firing_ids(self) -> list[str]:
        return [content_id(self._site.name, *key) for key in self.firing]

    def _is_unpublished(self, episode: Episode) -> bool:
        known = self.firing.get(episode.key)
        return known is None or episode.critical > known.critical or (known.cause == OUTAGE != episode.cause)

    def _alert(self, episode: Episode, state: str, time_s: int, message: str) -> Alert:
        is_rif = episode.kind == RIF
        is_data = episode.kind == DATA
        return Alert(
            id=content_id(self._site.name, *episode.key),
            site=self._site.name,
            kind=episode.kind,  # type: ignore[arg-type]
            state=state,  # type: ignore[arg-type]
            severity="critical" if episode.critical else "warning",
            direction=None if is_data else episode.subject,  # type: ignore[arg-type]
            time=to_datetime(time_s),
            start=to_datetime(episode.start_s),
            message=message,
            change_mw=None if episode.change_mw is None else round(episode.change_mw, 6),
            rif=round(episode.strength, 6) if is_rif else None,
            interval=format_duration(episode.interval_s) if is_rif else None,
            cause=episode.cause,
            end=to_datetime(episode.last_sign_s) if episode.kind == RAMP and self._site.has_detector else None,
            reason=episode.subject if is_data else None,
        )
