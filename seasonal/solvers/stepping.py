"""One step of any diffrax solver, with all that a `Problem` does at its end.

`ProblemSolver` presents that step to `diffeqsolve`, which has no pulses of its own. `replay` takes
the same steps again.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool

from .arrays import Array
from .compiling import compiled
from .problem import Problem
from .stops import Stops, margin

SUDDEN = 1e-6  # units: for a derivative, the longest step in which an event may be triggered


class Step(NamedTuple):
    reached: Array  # the state at the end, which is what an output there reports
    onward: Array  # the state to go on from, after any pulse and with any accumulator emptied
    error: Array
    triggered: Bool[Array, ""]  # whether an event added its term to the derivative


def prepared(solver: diffrax.AbstractSolver, rtol: Array) -> diffrax.AbstractSolver:
    """`solver` with the settings that `diffeqsolve` would give it, were it not wrapped."""
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        return eqx.tree_at(lambda s: s.solver, solver, prepared(solver.solver, rtol))
    if isinstance(solver, diffrax.AbstractRungeKutta):
        solver = dataclasses.replace(solver, scan_kind="bounded")  # allows both modes of AD
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            (rtol / 10, rtol * 1e-6, _max_norm),
        )
    return solver


def _max_norm(x: Array) -> Array:
    return jnp.max(jnp.abs(x))


def step_with_error(
    solver: Any, field: Callable[[Array, Array], Array], t0: Array, t1: Array, y0: Array
) -> tuple[Array, Array]:
    """The solver starts afresh in each step, so that it carries nothing across a jump."""
    term: Any = diffrax.ODETerm(lambda t, y, _: field(t, y))
    state = solver.init(term, t0, t1, y0, None)
    y1, error, _, _, result = solver.step(term, t0, t1, y0, None, state, False)
    y1 = jnp.where(result == diffrax.RESULTS.successful, y1, jnp.nan)
    return y1, jnp.zeros_like(y0) if error is None else error  # a constant step needs none


def triggered(
    problem: Problem, t0: Array, t1: Array, y0: Array, y1: Array
) -> Bool[Array, " events"]:
    """Which of the problem's events pass through 0 in a step, by more than rounding explains."""
    local = problem.localise((t0 + t1) / 2)
    start, end = (t + margin(t, problem.unit) for t in (t0, t1))
    shaken = y0 * (1 + 1e-13 * np.cos(np.arange(len(y0))))
    before, after = problem.events(start, y0, local), problem.events(end, y1, local)
    noise = jnp.abs(problem.events(start, shaken, local) - before)
    return (before * after <= 0) & (before != 0) & (jnp.abs(after - before) > noise)


def has_events(problem: Problem, y: Array) -> bool:
    return jax.eval_shape(lambda: problem.events(jnp.zeros(()), y, None)).size > 0


def _saltation(problem: Problem, t0: Array, t1: Array, y0: Array, y1: Array) -> tuple[Array, Array]:
    """A term of value 0 with the derivative that an event adds to y1, and whether there was one.

    The error control has made such a step very short. If a change moves the event function g by dg,
    the event comes dτ = −dg / g' later, and the field from before it holds for that much longer:

        dy = (f_before − f_after) · dτ
    """
    start, end = (t + margin(t, problem.unit) for t in (t0, t1))
    held, (a, b, ya, yb) = lax.stop_gradient((problem, (start, end, y0, y1)))
    before, after = held.field(a, ya, None), held.field(b, yb, None)
    values, rates = jax.jvp(lambda t, y: held.events(t, y, None), (a, ya), (jnp.ones(()), before))
    crossed = triggered(held, *lax.stop_gradient((t0, t1)), ya, yb)
    sudden = crossed & (b - a < 2 * SUDDEN * problem.unit) & (values * rates < 0)
    first = sudden & (jnp.cumsum(sudden) == 1)
    g = jnp.sum(jnp.where(first, problem.events(start, y0, None), 0.0))
    rate = jnp.where(first.any(), jnp.sum(jnp.where(first, rates, 0.0)), 1.0)
    delay = -(g - lax.stop_gradient(g)) / rate
    return jnp.where(first.any(), before - after, 0.0) * delay, first.any()


