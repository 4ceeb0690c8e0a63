"""`forecast` alerts: one episode for each likely ramp, published when it starts, turns critical and ends.

An episode is judged from the level at which it began. Each new forecast starts from a level that has already moved,
so by itself it would call the ramp off just as it comes.
"""

from math import isnan

import numpy as np
from msgspec import Struct, structs

from rampwatch.agents.forecast.request import ForecastRequest
from rampwatch.agents.site import Site
from rampwatch.models.forecast import warning
from rampwatch.models.forecast.distribution import MEDIAN, chance_below
from rampwatch.models.ramps import sun
from rampwatch.streams.messages.alerts import Alert, Direction, content_id
from rampwatch.streams.messages.readings import CheckedReading
from rampwatch.streams.times import MINUTE_S, format_duration, to_datetime

# A ramp that has come is over when power has gone no further for this long.
QUIET_S = 30 * MINUTE_S
# One that has not come is called off when it has been unlikely for as long and for this many steps, and either its
# time has passed or its chance has fallen below this share of the chance that raises an alert.
QUIET_STEPS = 2
FADED_SHARE = 0.5
# A critical ramp is this many thresholds, and larger than 99 % of the site's recent changes.
CRITICAL_THRESHOLDS = 2
# The fallback's spread is the same whatever is coming, so at the default chance it would warn all the time.
FALLBACK_LIKELY = 0.5

_SIGNS: dict[Direction, int] = {"up": 1, "down": -1}


class ForecastWarning(Struct):
    """A warning that is out."""

    alert: Alert
    # The level that the ramp starts from, and the furthest that power has since moved the way it said.
    from_mw: float
    moved_mw: float
    last_likely_s: int
    expected_by_s: int
    # When power was at `from_mw`, and a solar site's clear sky then; and when it last went further than before.
    from_s: int = 0
    from_clear: float | None = None
    last_moved_s: int = 0


class RampForecast(Struct):
    """What one forecast says of ramps, in shares of capacity."""

    reading: CheckedReading
    now: float
    # (lead, quantile), and (up or down, lead).
    quantiles: np.ndarray
    chances: np.ndarray
    # The fallback's quantiles, which show how far the site ordinarily moves.
    ordinary: np.ndarray
    # The chance from which a ramp is warned of.
    likely: float
    # From now to the last lead; for solar sites only.
    clear_sky: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        request: ForecastRequest,
        quantiles: np.ndarray,
        chances: np.ndarray,
        ordinary: np.ndarray,
        is_fallback: bool,
    ) -> "RampForecast":
        site = request.site
        if request.outage_limits is not None:
            # Only what happens below the planned limits at both ends is a ramp.
            limits = np.minimum(request.outage_limits[1:, None], request.outage_limits[0])
            quantiles = request.now + np.minimum(quantiles, limits) - np.minimum(request.now, limits)
            chances = warning.ramp_chances(quantiles, request.now, site.up_share, site.down_share, request.bounds)
        clear_sky = request.usual if site.kind == "solar" else None
        likely = site.warning_probability
        if is_fallback and site.forecast_probability is None and "miss_cost" not in site.model_fields_set:
            likely = FALLBACK_LIKELY
        return cls(request.reading, request.now, quantiles, chances, ordinary, likely, clear_sky)

    @property
    def clear_now(self) -> float | None:
        return None if self.clear_sky is None or isnan(self.clear_sky[0]) else float(self.clear_sky[0])


def update_warnings(site: Site, episodes: dict[Direction, ForecastWarning], forecast: RampForecast) -> list[Alert]:
    """Bring the episodes up to date with a forecast, and give the records to publish."""
    alerts = []
    for direction, highest_chance in zip(_SIGNS, forecast.chances.max(axis=1).tolist(), strict=True):
        ramp = _likely_ramp(site, direction, forecast) if highest_chance >= forecast.likely else None
        if (episode := episodes.get(direction)) and (message := _follow(site, direction, episode, forecast, ramp)):
            alerts.append(_resolution(site, direction, episodes.pop(direction), forecast.reading, message))
        if ramp:
            alerts += _warn(site, episodes, direction, ramp, forecast)
    return alerts


def _likely_ramp(site: Site, direction: Direction, forecast: RampForecast) -> warning.LikelyRamp | None:
    """The ramp from the present level, if its chance is enough to warn of it."""
    sign = _SIGNS[direction]
    threshold = _threshold(site, direction)
    chances = forecast.chances[int(sign < 0)]
    if forecast.clear_sky is None:
        sizes = (sign * (forecast.quantiles - forecast.now))[:, ::sign]
    else:
        sizes = (sign * warning.beyond_sun(forecast.quantiles, forecast.now, forecast.clear_sky, site.step_s))[
            :, ::sign
        ]
        chances = np.minimum(chances, 1 - chance_below(sizes, threshold))
    if chances.max() < forecast.likely:
        return None
    return warning.likely_ramp(sizes, chances, threshold, forecast.likely)


