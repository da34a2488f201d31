"""Hold a system's rates and scaling factors at their means over a period."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from seasonal.solvers.cycles import Grid, grid
from seasonal.solvers.problem import Control
from seasonal.solvers.solve import QUICK, Method, solve

from .dynamics import SystemProblem, outcome_status
from .faults import OK, Fault, Status, first, flag
from .signal import Weather
from .switching import with_breaks
from .system import System
from .transfers import Values


class _Means(SystemProblem):
    """Quadrature of the rates and scaling factors."""

    def integrand(self, t: Array, local: Weather | None) -> tuple[Values, dict[int, Array]]:
        now = self.system.now(t, local)
        return now.rates, now.factors

    def field(self, t: Array, y: Array, local: Weather | None) -> Array:
        return ravel_pytree(self.integrand(t, local))[0] / self.system.period

    def on_grid(self, steps: Grid, like: Array) -> tuple[Array, Status]:
        values = jax.vmap(jax.vmap(lambda t: self.field(t, like, None)))(steps.times)
        means, error = steps.integral(values)
        return means, flag(~jnp.all(error <= 1e-8 * jnp.abs(means)), Fault.STALLED)


def averaged(system: System, method: Method) -> tuple[System, Status]:
    """The result has no breaks yet."""
    system, found = with_breaks(system, (QUICK if method.shortcut else method).capacity)
    problem = _Means(system)
    means, unflatten = ravel_pytree(problem.integrand(jnp.zeros(()), None))
    status = OK
    if means.size and method.shortcut:
        means, status = problem.on_grid(grid(system.timing(), system.period), means)
    elif means.size:
        ts, explicit = jnp.array([0.0, system.period]), Method(capacity=method.capacity)
        solution = solve(problem, jnp.zeros(means.size), ts, Control(1e-10, 1e-30), explicit)
        means, status = solution.ys[-1], outcome_status(solution)
    return replace(system, means=unflatten(means), breaks=None), first(found, status)


def averaged_if(wanted: Array, system: System, steps: Grid) -> tuple[System, Status]:
    """The same, but decided as the code runs, so that one program serves for both cases."""
    problem = _Means(system)
    like, unflatten = ravel_pytree(problem.integrand(jnp.zeros(()), None))
    means, status = lax.cond(
        wanted, lambda: problem.on_grid(steps, like), lambda: (jnp.zeros(like.size), OK)
    )
    return replace(system, means=unflatten(means), held=wanted), status
