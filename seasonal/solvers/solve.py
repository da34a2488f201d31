"""A differentiable, error-controlled solve that switches to the stiff solver when it must."""

from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array, lax

import seasonal.solvers as solvers

from .adaptive import Budget, integrate
from .problem import Control, Mesh, Outcome, Problem, Solution
from .replay import CHUNKS, replay

# Past about 16 steps a unit, the explicit solver costs more than the stiff one would.
_EXPLICIT_BUDGET = Budget(start=1000, per_stop=4, per_unit=16, wary=True)
_LAST_BUDGET = Budget(start=200_000, per_stop=100, per_unit=200, wary=False)
_LARGEST_STIFF = 2500  # states; the stiff solver inverts a dense matrix


class Method(NamedTuple):
    """The static choices of a solve. Each distinct value is compiled once."""

    thorough: bool = False  # also compile the stiff solver, and fall back on it
    capacity: int = 2**14  # the most steps that can be differentiated
    solver: Any = None  # use this solver alone
    blind: bool = False  # under jit or vmap, where the status is not known in time to try again
    callbacks: bool = False  # a blind program may call back into Python, as an error does
    shortcut: bool = False  # try the computation's own quick way, which may decline

    def fallback(self) -> "Method | None":
        """The next more robust method: after a shortcut, adaptive steps; then the stiff solver."""
        if self.shortcut:
            return self._replace(shortcut=False)
        return None if self.thorough or self.solver is not None else self._replace(thorough=True)


QUICK = Method(capacity=64, shortcut=True)
"""For a table over one period. It has room for 16 breaks a year."""


def capacity_for(steps: float) -> int:
    """The smallest of a few fixed mesh sizes that holds `steps`."""
    capacity = 256 * CHUNKS
    while capacity < steps:
        capacity *= 4
    return capacity


def _falls_back(method: Method, y0: Array) -> bool:
    return method.thorough and method.solver is None and y0.size <= _LARGEST_STIFF


def march(
    problem: Problem,
    y0: Array,
    ts: Array,
    control: Control,
    method: Method,
    *,
    record: bool = False,
    probe: bool = False,
    active: Any = True,
) -> Solution:
    """Solve without derivatives, recording the mesh if asked."""

    def run(solver: Any, budget: Budget, active: Any) -> Solution:
        capacity = method.capacity if record else 0
        return integrate(
            problem, solver, y0, ts, control, budget, capacity=capacity, probe=probe, active=active
        )

    if method.solver is not None:
        return run(method.solver, _LAST_BUDGET, active)
    first = run(solvers.Tsit5(), _EXPLICIT_BUDGET, active)
    if not _falls_back(method, y0):
        return first
    stiff = first.outcome >= Outcome.STALLED

    def retry() -> Solution:
        second = run(solvers.Rodas5P(), _LAST_BUDGET, stiff)
        if second.mesh is not None:
            second = second._replace(mesh=second.mesh._replace(stiff=stiff))
        return jax.tree.map(lambda a, b: jnp.where(stiff, a, b), second, first)

    return lax.cond(eqxi.unvmap_any(stiff), retry, lambda: first)


def follow(problem: Problem, y0: Array, ts: Array, mesh: Mesh, method: Method) -> Array:
    """The states at `ts` along a mesh from `march`, with the solver that made it."""
    if not _falls_back(method, y0):
        return replay(problem, method.solver or solvers.Tsit5(), y0, ts, mesh)
    explicit, stiff = (
        replay(problem, solver, y0, ts, mesh._replace(steps=jnp.where(chosen, mesh.steps, 0)))
        for solver, chosen in ((solvers.Tsit5(), ~mesh.stiff), (solvers.Rodas5P(), mesh.stiff))
    )
    return jnp.where(mesh.stiff, stiff, explicit)


def plan(
    problem: Problem, y0: Array, ts: Array, control: Control, method: Method, active: Any = True
) -> tuple[Solution, Mesh]:
    """A solution, and a mesh fit for its derivatives. After a failure the mesh is empty."""
    found = march(problem, y0, ts, control, method, record=True, probe=True, active=active)
    assert found.mesh is not None
    count = jnp.where(found.outcome == Outcome.OK, found.mesh.steps, 0)
    return found._replace(mesh=None), found.mesh._replace(steps=count)


def solve(problem: Problem, y0: Array, ts: Array, control: Control, method: Method) -> Solution:
    """Solve for the states at `ts`, which are differentiable in `problem`, `y0` and `ts`."""
    return _solve((problem, y0, jnp.asarray(ts)), control, method=method)


@eqx.filter_custom_jvp
def _solve(inputs: tuple[Problem, Array, Array], control: Control, *, method: Method) -> Solution:
    return march(*inputs, control, method)


@_solve.def_jvp
def _solve_jvp(primals: Any, tangents: Any, *, method: Method) -> tuple[Solution, Any]:
    (problem, y0, ts), control = primals
    found, mesh = plan(problem, y0, ts, control, method)
    ys, change = eqx.filter_jvp(
        lambda x: follow(x[0], x[1], x[2], mesh, method), primals[:1], tangents[:1]
    )
    return found._replace(ys=ys), Solution(change, None, None, None, None)  # type: ignore[arg-type]
