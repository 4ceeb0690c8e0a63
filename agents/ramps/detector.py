"""The detector that a site's settings ask for. The live monitor and `detect` both get theirs here."""

from rampwatch.agents.site import Site
from rampwatch.models.errors import UnusableDataError
from rampwatch.models.ramps.detect.events import Detector, Threshold
from rampwatch.models.ramps.detect.presets import Preset, preset_named
from rampwatch.models.ramps.detect.transform import wavelet_named
from rampwatch.models.ramps.detect.wavelet import WaveletDetector
from rampwatch.models.ramps.detect.window import WindowDetector
from rampwatch.streams.times import HOUR_S, format_duration

# The paper's largest scale, 24 steps of 5 minutes. Coarse data still gets a few scales.
WAVELET_WINDOW_S = 2 * HOUR_S
MIN_WAVELET_STEPS = 8
MAX_WAVELET_STEPS = 288


def detector_for(site: Site) -> Detector:
    """A threshold or window that the site sets itself wins over its preset's."""
    wavelet = wavelet_named(site.wavelet)
    solar = site.kind == "solar"
    preset = None if site.preset is None else preset_named(site.preset)
    method = site.detector or (preset.method if preset else "endpoint")
    steps = _window_steps(site, preset, method)
    up, down = _thresholds(site, preset, steps * site.step_s if method == "rate" else None)
    if method != "wavelet":
        return WindowDetector(site.step_s, up, down, solar, steps, ends_only=method != "range")
    if not 2 <= steps <= MAX_WAVELET_STEPS:
        raise UnusableDataError(f"a wavelet's window must be 2 to {MAX_WAVELET_STEPS} steps, not {steps}; set window")
    if not (any(up) and any(down)):
        raise UnusableDataError(f"preset {site.preset} has no fixed threshold for a wavelet to use; set threshold")
    return WaveletDetector(site.step_s, up, down, solar, wavelet, steps, site.discrimination)


def _window_steps(site: Site, preset: Preset | None, method: str) -> int:
    if "window_s" in site.model_fields_set:
        window_s = site.window_s
    elif preset:
        window_s = preset.window_s
    elif method == "wavelet":
        return max(MIN_WAVELET_STEPS, WAVELET_WINDOW_S // site.step_s)
    else:
        return site.window_steps
    if window_s < site.step_s:
        window = format_duration(window_s)
        step = format_duration(site.step_s)
        raise UnusableDataError(f"a window of {window} is shorter than the step of {step}; set a longer window")
    return round(window_s / site.step_s)


def _thresholds(site: Site, preset: Preset | None, rate_over_s: int | None) -> list[Threshold]:
    """Up and down, as changes over the window. For `rate` a site's own are per hour, and a preset's per its window."""
    thresholds = []
    for side, own_share in enumerate((site.threshold_up, site.threshold_down)):
        if preset and own_share is None and "threshold" not in site.model_fields_set:
            threshold = (preset.up, preset.down)[side]
            per_s = preset.window_s
        else:
            threshold = Threshold(own_share or site.threshold)
            per_s = HOUR_S
        stretch = rate_over_s / per_s if rate_over_s else 1
        thresholds.append(Threshold(threshold.share * stretch, threshold.mw * stretch))
    return thresholds
