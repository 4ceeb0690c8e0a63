"""One site or group: its power, ramps, forecasts and set-points."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models.common import BigValueTextMode

from config.grafana.generate import panels
from config.grafana.generate.panels import graph, number

_SITE = '{site="$site"}'
_POWER = f"max(rampwatch_power_watts{_SITE})"


def site_dashboard() -> Dashboard:
    origin = number(
        "Forecast from",
        "mgmn is the network; anything else is a fallback.",
        f"max by (origin) (rampwatch_forecast_origin{_SITE})",
    )
    shown = [
        number("Power", "Empty while the feed is silent or faulty.", _POWER, "watt", 1),
        number(
            "RIF",
            "Empty until there have been 30 ramps in this direction at this time of day.",
            f"max(rampwatch_ramp_intensity_ratio{_SITE})",
            decimals=2,
            thresholds=panels.RIF_THRESHOLDS,
        ),
        number(
            "Chance of a ramp",
            "The higher of up and down.",
            f"max(rampwatch_ramp_probability_ratio{_SITE})",
            "percentunit",
            thresholds=panels.CHANCE_THRESHOLDS,
        ),
        number(
            "Age of the newest reading",
            "By the reading's own time, so old data that is being streamed shows as old.",
            f"time() - max(rampwatch_last_reading_timestamp_seconds{_SITE})",
            "s",
        ),
        origin.text_mode(BigValueTextMode.NAME).display_name("${__field.labels.origin}").span(8),
        panels.power_and_forecast("site", _POWER),
        panels.alerts_firing(_SITE),
        graph(
            "Ramp and reserve",
            "The change that ends at the newest reading, and the reserve for the next step.",
            {
                "Ramp over {{interval}}": f"max by (interval) (rampwatch_ramp_watts{_SITE})",
                "Reserve up": 'max(rampwatch_reserve_watts{site="$site", direction="up"})',
                "Reserve down": '-max(rampwatch_reserve_watts{site="$site", direction="down"})',
            },
            "watt",
        ),
        graph(
            "RIF by interval",
            "The dashed lines are the default thresholds.",
            {"{{interval}}": f"max by (interval) (rampwatch_ramp_intensity_ratio{_SITE})"},
            thresholds=panels.RIF_THRESHOLDS,
        ),
        graph(
            "Chance of a ramp",
            "That power passes the threshold within the horizon.",
            {"{{direction}} ramp": f"max by (direction) (rampwatch_ramp_probability_ratio{_SITE})"},
            "percentunit",
        ),
        graph(
            "Set-points",
            "The export band, the wind limit and each unit's output; a store is positive when it discharges.",
            {"{{unit}}": f"max by (unit) (rampwatch_setpoint_watts{_SITE})"},
            "watt",
        ),
        graph(
            "Stored energy",
            "Only for a site whose plant has a store.",
            {"{{unit}}": f"max by (unit) (rampwatch_storage_energy_joules{_SITE}) / 3600"},
            "watth",
        ),
        graph(
            "Forecast quality",
            "Skill above 0 beats persistence. The 90 % band should cover about 90 %.",
            {
                "Skill": f"max(rampwatch_forecast_skill_ratio{_SITE})",
                "Coverage": f"max(rampwatch_forecast_coverage_ratio{_SITE})",
            },
            "percentunit",
        ),
    ]
    return panels.new_dashboard("Site", shown, panels.site_menu("site", "rampwatch_readings_total"))
