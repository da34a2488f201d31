"""The function that a fit minimises: the priors' penalty, less the log-likelihoods."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal.internal import OK, Method, Status, Structure, kernel

from .observations import Observations
from .parameters import NormalPrior
from .run import Accuracy, Run
from .runner import POLISH, Packed, Runner
from .space import Scales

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
    """A function of the coordinates x. A failed solve gives NaN, or with `throw` its error.

    Unless a call must `persist`, the adaptive solvers are not tried where fixed steps fail.
    """

    def __init__(self, structure: Structure, parts: Parts) -> None:
        self._runner = Runner(structure, parts.run, parts, _evaluate, lambda found: found.expected)
        self._steps = parts.run.steps

    def traced(self, x: Array, halvings: int | None = None) -> Array:
        """The value alone, as a plain JAX function: adaptive, or on fixed steps without a check."""
        runner = self._runner
        if halvings is None or self._steps is None:
            return runner.adaptive(_evaluate, x, POLISH, False).objective
        method = Method(shortcut=True, capacity=int(self._steps.used) << halvings)
        arrays = (runner.packed, x, Accuracy(halvings=np.int64(halvings)))
        return _evaluate(runner.structure, method, None, *arrays)[0].objective

    def on_steps(self, x: np.ndarray, halvings: int) -> float:
        """The value that `traced` gives on fixed steps."""
        return float(self._runner.fixed(_evaluate, x, halvings).objective)

    def halvings(self, x: np.ndarray, rtol: float) -> int | None:
        """How often the fixed steps must be halved at x; None if they do not serve."""
        return self._runner(x, rtol, False, True).halvings

    def evaluate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> Evaluation:
        value, fit, expected = self._runner(x, rtol, throw, persist).result
        return Evaluation(float(value), float(fit), expected)

    def differentiate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> Derivatives:
        runner, halvings = self._runner, None
        if self._steps is not None:
            value, halvings = runner(x, rtol, throw, persist)
        if halvings is None:
            return jax.device_get(runner.adaptive(_differentiate, x, rtol, throw))
        found = runner.fixed(_differentiate, x, halvings)
        return found if np.isfinite(value.objective) else found._replace(objective=np.nan)


def _expected(
    structure: Structure, method: Method, parts: Parts, x: Array, accuracy: Accuracy
) -> tuple[Each, Status]:
    values = parts.scales.values(x)
    path, status = parts.run(structure, method, values, accuracy)
    return tuple(rows.expected(path, values) for rows in parts.observations), status


def _log_likelihood(parts: Parts, x: Array, expected: Each) -> Array:
    values, pairs = parts.scales.values(x), zip(parts.observations, expected, strict=True)
    return jnp.asarray(sum(rows.weight * rows.log_likelihood(mean, values) for rows, mean in pairs))


def _total(parts: Parts, x: Array, expected: Each) -> Array:
    return parts.prior.penalty(x) - _log_likelihood(parts, x, expected)


@kernel
def _evaluate(
    structure: Structure, method: Method, _: None, packed: Packed, x: Array, accuracy: Accuracy
) -> tuple[Evaluation, Status]:
    parts = packed.unpack()
    expected, status = _expected(structure, method, parts, x, accuracy)
    fit = _log_likelihood(parts, x, expected)
    return Evaluation(parts.prior.penalty(x) - fit, fit, expected), status


@kernel
def _differentiate(
    structure: Structure, method: Method, _: None, packed: Packed, x: Array, accuracy: Accuracy
) -> tuple[Derivatives, Status]:
    parts = packed.unpack()

    def predict(x: Array) -> tuple[Each, Any]:
        expected, status = _expected(structure, method, parts, x, accuracy)
        # Fixed steps have been checked at x already, and the checks are slow to compile.
        return expected, (expected, OK if method.shortcut else status)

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
