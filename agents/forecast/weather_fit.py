"""Whether a site's forecast weather still fits its power. While it does not, it is left out, and an alert says why."""

import numpy as np
from msgspec import Struct, field, structs

from rampwatch.agents.forecast.site_history import SiteHistory
from rampwatch.agents.site import Site
from rampwatch.models.forecast import weather_check
from rampwatch.models.forecast.history import NOW
from rampwatch.models.forecast.model import Model
from rampwatch.models.forecast.weather_check import WeatherCheck, weather_columns
from rampwatch.streams.messages.alerts import Alert, content_id
from rampwatch.streams.times import DAY_S, HOUR_S, to_datetime

REASON = "weather_misfit"
# Weather that has not fitted for this long has changed for good, and is learnt anew. Wind in a wrong unit never
# is, since what is known of turbines holds in m/s.
RELEARN_AFTER_S = 30 * DAY_S


class WeatherFit(Struct, omit_defaults=True):
    check: WeatherCheck = field(default_factory=WeatherCheck)
    # True from when the old weather is forgotten until a new model has been fitted.
    must_relearn: bool = False
    # The `data` alert, while it is firing.
    alert: Alert | None = None

    def judge(self, site: Site, history: SiteHistory, model: Model, time_s: int) -> None:
        """Weigh the newest reading against its weather."""
        if not model.inputs.driver:
            return
        names = history.buffer.names
        step = time_s // site.step_s
        steps_back = HOUR_S // site.step_s + 2
        rows = history.buffer.read(step - steps_back, steps_back + 1 + weather_check.LOOK_AHEAD_STEPS)
        evidence = weather_check.evidence(model, rows, names, site.step_s)[steps_back]
        if not np.isnan(evidence[0]):
            self.check.add(step, evidence.tolist())
        is_lasting = self.check.is_misfit and (step - self.check.first_step) * site.step_s > RELEARN_AFTER_S
        if is_lasting and not self.must_relearn and self.check.unit is None:
            history.forget(weather_columns(names), self.check.first_step)
            self.must_relearn = True

    def leave_out(self, site: Site, model: Model, rows: np.ndarray, names: list[str], time_s: int) -> str | None:
        """Empty the weather that does not fit in a forecast's window. While there is a misfit, say why."""
        if not model.inputs.driver:
            return None
        first_step = time_s // site.step_s - NOW
        first = max(self.check.first_step - first_step, 0)
        if self.check.is_misfit:
            rows[first:, weather_columns(names)] = np.nan
            cause = f"It looks like {self.check.unit}; send m/s." if self.check.unit else "Check its feed and unit."
            return f"{model.inputs.driver} does not fit the site's power, so forecasts do without the weather. {cause}"
        if self.check.last_step >= first_step:
            rows[first : self.check.last_step - first_step + 1, weather_columns(names)] = np.nan
        if wrong := weather_check.first_implausible_row(model, rows, names, site.step_s, NOW):
            rows[wrong:, weather_columns(names)] = np.nan
        return None

    def start_afresh(self) -> None:
        self.check = WeatherCheck()
        self.must_relearn = False

    def alerts(self, site: Site, note: str | None, time_s: int) -> list[Alert]:
        """The alert's start or end, given the note of the forecast at this time."""
        if (note is None) == (self.alert is None):
            return []
        time = to_datetime(time_s)
        if self.alert:
            resolved = structs.replace(self.alert, state="resolved", time=time, message="The weather is in use again.")
            self.alert = None
            return [resolved]
        alert_id = content_id(site.name, REASON, time_s)
        self.alert = Alert(
            alert_id, site.name, "data", "firing", "warning", None, time, time, note or "", reason=REASON
        )
        return [self.alert]