def _follow(
    site: Site, direction: Direction, episode: ForecastWarning, forecast: RampForecast, ramp: warning.LikelyRamp | None
) -> str | None:
    """Note how far power has moved. If the episode is over, give its last message."""
    time_s = forecast.reading.time_s
    move = "rise" if direction == "up" else "fall"
    _track(site, direction, episode, forecast)
    if _has_come(site, direction, episode, forecast.reading):
        has_stopped = time_s - episode.last_moved_s >= max(QUIET_S, site.step_s)
        return f"The forecast {move} came: {_mw(episode.moved_mw)}." if has_stopped else None
    if ramp:
        return None
    chance = _chance_from_start(site, direction, episode, forecast)
    if chance >= forecast.likely:
        episode.last_likely_s = time_s
    is_quiet = time_s - episode.last_likely_s >= max(QUIET_S, QUIET_STEPS * site.step_s)
    if is_quiet and (time_s >= episode.expected_by_s or chance < FADED_SHARE * forecast.likely):
        return f"The forecast {move} has not come, and its chance is now {_percent(chance)}."
    return None


def _track(site: Site, direction: Direction, episode: ForecastWarning, forecast: RampForecast) -> None:
    reading = forecast.reading
    start = episode.from_mw / reading.capacity_mw
    change = forecast.now - start
    if forecast.clear_sky is not None:
        elapsed_s = reading.time_s - episode.from_s
        by_clouds = sun.cloud_change(start, forecast.now, episode.from_clear, forecast.clear_now, elapsed_s)
        change = sun.beyond_sun(change, by_clouds)
    moved_mw = _SIGNS[direction] * change * reading.capacity_mw
    if moved_mw > episode.moved_mw:
        episode.moved_mw = moved_mw
        episode.last_moved_s = reading.time_s
    elif moved_mw <= 0 and not _has_come(site, direction, episode, reading):
        # Power has first gone the other way, so the ramp will start from here.
        _start_from(episode, forecast)


def _start_from(episode: ForecastWarning, forecast: RampForecast) -> None:
    episode.from_mw = forecast.now * forecast.reading.capacity_mw
    episode.from_s = forecast.reading.time_s
    episode.from_clear = forecast.clear_now
    episode.moved_mw = 0.0


def _has_come(site: Site, direction: Direction, episode: ForecastWarning, reading: CheckedReading) -> bool:
    return episode.moved_mw > _threshold(site, direction) * reading.capacity_mw


def _chance_from_start(site: Site, direction: Direction, episode: ForecastWarning, forecast: RampForecast) -> float:
    """The chance that power will pass the threshold from the episode's level, at most half a horizon late."""
    sign = _SIGNS[direction]
    start = episode.from_mw / forecast.reading.capacity_mw
    leads = (episode.expected_by_s - forecast.reading.time_s) // site.step_s + (site.horizon_steps + 1) // 2
    if leads < 1:
        return 0.0
    changes = forecast.quantiles[:leads] - start
    if forecast.clear_sky is not None:
        clear_sky = np.array([episode.from_clear, *forecast.clear_sky[1:]], float)
        changes = warning.beyond_sun(forecast.quantiles[:leads], start, clear_sky, site.step_s)
    return 1 - float(chance_below((sign * changes)[:, ::sign], _threshold(site, direction)).min())


def _warn(
    site: Site,
    episodes: dict[Direction, ForecastWarning],
    direction: Direction,
    ramp: warning.LikelyRamp,
    forecast: RampForecast,
) -> list[Alert]:
    """Start an episode, or update it. Only a rise in severity is published again."""
    reading = forecast.reading
    end_s = reading.time_s + ramp.end_lead * site.step_s
    is_critical = _is_critical(site, direction, ramp, forecast)
    if (episode := episodes.get(direction)) is None:
        alert = _alert(site, direction, ramp, reading, is_critical)
        episodes[direction] = ForecastWarning(alert, 0.0, 0.0, reading.time_s, end_s)
        _start_from(episodes[direction], forecast)
        return [alert]
    episode.last_likely_s = reading.time_s
    episode.expected_by_s = end_s
    if episode.alert.severity == "critical" or not is_critical:
        return []
    alert = _alert(site, direction, ramp, reading, is_critical)
    episode.alert = structs.replace(alert, id=episode.alert.id, start=episode.alert.start)
    return [episode.alert]


def _is_critical(site: Site, direction: Direction, ramp: warning.LikelyRamp, forecast: RampForecast) -> bool:
    """Whether even the median is a large ramp, and one that this site seldom has."""
    sign = _SIGNS[direction]
    median = float(forecast.quantiles[ramp.end_lead - 1, MEDIAN])
    rare = float(forecast.ordinary[ramp.end_lead - 1, ::-sign][0])
    is_large = min(ramp.size, sign * (median - forecast.now)) > CRITICAL_THRESHOLDS * _threshold(site, direction)
    return is_large and sign * (median - rare) > 0


def _alert(
    site: Site, direction: Direction, ramp: warning.LikelyRamp, reading: CheckedReading, is_critical: bool
) -> Alert:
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
        severity="critical" if is_critical else "warning",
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


def _resolution(
    site: Site, direction: Direction, episode: ForecastWarning, reading: CheckedReading, message: str
) -> Alert:
    alert = structs.replace(episode.alert, state="resolved", time=to_datetime(reading.time_s), message=message)
    if _has_come(site, direction, episode, reading):
        alert.change_mw = round(_SIGNS[direction] * episode.moved_mw, 3)
    return alert


def _mw(power_mw: float) -> str:
    return f"{power_mw:,.0f} MW" if power_mw >= 10 else f"{power_mw:.2g} MW"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _threshold(site: Site, direction: Direction) -> float:
    return site.up_share if direction == "up" else site.down_share