@compiled  # diffeqsolve traces a step several times, and this spares all but the first
def take_step(
    problem: Problem, solver: Any, stops: Stops, t0: Array, t1: Array, y0: Array, saltation: bool
) -> Step:
    """A step that lies within one segment. `saltation` adds what events do to a derivative."""
    t0, t1 = lax.stop_gradient((t0, t1))
    segment, local = stops.segment(t0), problem.localise((t0 + t1) / 2)

    def field(t: Array, y: Array) -> Array:
        return problem.field(stops.inside(t, segment), y, local)

    start, end = stops.moved(t0, segment), stops.moved(t1, segment)
    y1, error = step_with_error(solver, field, start, end, y0)
    event = jnp.array(False)
    if saltation and has_events(problem, y0):
        change, event = _saltation(problem, start, end, y0, y1)
        y1 += jnp.where(t1 < stops.latest[segment], change, 0.0)  # a switch in time moves its stop
    on_output = (t1 >= stops.times[segment + 1]) & (stops.output[segment + 1] >= 0)
    onward = problem.jump(t0, t1, jnp.where(on_output, problem.restart(y1), y1))
    return Step(y1, onward, error, event)


class State(NamedTuple):
    """What `diffeqsolve` integrates."""

    reached: Array
    onward: Array
    tangent: Array | None  # a perturbation, whose error is controlled too, for a derivative's sake


class Errors(NamedTuple):
    state: Array
    tangent: Array | None


def perturbation(y: Array) -> Array:
    """Of about the size of `y`, and uneven so that it has a part in every mode."""
    return (1 + np.sin(np.arange(len(y))) / 2) * y


def state_slopes(t: Array, y: State, args: tuple[Problem, Stops]) -> State:
    """For `diffeqsolve`'s checks, and for an adjoint that solves the equations backwards."""
    slope = args[0].field(t, y.onward, None)
    return State(slope, slope, y.tangent)


class _AtEnd(diffrax.AbstractLocalInterpolation):
    """Steps end on every output, so nothing is ever interpolated."""

    t0: Array  # type: ignore[misc]
    t1: Array  # type: ignore[misc]
    y1: State

    def evaluate(self, t0: Array, t1: Array = None, left: bool = True) -> State:
        return self.y1


class ProblemSolver(diffrax.AbstractAdaptiveSolver):
    """`take_step` as a diffrax solver. The `args` of the solve are the problem and its stops."""

    solver: Any
    rtol: Array
    saltation: bool = eqx.field(static=True)
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = _AtEnd

    def error_order(self, terms: Any) -> Any:
        if isinstance(self.solver, diffrax.AbstractAdaptiveSolver):
            return self.solver.error_order(terms)
        return self.solver.order(terms) + 1

    def init(self, terms: Any, t0: Array, t1: Array, y0: State, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Array, y0: Array, args: Any) -> Array:
        return args[0].field(t0, y0, None)

    def _renewal(self, stops: Stops, t0: Array) -> Array:
        """The share of the state that a step adds to the perturbation, which would else fade away.

        A parameter can set off a transient at a switch, so one is set off there for the error
        control to follow. In between, a trace keeps the steps within the solver's stability.
        """
        segment = stops.segment(t0)
        at_switch = (t0 == stops.times[segment]) & (stops.earliest[segment] > t0)
        return jnp.where(at_switch, self.rtol ** (1 / 3), self.rtol / 10)

    def step(
        self, terms: Any, t0: Array, t1: Array, y0: State, args: Any, state: None, made_jump: Any
    ) -> tuple[State, Errors, dict[str, State], None, Any]:
        problem, stops = args

        def advance(y: Array) -> tuple[Array, Array, Array]:
            return take_step(problem, self.solver, stops, t0, t1, y, self.saltation)[:3]

        tangent = tangent_error = None
        if y0.tangent is None:
            reached, onward, error = advance(y0.onward)
        else:
            renewed = y0.tangent + self._renewal(stops, t0) * perturbation(y0.onward)
            values, (_, tangent, tangent_error) = jax.jvp(advance, (y0.onward,), (renewed,))
            reached, onward, error = values
            shrink = jnp.where(jnp.max(jnp.abs(y0.tangent)) > 1e100, 1e-50, 1.0)  # lest it overflow
            tangent, tangent_error = shrink * tangent, shrink * tangent_error
        y1 = State(reached, onward, tangent)
        return y1, Errors(error, tangent_error), {"y1": y1}, None, diffrax.RESULTS.successful
