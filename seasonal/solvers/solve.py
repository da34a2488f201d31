"""Solve a `Problem` forward in time with `diffrax.diffeqsolve`.

By default a derivative has two passes. `diffeqsolve` first records the steps that it accepts, and
`replay` then takes them again under `lax.scan`. That works in both modes and to any order, as no
single diffrax adjoint does at a like cost. With an adjoint, `diffeqsolve` is differentiated itself.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from .arrays import Array, scatter, select, when
from .control import Budget, RelativeControl, StepToStops
from .explicit import Tsit5
from .mesh import Mesh
from .problem import Method, Outcome, Problem, Solution, Tolerances
from .replay import replay
from .rosenbrock import Rodas5P
from .stepping import ProblemSolver, State, perturbation, prepared, state_slopes
from .stops import Stops

# Past about 16 steps a unit, the explicit solver costs more than the stiff one would.
_EXPLICIT_BUDGET = Budget(start=1000, per_stop=4, per_unit=16)
_LAST_BUDGET = Budget(start=200_000, per_stop=100, per_unit=200)
_LARGEST_STIFF = 2500  # states; the stiff solver inverts a dense matrix


class Choices(NamedTuple):
    """A user's own options for diffrax."""

    control: Any = None  # an adaptive step-size controller, or a constant step
    adjoint: Any = None


class Record(NamedTuple):
    """The accepted steps of a solve. After a failure there are none."""

    mesh: Mesh
    states: State | None  # at the end of each step, if they were asked for
    stiff: Bool[Array, ""]  # whether the stiff solver took them


