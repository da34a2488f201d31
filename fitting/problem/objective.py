"""The function that a fit minimises: the priors' penalty, less the log-likelihoods."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal.internal import Method, Status, Structure, dispatch, kernel

from .observations import Observations
from .parameters import NormalPrior
from .run import Run
from .space import Scales

SEARCH, POLISH, VERIFY = 1e-5, 1e-7, 1e-9
"""The solver's relative tolerance while searching, while polishing, and for the final check."""

Each = tuple[Any, ...]
"""One array for each of the observations, with its padding."""


class Parts(NamedTuple):
    """All that compiled code needs. Parts of the same shapes share that code."""

    scales: Scales
    prior: NormalPrior
    observations: tuple[Observations, ...]
    run: Run


class Evaluation(NamedTuple):
    objective: Any
    log_likelihood: Any
    expected: Each


class Derivatives(NamedTuple):
    objective: Any
    gradient: Any
    information: Any  # the data's Fisher information, without the priors
    expected: Each
    jacobians: Each


class Objective:
    """A function of the coordinates x. A failed solve gives NaN, or with `throw` its error."""

    def __init__(self, structure: Structure, parts: Parts) -> None:
        self._structure, self._method = structure, parts.run.method()
        self._parts = jax.device_put(parts)

    def _call(self, compiled: Any, x: Any, rtol: float, throw: bool, persist: bool = True) -> Any:
        arrays = (self._parts, x, np.float64(rtol))
        return dispatch(
            compiled,
            self._structure,
            None,
            *arrays,
            throw=throw,
            method=self._method,
            persist=persist,
        )

    def traced(self, x: Array, rtol: float = POLISH) -> Array:
        """The value alone, as a plain JAX function."""
        return self._call(_evaluate, x, rtol, False).objective

    def evaluate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> Evaluation:
        """Unless it must `persist`, the stiff solver is not tried."""
        value, fit, expected = jax.device_get(self._call(_evaluate, x, rtol, throw, persist))
        return Evaluation(float(value), float(fit), expected)

    def differentiate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False
    ) -> Derivatives:
        return jax.device_get(self._call(_differentiate, x, rtol, throw))


def _expected(
    structure: Structure, method: Method, parts: Parts, x: Array, rtol: Array
) -> tuple[Each, Status]:
    values = parts.scales.values(x)
    path, status = parts.run(structure, method, values, rtol)
    return tuple(rows.expected(path, values) for rows in parts.observations), status


def _log_likelihood(parts: Parts, x: Array, expected: Each) -> Array:
    values, pairs = parts.scales.values(x), zip(parts.observations, expected, strict=True)
    return jnp.asarray(sum(rows.weight * rows.log_likelihood(mean, values) for rows, mean in pairs))


def _total(parts: Parts, x: Array, expected: Each) -> Array:
    return parts.prior.penalty(x) - _log_likelihood(parts, x, expected)


@kernel
def _evaluate(
    structure: Structure, method: Method, _: None, parts: Parts, x: Array, rtol: Array
) -> tuple[Evaluation, Status]:
    expected, status = _expected(structure, method, parts, x, rtol)
    fit = _log_likelihood(parts, x, expected)
    return Evaluation(parts.prior.penalty(x) - fit, fit, expected), status


@kernel
def _differentiate(
    structure: Structure, method: Method, _: None, parts: Parts, x: Array, rtol: Array
) -> tuple[Derivatives, Status]:
    def predict(x: Array) -> tuple[Each, Any]:
        expected, status = _expected(structure, method, parts, x, rtol)
        return expected, (expected, status)

    jacobians, (expected, status) = jax.jacfwd(predict, has_aux=True)(x)
    value, (gradient, by_expected) = jax.value_and_grad(_total, (1, 2))(parts, x, expected)
    values, information = parts.scales.values(x), jnp.zeros((len(x), len(x)))
    for rows, mean, slope, jacobian in zip(
        parts.observations, expected, by_expected, jacobians, strict=True
    ):
        weights = rows.weight * rows.known / rows.likelihood.variance(mean, values)
        information += jacobian.T @ (weights[:, None] * jacobian)
        gradient += slope @ jacobian
    if "dispersion" in values:
        # The dispersion is orthogonal to the mean. Its curvature is kept at least as large as its
        # slope, which makes the step at most one e-fold.
        k = parts.scales.layout.slices["dispersion"].start
        by_dispersion = jax.grad(lambda d: -_log_likelihood(parts, x.at[k].set(d), expected))
        g, h = jax.jvp(by_dispersion, (x[k],), (jnp.ones(()),))
        information = information.at[k, k].set(jnp.maximum(h, jnp.abs(g)))
    return Derivatives(value, gradient, information, expected, jacobians), status
