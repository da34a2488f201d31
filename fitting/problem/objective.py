"""The function that a fit minimises: the priors' penalty, less the log-likelihoods."""

import copy
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Model
from seasonal.internal import Method, Status, Structure, dispatch, kernel, structure_of

from .observations import Observations
from .parameters import FreeParameters, NormalPrior
from .run import Accuracy, Run
from .runner import POLISH, SEARCH, Packed, Runner
from .space import Scales

_LEVELS = 12  # of each drift that one call differentiates by; a longer drift takes more calls
_DIRECTIONS = 64  # the most in one call, which bounds its memory

Each = tuple[Any, ...]
"""One array for each of the observations, with its padding."""


class Parts(NamedTuple):
    """All that compiled code needs. Parts of the same shapes share that code."""

    scales: Scales
    observations: tuple[Observations, ...]
    run: Run


class Evaluation(NamedTuple):
    objective: float
    log_likelihood: float
    expected: Each


class Derivatives(NamedTuple):
    objective: float
    gradient: np.ndarray
    information: np.ndarray  # the data's Fisher information, without the priors
    expected: Each
    jacobians: Each
    precisions: Each  # each row's weight in the information


class _Linearised(NamedTuple):
    log_likelihood: Any
    slopes: Any  # of that, along each direction
    expected: Each
    jacobians: Each  # a column for each direction
    precisions: Each  # each row's weight in the information
    curvature: Any  # of the log-likelihood in the dispersion


class PureObjective(eqx.Module):
    """The objective as a pure JAX function of the coordinates x, differentiable in both modes."""

    structure: Structure = eqx.field(static=True)
    method: Method
    packed: Packed
    slots: Any
    prior: NormalPrior
    accuracy: Accuracy

    def __call__(self, x: Array) -> Array:
        arrays = (self.packed, x[self.slots], self.accuracy)
        fit, _ = dispatch(_evaluate, self.structure, None, *arrays, throw=False, method=self.method)
        return self.prior.penalty(x) - fit


class Objective:
    """The same function, with its accuracy checked and with Jacobians.

    A failed solve gives NaN, or with `throw` its error. Unless a call must `persist`, the adaptive
    solvers are not tried where fixed steps fail.
    """

    def __init__(
        self, model: Model, free: FreeParameters, observations: tuple[Observations, ...], run: Run
    ) -> None:
        (scales, slots), layout = free.roomy(model), free.space.layout
        parts = Parts(scales, observations, run)
        self._runner = Runner(structure_of(model), run, parts, slots, _evaluate, itemgetter(1))
        self._prior, self._steps = free.prior, run.steps
        self._dispersion = layout.slices.get("dispersion")
        drifts = free.terms.drifts
        width = min(int(np.sum(~layout.mask(drifts))) + _LEVELS * len(drifts), _DIRECTIONS)
        self._directions = [
            1.0 * (first + np.arange(width)[:, None] == slots[None])
            for first in range(0, layout.size, width)
        ]

    def limited(self, x: np.ndarray) -> "Objective":
        """One that also fails, unless it must persist, where it needs over twice the steps of x."""
        other = copy.copy(self)
        other._runner = self._runner.limited((self.halvings(x, SEARCH, persist=False) or 0) + 1)
        return other

    def warm_up(self, x: np.ndarray) -> None:
        """Compile the derivative on fixed steps, without waiting for the value's program."""
        if self._steps is not None:
            self.differentiate_on_steps(x, 0)

    def pure(self, halvings: int | None = None) -> "PureObjective":
        """On fixed steps with so many `halvings`, which nothing then checks, or else adaptive."""
        runner = self._runner
        method, accuracy = runner.method, Accuracy(rtol=np.float64(POLISH))
        if halvings is not None and self._steps is not None:
            method = Method(capacity=int(self._steps.used) << halvings)
            accuracy = Accuracy(halvings=np.int64(halvings))
        arrays = (runner.packed, runner.slots, self._prior, accuracy)
        return PureObjective(runner.structure, method, *arrays)

    def near(self, x: np.ndarray, rtol: float) -> Callable[[np.ndarray], Evaluation]:
        """`evaluate` for points close to x. They share its steps, wherever those give a value."""
        halvings = self.halvings(x, rtol)

        def evaluate(x: np.ndarray) -> Evaluation:
            if halvings is not None:
                fit, expected = self._runner.fixed(_evaluate, x, halvings)
                if np.isfinite(fit):
                    return Evaluation(float(self._prior.penalty(x) - fit), float(fit), expected)
            return self.evaluate(x, rtol, persist=halvings is None)

        return evaluate

    def on_steps(self, x: np.ndarray, halvings: int) -> float:
        """The value that `pure` gives on fixed steps."""
        return float(self._prior.penalty(x) - self._runner.fixed(_evaluate, x, halvings)[0])

    def halvings(self, x: np.ndarray, rtol: float, persist: bool = True) -> int | None:
        """How often the fixed steps must be halved at x; None if they do not serve."""
        return None if self._steps is None else self._runner(x, rtol, False, persist).halvings

    def evaluate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> Evaluation:
        fit, expected = self._runner(x, rtol, throw, persist).result
        return Evaluation(float(self._prior.penalty(x) - fit), float(fit), expected)

    def differentiate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> Derivatives:
        runner, halvings = self._runner, None
        if self._steps is not None:
            (fit, _), halvings = runner(x, rtol, throw, persist)
        if halvings is not None:
            found = self.differentiate_on_steps(x, halvings)
            return found if np.isfinite(fit) else found._replace(objective=np.nan)
        blocks = [runner.adaptive(_differentiate, x, rtol, throw, d) for d in self._directions]
        return self._joined(x, jax.device_get(blocks))

    def differentiate_on_steps(self, x: np.ndarray, halvings: int) -> Derivatives:
        """For an x at which these steps are known to serve."""
        fixed = self._runner.fixed
        return self._joined(x, [fixed(_differentiate, x, halvings, d) for d in self._directions])

    def _joined(self, x: np.ndarray, blocks: list[_Linearised]) -> Derivatives:
        first, prior = blocks[0], self._prior
        slopes = np.concatenate([block.slopes for block in blocks])[: len(x)]
        each = zip(*(block.jacobians for block in blocks), strict=True)
        jacobians = tuple(np.hstack(columns)[:, : len(x)] for columns in each)
        with np.errstate(invalid="ignore", over="ignore"):
            pairs = zip(jacobians, first.precisions, strict=True)
            information = np.sum([j.T @ (w[:, None] * j) for j, w in pairs], axis=0)
        if (k := self._dispersion) is not None:
            # The dispersion is orthogonal to the mean. Its curvature is kept at least as large as
            # its slope, which makes the step at most one e-fold.
            information[k, k] = np.maximum(-first.curvature, np.abs(slopes[k]))
        value, gradient = (
            prior.penalty(x) - first.log_likelihood,
            prior.precision @ (x - prior.mean),
        )
        return Derivatives(
            float(value),
            gradient - slopes,
            information,
            first.expected,
            jacobians,
            first.precisions,
        )