def _diffeqsolve(
    problem: Problem,
    stops: Stops,
    y0: State,
    solver: Any,
    controller: StepToStops,
    saveat: diffrax.SaveAt,
    adjoint: Any,
    max_steps: int | None,
) -> tuple[diffrax.Solution, Solution]:
    """The result of diffrax, and how the solve ended."""
    t0, t1 = lax.stop_gradient((stops.times[0], stops.times[-1]))
    result = diffrax.diffeqsolve(
        diffrax.ODETerm(state_slopes),
        solver,
        t0,
        t1,
        None,
        y0,
        (problem, stops),
        saveat=saveat,
        stepsize_controller=controller,
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
    end: Any = result.controller_state
    unfinished = (end.outcome == Outcome.OK) & (end.t < t1)
    outcome = jnp.where(unfinished, int(Outcome.TOO_LONG), end.outcome)
    return result, Solution(None, outcome, end.t, end.y)


def _with_fallback(run: Any, method: Method, y0: Array) -> tuple[Any, Solution, Array]:
    """`run(solver, budget)` with the method's solver, and whether the stiff one took over."""
    if method.solver is not None:
        result, solution = run(method.solver, _LAST_BUDGET)
        return result, solution, jnp.array(False)
    result, solution = run(Tsit5(), _EXPLICIT_BUDGET)
    if not _falls_back(method, y0):
        return result, solution, jnp.array(False)
    stiff = solution.outcome >= Outcome.STALLED
    return *when(stiff, lambda: run(Rodas5P(), _LAST_BUDGET), (result, solution)), stiff


def _falls_back(method: Method, y0: Array) -> bool:
    return method.stiff_fallback and method.solver is None and y0.size <= _LARGEST_STIFF


def _controller(
    choices: Choices, tolerances: Tolerances, budget: Budget, events: bool
) -> StepToStops:
    control = RelativeControl(tolerances, events) if choices.control is None else choices.control
    return StepToStops(control, budget, tolerances.rtol)


def integrate(
    problem: Problem,
    y0: Array,
    ts: Array,
    tolerances: Tolerances,
    method: Method,
    choices: Choices = Choices(),  # noqa: B008
) -> Solution:
    """The states at `ts`. They are differentiable only if `choices` has an adjoint."""
    differentiable = choices.adjoint is not None
    stops, complete = problem.stops(ts, method.capacity // 4)
    if len(ts) == 2 and not differentiable:  # a list of times would add a callback, to check it
        saveat = diffrax.SaveAt(t1=True, controller_state=True)
    else:
        rows = jnp.where(stops.output >= 0, stops.output, len(ts))
        times = scatter(jnp.zeros(len(ts)), rows, lax.stop_gradient(stops.times))
        saveat = diffrax.SaveAt(ts=times[1:], controller_state=True)

    def run(solver: Any, budget: Budget) -> tuple[Array, Solution]:
        solver = prepared(solver, tolerances.rtol)
        adjoint = choices.adjoint or diffrax.ForwardMode()
        if isinstance(adjoint, diffrax.BacksolveAdjoint):  # it needs neither stops nor pulses
            control = diffrax.PIDController(tolerances.rtol, tolerances.rtol**2)
            defaults = {"solver": solver, "stepsize_controller": control}
            adjoint = diffrax.BacksolveAdjoint(**defaults | adjoint.kwargs)
        result, ending = _diffeqsolve(
            problem,
            stops,
            State(y0, y0, None),
            ProblemSolver(solver, tolerances.rtol, saltation=differentiable),
            _controller(choices, tolerances, budget, events=differentiable),
            saveat,
            adjoint,
            method.capacity if differentiable else None,
        )
        return result.ys.reached, ending  # type: ignore[union-attr]

    if len(ts) == 1:
        return Solution(y0[None], jnp.zeros((), int), ts[0], y0)
    ys, ending, _ = _with_fallback(run, method, y0)
    outcome = jnp.where(complete, ending.outcome, int(Outcome.TOO_LONG))
    return ending._replace(ys=jnp.concatenate([y0[None], ys]), outcome=outcome)


def record(
    problem: Problem,
    stops: Stops,
    y0: Array,
    tolerances: Tolerances,
    method: Method,
    choices: Choices = Choices(),  # noqa: B008
    *,
    with_states: bool = False,
) -> tuple[Record, Solution]:
    """Solve without derivatives, and keep the steps.

    A state at rest has no error of its own, and would get steps far too long for its derivatives.
    So the error of a perturbation is controlled too, and events are located.
    """
    problem, stops, y0 = lax.stop_gradient((problem, stops, y0))
    tangent = perturbation(jnp.where(y0 == 0, 1e-6 * jnp.max(jnp.abs(y0)), y0))
    kept = diffrax.SubSaveAt(steps=True, fn=lambda t, y, args: y if with_states else None)

    def run(solver: Any, budget: Budget) -> tuple[Any, Solution]:
        result, ending = _diffeqsolve(
            problem,
            stops,
            State(y0, y0, tangent),
            ProblemSolver(prepared(solver, tolerances.rtol), tolerances.rtol, saltation=False),
            _controller(choices, tolerances, budget, events=True),
            diffrax.SaveAt(subs=kept, controller_state=True),
            diffrax.ForwardMode(),
            method.capacity,
        )
        return (result.ts, result.ys, result.stats["num_accepted_steps"]), ending

    (ends, states, count), ending, stiff = _with_fallback(run, method, y0)
    count = jnp.where(ending.outcome == Outcome.OK, count, 0).astype(int)
    edges = jnp.append(stops.times[0], ends)[jnp.minimum(np.arange(len(ends) + 1), count)]
    return Record(Mesh(edges, count), states, stiff), ending


def follow(
    problem: Problem, y0: Array, ts: Array, steps: Record, rtol: Array, method: Method
) -> tuple[Float[Array, "outputs n"], Float[Array, " n"]]:
    """As `replay`: the states at `ts` along recorded steps, with the solver that took them."""
    stops, _ = problem.stops(ts, method.capacity // 4)

    def along(solver: Any, wanted: Array) -> tuple[Array, Array]:
        mesh = steps.mesh._replace(count=jnp.where(wanted, steps.mesh.count, 0))
        return replay(problem, prepared(solver, rtol), stops, y0, mesh, len(ts))

    ys = along(method.solver or Tsit5(), ~steps.stiff)
    return select(steps.stiff, along(Rodas5P(), steps.stiff), ys) if _falls_back(method, y0) else ys


def solve(
    problem: Problem,
    y0: Array,
    ts: Array,
    tolerances: Tolerances,
    method: Method,
    choices: Choices = Choices(),  # noqa: B008
) -> Solution:
    """The states at `ts`, which are differentiable in `problem`, `y0` and `ts`."""
    if choices.adjoint is not None:
        return integrate(problem, y0, jnp.asarray(ts), tolerances, method, choices)
    return _solve((problem, y0, jnp.asarray(ts)), (tolerances, choices), method=method)


@eqx.filter_custom_jvp
def _solve(inputs: tuple[Problem, Array, Array], options: Any, *, method: Method) -> Solution:
    return integrate(*inputs, options[0], method, options[1])


@_solve.def_jvp
def _solve_jvp(primals: Any, tangents: Any, *, method: Method) -> tuple[Solution, Any]:
    (problem, y0, ts), (tolerances, choices) = primals
    stops, complete = problem.stops(ts, method.capacity // 4)
    steps, ending = record(problem, stops, y0, tolerances, method, choices)
    (ys, end), (change, end_change) = eqx.filter_jvp(
        lambda x: follow(x[0], x[1], x[2], steps, tolerances.rtol, method),
        primals[:1],
        tangents[:1],
    )
    outcome = jnp.where(complete, ending.outcome, int(Outcome.TOO_LONG))
    solution = Solution(ys, outcome, ending.t, jnp.where(outcome == Outcome.OK, end, ending.y))
    return solution, Solution(change, None, None, end_change)
