"""Carry a model's past errors into the rows that it has not seen.

The errors z are taken as X·δ + a + e: lasting corrections δ on some features X, an AR(1) anomaly a,
and independent noise e. All are normal, so the forecast is a conditional normal. The anomaly's size
and memory, and the noise, are fitted by marginal likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize
from scipy.special import expit


class Errors(NamedTuple):
    z: np.ndarray  # NaN where nothing was observed
    features: np.ndarray  # scaled so that each δ is a standard normal beforehand
    noise: np.ndarray  # a known part of each row's variance
    gaps: np.ndarray  # from each row to the next, in typical rows


def _condition(
    errors: Errors, settings: np.ndarray, horizon: int
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Twice the negative log marginal likelihood, the last rows' means and variances, and δ."""
    memory, size, extra = 0.995 * expit(settings[0]), np.exp(settings[1]), np.exp(settings[2])
    known, features = ~np.isnan(errors.z), errors.features
    weights = known / (errors.noise + extra)
    z = np.nan_to_num(errors.z)

    # An AR(1) process has a tridiagonal precision, so the cost is linear in the rows.
    rho = memory**errors.gaps
    fresh = 1 / (size * (1 - rho**2))
    diagonal = np.append(1 / size, fresh) + np.append(rho**2 * fresh, 0.0)
    factor = cholesky_banded(np.stack([np.append(0.0, -rho * fresh), diagonal + weights]))
    columns = np.column_stack([z, features])
    smoothed = cho_solve_banded((factor, False), weights[:, None] * columns)
    products = columns.T @ (weights[:, None] * (columns - smoothed))
    precision = np.eye(len(products) - 1) + products[1:, 1:]
    shift = np.linalg.solve(precision, products[1:, 0])
    volume = 2 * np.log(factor[1]).sum() - np.log(fresh).sum() + np.log(size)
    volume += np.linalg.slogdet(precision)[1] - np.log(weights[known]).sum()
    loss = products[0, 0] - products[0, 1:] @ shift + volume

    last = np.arange(len(z) - horizon, len(z))
    rest = features[last] - smoothed[last, 1:]
    mean = smoothed[last, 0] + rest @ shift
    own = cho_solve_banded((factor, False), 1.0 * (np.arange(len(z))[:, None] == last[None, :]))
    variance = np.diag(own[last]) + np.sum(rest * np.linalg.solve(precision, rest.T).T, axis=1)
    return float(loss), mean, variance + extra, shift


def project(errors: Errors, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and variance of z in the last `horizon` rows, without their known noise, and δ."""
    known = ~np.isnan(errors.z)
    scale = np.log(
        np.average(errors.z[known] ** 2, weights=1 / (errors.noise[known] + 0.1)) + 1e-12
    )
    best = minimize(
        lambda settings: _condition(errors, settings, 1)[0],
        np.array([0.5, scale, scale - 2]),
        method="Nelder-Mead",
        bounds=[(-5, 6), (scale - 9, scale + 4), (scale - 9, scale + 2)],
        options={"xatol": 0.01, "fatol": 0.001},
    )
    return _condition(errors, best.x, horizon)[1:]
