"""`forecast` alerts: one episode for each likely ramp, published when it starts, turns critical and ends."""

import numpy as np
from msgspec import Struct, structs

from rampwatch.agents.site import Site
from rampwatch.models.forecast import warning
from rampwatch.models.forecast.distribution import chance_below
from rampwatch.streams.messages.alerts import Alert, Direction, content_id
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.times import MINUTE_S, format_duration, to_datetime

# An episode ends once its ramp has not been likely for this long, and either its time has passed or its chance has
# fallen below this share of the chance that raises an alert.
QUIET_S = 30 * MINUTE_S
QUIET_STEPS = 2
FADED_SHARE = 0.5

_SIGNS: dict[Direction, int] = {"up": 1, "down": -1}


class ForecastWarning(Struct):
    """A warning that is out."""

    alert: Alert
    # The level when it was raised, and the furthest that power has since moved the way it said.
    from_mw: float
    moved_mw: float
    last_likely_s: int
    expected_by_s: int


class RampForecast(Struct):
    """What one forecast says of ramps, in shares of capacity."""

    reading: CheckedReading
    now: float
    # (lead, quantile), and (up or down, lead).
    quantiles: np.ndarray
    chances: np.ndarray
    # From now to the last lead; for solar sites only.
    clear_sky: np.ndarray | None


def update_warnings(site: Site, episodes: dict[Direction, ForecastWarning], forecast: RampForecast) -> list[Alert]:
    """Bring the episodes up to date with a forecast, and give the records to publish."""
    alerts = []
    for (direction, sign), chances in zip(_SIGNS.items(), forecast.chances, strict=True):
        episode = episodes.get(direction)
        time_s = forecast.reading.time_s
        if episode is None and chances.max() < site.forecast_probability:
            continue
        threshold = _threshold(site, direction)
        changes = forecast.quantiles - forecast.now
        if forecast.clear_sky is not None:
            changes = warning.beyond_sun(forecast.quantiles, forecast.now, forecast.clear_sky, site.step_s)
        sizes = (sign * changes)[:, ::sign]
        if forecast.clear_sky is not None:
            chances = np.minimum(chances, 1 - chance_below(sizes, threshold))
        if episode:
            episode.moved_mw = max(
                episode.moved_mw, sign * (forecast.now * forecast.reading.capacity_mw - episode.from_mw)
            )
        if chances.max() >= site.forecast_probability:
            ramp = warning.likely_ramp(sizes, chances, threshold, site.forecast_probability)
            alerts += _warn(site, episodes, direction, ramp, forecast)
        elif episode and _is_over(site, episode, time_s, chances.max()):
            alerts.append(_resolution(episodes.pop(direction), forecast.reading, threshold, chances.max()))
    return alerts


def _warn(
    site: Site,
    episodes: dict[Direction, ForecastWarning],
    direction: Direction,
    ramp: warning.LikelyRamp,
    forecast: RampForecast,
) -> list[Alert]:
    """Start an episode, or update it. Only a rise in severity is published again."""
    reading = forecast.reading
    alert = _alert(site, direction, ramp, forecast.reading)
    end_s = reading.time_s + ramp.end_lead * site.step_s
    if (episode := episodes.get(direction)) is None:
        episodes[direction] = ForecastWarning(alert, forecast.now * reading.capacity_mw, 0.0, reading.time_s, end_s)
        return [alert]
    episode.last_likely_s = reading.time_s
    episode.expected_by_s = end_s
    if (episode.alert.severity, alert.severity) != ("warning", "critical"):
        return []
    episode.alert = structs.replace(alert, id=episode.alert.id, start=episode.alert.start)
    return [episode.alert]


def _alert(site: Site, direction: Direction, ramp: warning.LikelyRamp, reading: CheckedReading) -> Alert:
    now, start, end = (to_datetime(reading.time_s + lead * site.step_s) for lead in (0, ramp.start_lead, ramp.end_lead))
    size_mw = ramp.size * reading.capacity_mw
    threshold_mw = _threshold(site, direction) * reading.capacity_mw
    chance = _percent(min(ramp.probability, 0.99))
    verb = "gaining" if direction == "up" else "losing"
    period = f"{start.astimezone(site.zone):%H:%M} and {end.astimezone(site.zone):%H:%M %Z}"
    return Alert(
        id=content_id(site.name, "forecast", direction, reading.time_s),
        site=site.name,
        kind="forecast",
        state="firing",
        severity="critical" if size_mw > 2 * threshold_mw else "warning",
        direction=direction,
        time=now,
        start=now,
        message=f"{chance} chance of {verb} over {_mw(threshold_mw)}, likely {_mw(size_mw)}, between {period}.",
        change_mw=round(_SIGNS[direction] * size_mw, 3),
        probability=round(ramp.probability, 4),
        likely_start=start,
        likely_end=end,
        duration=format_duration((ramp.end_lead - ramp.start_lead) * site.step_s),
    )


def _is_over(site: Site, episode: ForecastWarning, time_s: int, chance: float) -> bool:
    is_quiet = time_s - episode.last_likely_s >= max(QUIET_S, QUIET_STEPS * site.step_s)
    return is_quiet and (time_s >= episode.expected_by_s or chance < FADED_SHARE * site.forecast_probability)


def _resolution(episode: ForecastWarning, reading: CheckedReading, threshold: float, chance: float) -> Alert:
    move = "rise" if episode.alert.direction == "up" else "fall"
    if episode.moved_mw > threshold * reading.capacity_mw:
        message = f"The forecast {move} came: {_mw(episode.moved_mw)}."
    else:
        message = f"The forecast {move} has not come, and its chance is now {_percent(chance)}."
    return structs.replace(episode.alert, state="resolved", time=to_datetime(reading.time_s), message=message)


def _mw(power_mw: float) -> str:
    return f"{power_mw:,.0f} MW" if power_mw >= 10 else f"{power_mw:.2g} MW"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _threshold(site: Site, direction: Direction) -> float:
    return site.up_share if direction == "up" else site.down_share
