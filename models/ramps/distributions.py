"""Distributions fitted to ramps, ranked by the Kolmogorov-Smirnov, Anderson-Darling and chi-squared tests."""

from typing import Any

import numpy as np
from scipy import stats

from rampwatch.models.errors import UnusableDataError

# The paper's "error distribution" is the generalised normal: Laplace at beta = 1, and normal at beta = 2.
FAMILIES = {
    "laplace": stats.laplace,
    "error": stats.gennorm,
    "student-t": stats.t,
    "logistic": stats.logistic,
    "hyperbolic-secant": stats.hypsecant,
    "cauchy": stats.cauchy,
    "normal": stats.norm,
}
TESTS = ("ks", "ad", "chi2")
MIN_RAMPS = 50
MIN_SIZES = 10
# A search for the likeliest parameters sees this many evenly spaced quantiles, which keeps ten years as quick as one.
SEARCH_QUANTILES = 4000
_CLOSED_FORM = ("laplace", "normal")


def ranked_fits(changes_mw: np.ndarray) -> list[dict[str, Any]]:
    """Each family's maximum-likelihood fit and its three statistics, best first by the mean of their ranks."""
    if len(changes_mw) < MIN_RAMPS:
        raise UnusableDataError(f"a fit needs {MIN_RAMPS} ramps, and there are {len(changes_mw)}")
    ordered_mw = np.sort(changes_mw)
    if np.count_nonzero(np.diff(ordered_mw) > 1e-9 * np.abs(ordered_mw).max()) + 1 < MIN_SIZES:
        raise UnusableDataError(f"a fit needs ramps of at least {MIN_SIZES} different sizes")
    fits = []
    with np.errstate(all="ignore"):
        for name, family in FAMILIES.items():
            parameters = _fit(name, ordered_mw)
            fits.append({"name": name, "parameters": parameters, **goodness(ordered_mw, family(**parameters))})
    fits = [fit for fit in fits if np.isfinite([fit[test] for test in TESTS]).all()]
    for test in TESTS:
        for fit, rank in zip(fits, stats.rankdata([fit[test] for fit in fits], "min"), strict=True):
            fit[f"{test}_rank"] = int(rank)
    return sorted(fits, key=lambda fit: (sum(fit[f"{test}_rank"] for test in TESTS), fit["ad"]))


def goodness(ordered_mw: np.ndarray, distribution: Any) -> dict[str, Any]:
    """The three statistics, lower being better, and whether Kolmogorov-Smirnov rejects the fit at 5 %."""
    n = len(ordered_mw)
    # A normal's far tail rounds to zero, and its logarithm must stay finite.
    below, above = (np.maximum(tail(ordered_mw), 1e-300) for tail in (distribution.cdf, distribution.sf))
    places = np.arange(1, n + 1)
    ks = float(max((places / n - below).max(), (below - (places - 1) / n).max()))
    ad = -n - np.mean((2 * places - 1) * (np.log(below) + np.log(above[::-1])))
    # Sturges' number of bins, all equally likely under the fit.
    bins = 1 + int(np.log2(n))
    counts = np.diff(np.searchsorted(below, np.arange(1, bins) / bins), prepend=0, append=n)
    chi2 = ((counts - n / bins) ** 2).sum() / (n / bins)
    return {"ks": ks, "ad": float(ad), "chi2": float(chi2), "rejected": bool(ks * n**0.5 > stats.kstwobign.isf(0.05))}


def _fit(name: str, ordered_mw: np.ndarray) -> dict[str, float]:
    family = FAMILIES[name]
    sample_mw = ordered_mw
    if name not in _CLOSED_FORM and len(ordered_mw) > SEARCH_QUANTILES:
        sample_mw = ordered_mw[((np.arange(SEARCH_QUANTILES) + 0.5) / SEARCH_QUANTILES * len(ordered_mw)).astype(int)]
    # The search's tolerances are absolute, so a rooftop and a country are both fitted in their own deviations.
    centre_mw = ordered_mw.mean()
    sigma_mw = ordered_mw.std()
    *shape, location, scale = family.fit((sample_mw - centre_mw) / sigma_mw)
    values = *shape, centre_mw + location * sigma_mw, scale * sigma_mw
    return dict(zip((*(family.shapes or "").split(), "loc", "scale"), map(float, values), strict=True))
