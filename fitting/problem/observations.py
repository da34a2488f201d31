"""Observations: each has its own times, what it reads from a run, and its likelihood.

Their arrays are padded with rows that are not `known`, so that similar series share compiled code.
"""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Trajectory

from .likelihoods import Likelihood, Values


class Observations(eqx.Module):
    """Rows `y` that share a likelihood."""

    y: Any
    known: Any
    weight: Any  # of their log-likelihood: below 1 if they are not as independent as it assumes
    likelihood: Likelihood

    @abc.abstractmethod
    def times(self) -> np.ndarray:
        """The times at which the run must stop."""

    def flows(self) -> tuple[str, ...]:
        """The flows that the run must add up."""
        return ()

    @abc.abstractmethod
    def expected(self, path: Trajectory, values: Values) -> Array:
        """The mean of each row."""

    def log_likelihood(self, expected: Array, values: Values) -> Array:
        terms = self.likelihood.log_probability(self.y, expected, values)
        return jnp.sum(jnp.where(self.known, terms, 0.0))

    def precision(self, expected: Array, values: Values) -> Array:
        """How much each row says about its mean: its weight in the Fisher information."""
        return self.known * self.likelihood.precision(self.y, expected, values)
