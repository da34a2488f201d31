"""A user's own log density, as a likelihood.

Nothing is known of it but its value ℓ, so its derivatives in the expected value μ give the rest:
the score s = ∂ℓ/∂log μ, and the information I = −∂s/∂log μ. In an exponential family, such as the
normal, Poisson, gamma or negative binomial, the score is linear in the observation y. The mean is
then the y at which it is 0, and the variance is I / (∂s/∂y)² there. For other densities these are
approximations, which serve only for the predictive band. A residual is s / √I, with I at the mean,
which in an exponential family is Pearson's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import InputError
from seasonal.internal import Layout, Namespace, Signature, Trace, parameter_layout, trace

from .likelihoods import Likelihood, Values

_ROW = Layout("argument", ("observed", "expected"), ((), ()))
_LEAST_INFORMATION = 1e-12
_STEPS = 12


@dataclass(frozen=True)
class _OfRow:
    """The user's function, with the arguments that `trace` gives."""

    function: Callable[..., Any]

    def __call__(self, row: Namespace, p: Namespace) -> Any:
        return self.function(row.observed, row.expected, p)


def _one_number(result: Any) -> tuple[Array, None]:
    if result is None or jnp.size(result) != 1:
        raise InputError("A likelihood must return one number for each observation.")
    return jnp.reshape(result, ()), None


class UserDensity(Likelihood):
    """It is traced once, as a model's functions are, and keeps what it closed over then."""

    program: Trace = eqx.field(static=True)
    constants: tuple[Any, ...]
    of_counts: bool = eqx.field(static=True)  # if so, it may be defined for whole numbers alone

    whole_numbers: ClassVar = False

    @classmethod
    def of(
        cls, function: Callable[..., Any], params: Mapping[str, Any], y: np.ndarray
    ) -> "UserDensity":
        """For the observations `y`."""
        signature = Signature(False, (_ROW, parameter_layout(params)))
        try:
            return cls(
                *trace(_OfRow(function), _one_number, signature), of_counts=not np.any(y % 1)
            )
        except TypeError as error:
            raise InputError(
                f"The likelihood could not be called as f(observed, expected, p): {error}"
            ) from error

    @property
    def reads(self) -> tuple[str, ...]:
        return self.program.needs[-1].present.names

    def __call__(self, y: Any, mean: Any, values: Values) -> Array:
        """For one row."""
        row, p = {"observed": y, "expected": mean}, Namespace("parameter", values)
        return self.program(self.constants, jnp.zeros(()), Namespace("argument", row), p)

    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        return jnp.vectorize(lambda y, mean: self(y, mean, values))(*jnp.broadcast_arrays(y, mean))

    def _derivatives(self, y: Any, mean: Any, values: Values) -> tuple[Array, Array]:
        """Each row's score and information."""
        score = jax.grad(lambda log_mean, y: self(y, jnp.exp(log_mean), values))
        scores, slopes = jax.vmap(jax.value_and_grad(score))(jnp.log(mean), y)
        return scores, -slopes

    def precision(self, y: Any, mean: Any, values: Values) -> Array:
        return jnp.maximum(self._derivatives(y, mean, values)[1], _LEAST_INFORMATION) / mean**2

    def _at_mean(self, mean: Any, values: Values) -> list[np.ndarray]:
        """The mean, the variance and the information there."""
        own = {name: np.asarray(values[name]) for name in self.reads}
        return [np.asarray(x).reshape(mean.shape) for x in _moments(self, np.ravel(mean), own)]

    def centre(self, mean: np.ndarray, values: Values) -> np.ndarray:
        return self._at_mean(mean, values)[0]

    def variance(self, mean: Any, values: Values) -> np.ndarray:
        return self._at_mean(mean, values)[1]

    def residuals(self, y: Any, mean: Any, values: Values) -> np.ndarray:
        own = {name: np.asarray(values[name]) for name in self.reads}
        return (
            np.asarray(_derivatives(self, y, mean, own)[0]) / self._at_mean(mean, values)[2] ** 0.5
        )

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        """From the gamma distribution of the same mean and variance."""
        centre, variance, _ = self._at_mean(mean, values)
        return rng.gamma(centre**2 / variance, variance / centre)


_derivatives = jax.jit(UserDensity._derivatives)


@jax.jit
def _moments(density: UserDensity, mean: Array, values: Values) -> tuple[Array, ...]:
    """By the secant method in y. A density of counts is asked only about whole numbers."""

    def step(_: Any, moments: tuple[Array, ...]) -> tuple[Array, ...]:
        centre = moments[0]
        y = jnp.maximum(jnp.floor(centre), 1.0) if density.of_counts else centre
        gap = 1.0 if density.of_counts else 1e-4 * centre
        (score, low), (beyond, high) = (density._derivatives(y + k, mean, values) for k in (0, gap))
        slope = (beyond - score) / gap
        root = jnp.clip(y - score / slope, centre / 4, 4 * centre)
        information = jnp.maximum(low + (root - y) * (high - low) / gap, _LEAST_INFORMATION)
        return root, information / slope**2, information

    return jax.lax.fori_loop(0, _STEPS, step, (mean, mean, mean))
