"""A vector autoregression from its correlations, by Yule-Walker (Ekström et al. 2018, equations 5 to 14)."""

from dataclasses import dataclass

import numpy as np

from rampwatch.models.errors import UnusableDataError

SMALLEST_EIGENVALUE = 1e-6
MAX_REPAIRS = 200


@dataclass(frozen=True)
class Var:
    """`z(t) = coefficients @ [z(t - p), ..., z(t - 1)] + u(t)`: the oldest lag comes first, as rows lie in memory."""

    coefficients: np.ndarray
    innovation_covariance: np.ndarray

    @property
    def spectral_radius(self) -> float:
        """The largest root of the companion matrix (equation 12). Below 1 the process is stable."""
        sites, states = self.coefficients.shape
        companion = np.vstack([np.eye(states - sites, states, k=sites), self.coefficients])
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def run(self, innovations: np.ndarray) -> np.ndarray:
        """The process that these innovations (hours by sites) drive, from rest."""
        sites, states = self.coefficients.shape
        values = np.concatenate([np.zeros(states), innovations.ravel()])
        for now in range(states, len(values), sites):
            values[now : now + sites] += self.coefficients @ values[now - states : now]
        return values[states:].reshape(innovations.shape)


def full_var(correlations: np.ndarray) -> Var:
    """The VAR(p) of unit variance that has these symmetric correlation matrices at lags 0 to p."""
    sites = correlations.shape[1]
    joint = block_toeplitz(correlations)
    past = joint[:-sites, :-sites]
    past_with_present = joint[:-sites, -sites:]
    coefficients = np.linalg.solve(past, past_with_present).T
    return Var(coefficients, correlations[0] - coefficients @ past_with_present)


def simplified_var(correlations: np.ndarray) -> Var:
    """No cross terms: each site follows its own past, and only the innovations are correlated."""
    own = full_var(correlations.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None])
    return Var(np.kron(own.coefficients, np.eye(correlations.shape[1])), own.innovation_covariance * correlations[0])


def block_toeplitz(correlations: np.ndarray) -> np.ndarray:
    """The correlation matrix of all sites over p + 1 hours in a row."""
    lags = range(len(correlations))
    return np.block([[correlations[abs(row - column)] for column in lags] for row in lags])


def repair(correlations: np.ndarray) -> np.ndarray:
    """Nearby correlations that a process can really have; the same ones if they already are such.

    It turns negative eigenvalues positive and averages the blocks of each lag, in turn. Clipping once would not do:
    only a matrix that is both positive definite and block Toeplitz is sure to give a stable VAR.
    """
    lags, sites, _ = correlations.shape
    for _ in range(MAX_REPAIRS):
        values, vectors = np.linalg.eigh(block_toeplitz(correlations))
        if values[0] >= SMALLEST_EIGENVALUE:
            deviations = np.sqrt(correlations[0].diagonal())
            return correlations / np.outer(deviations, deviations)
        lifted = (vectors * np.maximum(np.abs(values), 100 * SMALLEST_EIGENVALUE)) @ vectors.T
        blocks = lifted.reshape(lags, sites, lags, sites)
        means = np.stack([blocks.diagonal(lag, axis1=0, axis2=2).mean(axis=-1) for lag in range(lags)])
        correlations = (means + means.transpose(0, 2, 1)) / 2
    raise UnusableDataError("the fitted curves describe no possible wind at these sites; fit more or longer series")
