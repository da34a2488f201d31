"""Observation models. `dispersion` is the negative binomial's size k, or least squares' sigma."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp, xlogy

_RESOLUTION = 1e-5  # of the data's size: sigma stays above the solver's error on exact data


def variance(kind: str, mean: Any, dispersion: Any, size: Any) -> Any:
    """μ + μ²/k, μ, or σ². `size` is the typical size of an observation."""
    if kind == "squares":
        return dispersion**2 + (_RESOLUTION * size) ** 2 + 0 * mean
    return mean + mean**2 / dispersion if kind == "negbin" else mean


def log_probability(kind: str, y: Any, mean: Any, dispersion: Any, size: Any) -> Array:
    if kind == "squares":
        spread = variance(kind, mean, dispersion, size)
        return -((y - mean) ** 2 / spread + jnp.log(2 * jnp.pi * spread)) / 2
    if kind == "poisson":
        return xlogy(y, mean) - mean - gammaln(y + 1)
    k = dispersion
    ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
    return ways - k * jnp.log1p(mean / k) + xlogy(y, mean / (mean + k))


def log_at_most(kind: str, limit: Array, largest: int, mean: Array, dispersion: Any) -> Array:
    """log P(count ≤ limit), for censored counts whose limits are at most `largest`."""
    counts = np.arange(largest + 1.0)[:, None]
    terms = log_probability(kind, counts, mean[None], dispersion, 1.0)
    return logsumexp(terms, axis=0, where=counts <= limit[None])


def guess_dispersion(kind: str, y: np.ndarray, mean: np.ndarray) -> float:
    """A moment estimate."""
    if kind == "squares":
        return float(np.sqrt(np.mean((y - mean) ** 2)) + _RESOLUTION * np.abs(y).mean())
    excess = np.sum((y - mean) ** 2 - mean) / np.sum(mean**2)
    return float(np.clip(1 / max(excess, 1e-4), 0.1, 1e4))


def draw(kind: str, rng: np.random.Generator, mean: np.ndarray, dispersion: float) -> np.ndarray:
    if kind == "squares":
        return rng.normal(mean, dispersion)
    if kind == "negbin":
        mean = mean * rng.gamma(dispersion, 1 / dispersion, mean.shape)
    return rng.poisson(np.minimum(mean, 1e15)).astype(float)
