"""The continuous wavelet transform and its shuffled surrogates (Haridoss, Mason and Baidya Roy, equation 1)."""

from functools import cache

import numpy as np

from rampwatch.models.errors import UnusableDataError

# The first member of each of the paper's six families, by its name in PyWavelets.
WAVELETS = ("haar", "sym2", "coif1", "gaus1", "mexh", "morl")
_OTHER_NAMES = {
    "db1": "haar", "daubechies": "haar", "sym": "sym2", "symlet": "sym2", "coif": "coif1", "coiflet": "coif1",
    "dog1": "gaus1", "gaussian": "gaus1", "mexicanhat": "mexh", "morlet": "morl",
}  # fmt: skip
# The others are blind to a straight slope. They answer to the bends at a ramp's ends, with either sign.
TELL_DIRECTION = ("haar", "gaus1")

SHUFFLES = 100
# The paper's discrimination level: the share of the shuffled coefficients in each tail.
DISCRIMINATION = 0.2
SURROGATE_STEPS = 128


def wavelet_named(name: str) -> str:
    plain = "".join(filter(str.isalnum, name.lower()))
    if plain not in WAVELETS and plain not in _OTHER_NAMES:
        raise UnusableDataError(f"wavelet {name!r} is not known; choose from {', '.join(WAVELETS)}")
    return _OTHER_NAMES.get(plain, plain)


@cache
def kernels(wavelet: str, largest_scale: int) -> np.ndarray:
    """A row for each scale from 2 up: its product with a window of readings is the coefficient at the window's middle.

    At scale `a` the wavelet is `a` steps wide and normed by 1/a. `pywt.cwt` refuses the discrete wavelets, so each
    weight is the wavelet's own integral over that step.
    """
    import pywt

    psi = pywt.DiscreteContinuousWavelet(wavelet).wavefun(level=12)[-2]
    # The continuous wavelets never quite reach zero; their width is that of all but the faint tails.
    alive = np.flatnonzero(np.abs(psi) > 0.01 * np.abs(psi).max())
    psi = psi[alive[0] : alive[-1] + 1]
    integral = np.append(0, np.cumsum(psi - psi.mean())) / len(psi) / np.abs(psi).max()
    half = (largest_scale + 1) // 2
    edges = np.arange(-half, half + 1) / np.arange(2, largest_scale + 1)[:, None]
    # PyWavelets' Haar and Gaussian start high and end low; turned over, a rise is positive.
    return -np.diff(np.interp(edges, np.linspace(-0.5, 0.5, len(integral)), integral))


def surrogate_thresholds(
    weights: np.ndarray, shares: np.ndarray, counts: np.ndarray, discrimination: float = DISCRIMINATION
) -> np.ndarray:
    """For each scale, the coefficient that shuffled copies of a series pass with that share on either side.

    Shuffling leaves nothing of a series but how often each level occurs, so `counts` of `shares` stand for it.
    """
    length = max(SURROGATE_STEPS, weights.shape[1]) * 2
    series = shares[np.searchsorted(np.cumsum(counts), (np.arange(length) + 0.5) / length * counts.sum())]
    copies = np.random.default_rng(0).permuted(np.tile(series, (SHUFFLES, 1)), axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(copies, weights.shape[1], axis=1)
    # Neighbouring windows say nearly the same, so some 60 from each copy will do.
    windows = windows[:, :: length // 64].reshape(-1, weights.shape[1])
    return np.quantile(np.abs(weights @ windows.T), 1 - 2 * discrimination, axis=1)
