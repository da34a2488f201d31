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
from seasonal.internal import (
    Layout,
    Method,
    Status,
    Structure,
    dispatch,
    kernel,
    split_index,
    structure_of,
)

from .densities import UserDensity
from .observations import Observations
from .parameters import Assignment, FreeParameters, NormalPrior
from .run import Accuracy, Run
from .runner import POLISH, SEARCH, Packed, Runner

_LEVELS = 12  # of each drift that one call differentiates by; a longer drift takes more calls
_DIRECTIONS = 64  # the most in one call, which bounds its memory

Each = tuple[Any, ...]
"""One array for each of the observations, with its padding."""


class Parts(NamedTuple):
    """All that compiled code needs. Parts of the same shapes share that code."""

    assignment: Assignment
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
    curvature: Any  # its Hessian in the coordinates that the likelihoods read, such as dispersions
    mixed: Each  # its second derivatives in each row's mean and each of those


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
        (assignment, slots), layout = free.roomy(model), free.space.layout
        parts = Parts(assignment, observations, run)
        self._runner = Runner(structure_of(model), run, parts, slots, _evaluate, itemgetter(1))
        self._prior, self._steps = free.prior, run.steps
        self.read_directly = _read_directly(layout, observations)
        self._users = [isinstance(rows.likelihood, UserDensity) for rows in observations]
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
            information = self._with_direct(information, first, jacobians, slopes)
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

    def _with_direct(
        self, information: np.ndarray, at_x: _Linearised, jacobians: Each, slopes: np.ndarray
    ) -> np.ndarray:
        """With that about the parameters which the likelihoods read, and not only their means.

        Each one's curvature is kept at least as large as its slope, which makes its step at most
        one e-fold. A dispersion is orthogonal to the mean. A parameter of a user's density need not
        be, so its mixed derivatives count, and the sum is then made positive semi-definite.
        """
        k, direct = self.read_directly, -np.array(at_x.curvature)
        np.fill_diagonal(direct, np.maximum(np.diag(direct), np.abs(slopes[k])))
        total = information.copy()
        total[np.ix_(k, k)] += direct
        each = zip(at_x.mixed, jacobians, self._users, strict=True)
        mixed = [-by_row.T @ jacobian for by_row, jacobian, is_users in each if is_users]
        if not (mixed and len(k) and np.isfinite(total + np.sum(mixed)).all()):
            return total
        total[k] += np.sum(mixed, axis=0)
        total[:, k] += np.sum(mixed, axis=0).T
        scale = np.sqrt(np.abs(np.diag(total))) + 1e-150
        sizes, axes = np.linalg.eigh(total / np.outer(scale, scale))
        return (axes * np.abs(sizes)) @ axes.T * np.outer(scale, scale)


def _read_directly(layout: Layout, observations: tuple[Observations, ...]) -> np.ndarray:
    """The coordinates that some likelihood reads."""
    read = {name for rows in observations for name in rows.likelihood.reads}
    names = [name for name in layout.names if name in read or split_index(name)[0] in read]
    return np.flatnonzero(layout.mask(names))


def _expected(
    structure: Structure, method: Method, parts: Parts, x: Array, accuracy: Accuracy
) -> tuple[Each, Status]:
    values = parts.assignment.values(x)
    path, status = parts.run(structure, method, values, accuracy)
    return tuple(rows.expected(path, values) for rows in parts.observations), status


def _log_likelihood(parts: Parts, x: Array, expected: Each) -> Array:
    values, pairs = parts.assignment.values(x), zip(parts.observations, expected, strict=True)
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
    values = parts.assignment.values(x)
    precisions = tuple(
        rows.weight * rows.precision(mean, values)
        for rows, mean in zip(parts.observations, expected, strict=True)
    )
    k = _read_directly(parts.assignment.scales.layout, parts.observations)
    gradient = jax.grad(lambda d, means: _log_likelihood(parts, x.at[k].set(d), means), (0, 1))
    curvature, mixed = jax.jacfwd(gradient)(x[k], expected)
    found = _Linearised(value, slopes, expected, jacobians, precisions, curvature, mixed)
    # Fixed steps have been checked at x already, and the checks are slow to compile.
    return found, status.only(accuracy.halvings is None)
