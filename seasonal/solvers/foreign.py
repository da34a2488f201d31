"""Run any diffrax solver inside our loops, so that it too meets knots and moving breaks."""

import dataclasses
from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .base import Field, OneStepSolver


def adapt(solver: diffrax.AbstractSolver, rtol: float) -> Any:
    """`solver` in the form that `take_step` accepts."""
    if isinstance(solver, OneStepSolver):
        return solver
    if isinstance(solver, diffrax.AbstractRungeKutta):
        solver = dataclasses.replace(solver, scan_kind="bounded")  # allows both modes of AD
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        # diffeqsolve would copy these from its step-size controller.
        tolerances = (rtol / 10, rtol * 1e-6, lambda x: jnp.max(jnp.abs(x)))
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            tolerances,
        )
    return Foreign(solver)


class Foreign(eqx.Module):
    solver: Any

    def order(self, terms: Any) -> float:
        terms = diffrax.ODETerm(lambda t, y, args: y)
        adaptive = isinstance(self.solver, diffrax.AbstractAdaptiveSolver)
        return self.solver.error_order(terms) if adaptive else self.solver.order(terms) + 1

    def __call__(self, field: Field, t0: Array, t1: Array, y0: Array) -> tuple[Array, Array]:
        term = diffrax.ODETerm(lambda t, y, args: field(t, y))

        def step(a: Array, b: Array, y: Array) -> tuple[Array, Array | None]:
            state = self.solver.init(term, a, b, y, None)
            y, error, _, _, result = self.solver.step(term, a, b, y, None, state, False)
            return jnp.where(result == diffrax.RESULTS.successful, y, jnp.nan), error

        y1, error = step(t0, t1, y0)
        if error is not None:
            return y1, error
        middle = (t0 + t1) / 2  # no embedded estimate: compare with two half steps
        halved, _ = step(middle, t1, step(t0, middle, y0)[0])
        return halved, halved - y1
