"""Alert records for a site's episodes, and which of them have been published."""

from collections.abc import Container, Iterable
from datetime import datetime

from rampwatch.agents.ramps.reading_buffer import Row
from rampwatch.agents.site import Site
from rampwatch.models.ramps import quality
from rampwatch.models.ramps.episodes import DATA, GAP, RAMP, RIF, UP, Episode
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.times import format_duration, to_datetime

STALE = "stale"
FUTURE = "future"


class AlertTracker:
    """Turns each change in a site's open episodes into one alert record."""

    def __init__(self, site: Site, firing: Iterable[Episode]) -> None:
        self._site = site
        self.firing = {episode.key: episode for episode in firing}

    def transitions(self, before: Row | None, row: Row, published: Container[object]) -> list[Alert]:
        """For the episodes that end, start or turn critical at `row`, less what was `published` before a rewind."""
        time_s = row.reading.time_s
        alerts = []
        keys = [episode.key for episode in row.episodes]
        for episode in before.episodes if before else ():
            if episode.key not in keys and episode.key in self.firing:
                moves_again = episode.subject == quality.FLATLINE and row.level_mw is not None
                jump_mw = row.reading.power_mw - before.reading.power_mw if moves_again and before else None
                alerts.append(self.resolve(episode, time_s, jump_mw))
        for episode in row.episodes:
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
        keys = [episode.key for episode in still_open]
        alerts = [self._withdraw(episode, time_s) for key, episode in list(self.firing.items()) if key not in keys]
        return alerts + [self.fire(episode, time_s, newest) for episode in still_open if episode.key not in self.firing]

    def fire(self, episode: Episode, time_s: int, row: Row | None = None) -> Alert:
        self.firing[episode.key] = episode
        return self._alert(episode, "firing", time_s, self._firing_message(episode, row))

    def resolve(self, episode: Episode, time_s: int, jump_mw: float | None = None) -> Alert:
        del self.firing[episode.key]
        alert = self._alert(episode, "resolved", time_s, _resolved_message(episode, jump_mw))
        if jump_mw is not None:
            alert.change_mw = round(jump_mw, 6)
        return alert

    def _is_unpublished(self, episode: Episode) -> bool:
        known = self.firing.get(episode.key)
        return known is None or episode.critical > known.critical

    def _withdraw(self, episode: Episode, time_s: int) -> Alert:
        del self.firing[episode.key]
        return self._alert(episode, "resolved", time_s, "Withdrawn: late or revised readings no longer support it.")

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
            cause="curtailment" if episode.curtailment else None,
            end=to_datetime(episode.last_sign_s) if episode.kind == RAMP and self._site.has_detector else None,
            reason=episode.subject if is_data else None,
        )

    def _firing_message(self, episode: Episode, row: Row | None) -> str:
        if episode.kind == DATA:
            return self._fault_message(episode, row)
        what = "Load" if self._site.kind.endswith("load") else "Power"
        moved = f"{what} {'rose' if episode.subject == UP else 'fell'} {_megawatts(episode.change_mw)}"
        moved += f" in {_duration_words(episode.interval_s)}"
        if episode.kind == RIF:
            rank = "a record for" if episode.strength > 1 else "near the past year's largest at"
            return f"{moved}: {rank} this time of day (RIF {episode.strength:.2f})."
        share = abs(episode.change_mw or 0) / (row.capacity_mw if row else self._site.capacity_mw)
        return f"{moved}, {share * 100:.0f} % of capacity{', through curtailment' if episode.curtailment else ''}."

    def _fault_message(self, episode: Episode, row: Row | None) -> str:
        since = datetime.fromtimestamp(episode.start_s, self._site.zone).strftime("%Y-%m-%d %H:%M %Z")
        value = f"{row.reading.power_mw:.6g} MW" if row else "a value"
        return {
            GAP: f"Readings are missing for {_duration_words(episode.interval_s)} from {since}.",
            STALE: f"Nothing has arrived for {_duration_words(episode.interval_s)}. Check the feed.",
            FUTURE: f"A reading is stamped {since}, in the future, and was refused. Check the sender's clock.",
            quality.FLATLINE: f"The meter has shown {value} since {since}. Its readings are set aside.",
            quality.OUT_OF_RANGE: f"A reading of {value} does not fit the capacity and is set aside. Check its unit.",
            quality.NO_OUTPUT: f"No output in good wind since {since}. The farm has tripped, or its meter is dead.",
        }[episode.subject]


def _resolved_message(episode: Episode, jump_mw: float | None) -> str:
    if episode.kind != DATA:
        move = "rise" if episode.subject == UP else "fall"
        duration = _duration_words(episode.interval_s)
        return f"The {move} is over; at most it was {_megawatts(episode.change_mw)} in {duration}."
    if jump_mw is not None:
        return f"The meter moves again, with a jump of {jump_mw:+.6g} MW that is not counted as a ramp."
    return "Output and wind agree again." if episode.subject == quality.NO_OUTPUT else "Valid readings are arriving."


def _megawatts(change_mw: float | None) -> str:
    size_mw = abs(change_mw or 0)
    return f"{size_mw:,.0f} MW" if size_mw >= 100 else f"{size_mw:.3g} MW"


def _duration_words(duration_s: int) -> str:
    hours, minutes = divmod(duration_s // 60, 60)
    parts = [f"{count} {unit}" for count, unit in ((hours // 24, "d"), (hours % 24, "h"), (minutes, "min")) if count]
    return " ".join(parts[:2]) or f"{duration_s} s"