def _expected(
    structure: Structure, method: Method, parts: Parts, x: Array, accuracy: Accuracy
) -> tuple[Each, Status]:
    values = parts.scales.values(x)
    path, status = parts.run(structure, method, values, accuracy)
    return tuple(rows.expected(path, values) for rows in parts.observations), status


def _log_likelihood(parts: Parts, x: Array, expected: Each) -> Array:
    values, pairs = parts.scales.values(x), zip(parts.observations, expected, strict=True)
    return jnp.asarray(sum(rows.weight * rows.log_likelihood(mean, values) for rows, mean in pairs))


@kernel
def _evaluate(
    structure: Structure, method: Method, _: None, packed: Packed, x: Array, accuracy: Accuracy
) -> tuple[tuple[Array, Each], Status]:
    parts = packed.unpack()
    expected, status = _expected(structure, method, parts, x, accuracy)
    return (_log_likelihood(parts, x, expected), expected), status


@kernel
def _differentiate(
    structure: Structure,
    method: Method,
    _: None,
    packed: Packed,
    x: Array,
    accuracy: Accuracy,
    directions: Array,
) -> tuple[_Linearised, Status]:
    parts = packed.unpack()

    def along(direction: Array) -> Any:
        return jax.jvp(
            lambda x: _expected(structure, method, parts, x, accuracy),
            (x,),
            (direction,),
            has_aux=True,
        )

    expected, jacobians, status = jax.vmap(along, out_axes=(None, 1, None))(directions)
    value, (by_x, by_expected) = jax.value_and_grad(_log_likelihood, (1, 2))(parts, x, expected)
    slopes = directions @ by_x + sum(map(jnp.matmul, by_expected, jacobians))
    values, curvature = parts.scales.values(x), jnp.zeros(())
    precisions = tuple(
        rows.weight * rows.precision(mean, values)
        for rows, mean in zip(parts.observations, expected, strict=True)
    )
    if "dispersion" in values:
        k = parts.scales.layout.slices["dispersion"].start
        by_dispersion = jax.grad(lambda d: _log_likelihood(parts, x.at[k].set(d), expected))
        curvature = jax.jvp(by_dispersion, (x[k],), (jnp.ones(()),))[1]
    found = _Linearised(value, slopes, expected, jacobians, precisions, curvature)
    # Fixed steps have been checked at x already, and the checks are slow to compile.
    return found, status.only(accuracy.halvings is None)
