"""What our one-step methods share as diffrax solvers."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

Field = Callable[[Any, Array], Array]


def lower_triangle(rows: list[list[float]]) -> np.ndarray:
    """A strictly lower-triangular tableau, without its last column of zeros."""
    return np.array([row + [0.0] * (len(rows) - 1 - len(row)) for row in rows])


def combine(weights: Any, stages: Array) -> Array:
    first, *rest = (weights[j] * stages[j] for j in range(len(weights)))
    return sum(rest, first)


class OneStepSolver(diffrax.AbstractAdaptiveSolver):
    """A fifth-order method that keeps nothing between steps, so a jump needs no special care.

    Dense output is linear: under `diffeqsolve`, make the steps land on the times that you save.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    @abc.abstractmethod
    def advance(self, field: Field, t0: Any, t1: Any, y0: Array) -> tuple[Array, Array]:
        """The state at `t1`, and an estimate of its error."""

    def order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], None, Any]:
        flat, unflatten = ravel_pytree(y0)
        direction = terms.contr(0.0, 1.0)  # -1 when diffeqsolve runs backwards in time

        def field(t: Any, y: Array) -> Array:
            return direction * ravel_pytree(terms.vf(t, unflatten(y), args))[0]

        y1, error = map(unflatten, self.advance(field, t0, t1, flat))
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
