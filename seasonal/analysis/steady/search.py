"""Find the steady state or orbit that a start leads to: run a while, then use Newton's method."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, Fault, Status, first, flag
from seasonal._core.names import Layout
from seasonal._core.progress import progress_line
from seasonal._core.system import System
from seasonal.solvers.arrays import Array, frozen, namespace, select, while_loop
from seasonal.solvers.implicit import fixed_point
from seasonal.solvers.mesh import Path
from seasonal.solvers.newton import Geometry, correction, newton
from seasonal.solvers.problem import Method
from seasonal.solvers.recurrence import History, extended, no_history, oscillates

from .conditions import Condition, orbit_condition, rest_condition
from .totals import conserved_totals

_TRACE = 1e-30  # of the largest component: a run keeps at least this much of anything alive
_NEGLIGIBLE = 1e-12  # of the largest state, in a state that cannot multiply
_RUNAWAY = 1e100


class Steady(NamedTuple):
    y: Float[Array, " n"]  # at t = 0
    path: Path | None  # through the period, where the mesh gives it, before Newton's last step
    jacobian: Float[Array, "n n"]  # of the residual; only y and the path have derivatives
    converged: Bool[Array, ""]
    trend: Float[Array, ""]  # of a disturbance: −1 if it fades, 1 if it grows, 0 if it stays


class _Run(NamedTuple):
    y: Array
    total: Array  # the sum of the states at the ends of the runs so far
    count: Array
    history: History  # of those ends, through all the rounds
    status: Status


class _Search(NamedTuple):
    round: Array
    y: Array  # where the runs have led
    history: History
    best: Steady
    done: Array
    oscillating: Array  # whether they only repeat themselves, so that longer ones are of no use
    status: Status


def _advance(condition: Condition, search: _Search, y0: Array, unsettled: Fault) -> _Run:
    """This round's runs. One that fails near an end of the range of floats was never settling."""
    xp, round_ = namespace(condition, search), search.round

    def run(s: _Run) -> _Run:
        y, status = condition.run(s.y, round_)
        grown = xp.any(y > _RUNAWAY * y0.max())
        # Infection may fade that far in a run that a more robust method could still finish.
        final = ~status.may_recover | (
            condition.method.is_last_resort & ~status.has(Fault.TOO_LONG)
        )
        ran_away = (grown | (xp.any(y < y0 / _RUNAWAY) & final)) & (
            status.fault >= Fault.FLOW_NOT_FINITE
        )
        y = xp.maximum(y, 0.0)
        history = extended(s.history, xp.log(xp.maximum(y, _TRACE * y.max())))
        status = first(flag(ran_away, unsettled), status)
        return _Run(y, s.total + y, s.count + 1, history, status)

    start = _Run(search.y, xp.zeros_like(search.y), np.int64(0), search.history, OK)
    runs = xp.where(search.oscillating, 1, condition.runs_in(round_))
    return while_loop(xp, lambda s: (s.count < runs) & s.status.ok, run, start)


def is_reached(
    candidate: Steady, start: Array, first_aim: Array, geometry: Geometry, slack: Array
) -> Array:
    """Whether a run from `start` is drawn in to the candidate, or is there already.

    It is drawn in if the candidate is stable, and Newton's first step misses it by a share of the
    distance that is below `slack`. The run is then in its linear regime, however slow that is.
    """
    scales = geometry.scales(namespace(candidate, start).maximum(start, candidate.y))
    miss, distance = (abs((x - candidate.y) / scales).max() for x in (first_aim, start))
    resting = (candidate.trend == 0) & (distance == 0)
    return candidate.converged & (
        resting | ((candidate.trend < 0) & (miss <= slack * distance + 1e-6))
    )


def is_better(candidate: Steady, best: Steady, y: Array) -> Array:
    """Which of two points to report if neither is reached, when the run has come to `y`.

    The candidate must have converged, and must not lack something that the run has and that would
    invade it. It then wins if there is no best yet, if it is stable, or if it has as many states.
    """
    possible = (candidate.trend <= 0) | ((candidate.y > 0) | (y == 0)).all()
    as_full = (candidate.y > 0).sum() >= (best.y > 0).sum()
    return candidate.converged & possible & (~best.converged | (candidate.trend < 0) | as_full)


def _settle(
    condition: Condition, y0: Array, geometry: Geometry, status: Status, unsettled: Fault
) -> tuple[Steady, Status]:
    """Alternate ever longer runs with Newton's method, until that finds a point that is reached.

    Failing that, the result is the best point that it found at all, which is usually unstable.
    Once the runs oscillate for good, no point will be reached. The rounds that are left only move
    along the cycle, to give Newton's method new starts until it has found any point.
    Round 0 has no run, and accepts only a start that is steady, or equations that are linear.
    """
    xp = namespace(condition, y0, geometry, status)
    no_path = condition.no_path(y0)

    def linearise(y: Array, path: Path | None) -> tuple[Array, Array, Path | None]:
        return condition.linearise(y, path)[:3]

    def attempt(s: _Search) -> _Search:
        run = _advance(condition, s, y0, unsettled)
        oscillating = s.oscillating | oscillates(run.history)
        # The trough after a first epidemic can underflow. Only Newton may declare an extinction.
        y = xp.where((s.y > 0) | (run.y > 0), xp.maximum(run.y, _TRACE * run.y.max()), 0.0)
        # The mean of a longer cycle is a better guess at the unstable point inside it. Unlike other
        # centres, it has the run's conserved totals, which Newton's method keeps.
        left = condition.rounds - s.round
        centred = oscillating | (left == 1) | (left == 3)
        start = xp.where(centred, run.total / run.count, y)
        most = xp.where(run.status.ok, 2 + 3 * xp.where(oscillating, condition.rounds, s.round), 0)
        end, converged = newton(xp, linearise, start, no_path, geometry, most, condition.noise)
        trend = condition.trend(end.y, end.jacobian, geometry)
        candidate = Steady(end.y, end.aux, end.jacobian, converged, trend)
        slack = xp.where(s.round == 0, 0.0, 0.2)
        done = ~centred & is_reached(candidate, start, end.first_aim, geometry, slack)
        best = select(done | is_better(candidate, s.best, y), candidate, s.best)
        return _Search(s.round + 1, y, run.history, best, done, oscillating, run.status)

    def announced(s: _Search) -> _Search:
        title = f"round {s.round} of at most {condition.rounds}" if xp is np else "compiling"
        with progress_line(title):
            return attempt(s)

    def going(s: _Search) -> Array:
        finished = s.done | (s.oscillating & s.best.converged)
        return (s.round <= condition.rounds) & ~finished & s.status.ok

    nothing = Steady(y0, no_path, np.eye(len(y0)), np.False_, np.float64(0))
    round_, history = np.int64(condition.first_round), no_history(len(y0))
    start = _Search(round_, y0, history, nothing, np.False_, np.False_, status)
    end = while_loop(xp, going, announced, start)
    steady = end.best
    # The explicit solver may have failed for want of the stiff one.
    fault = unsettled if condition.method.is_last_resort else Fault.STALLED
    reason = first(flag(end.oscillating, Fault.OSCILLATES), flag(np.True_, fault))
    return steady, first(end.status, reason.only(~steady.converged))


class _Problem(NamedTuple):
    """What a steady state depends on. The start matters only through the totals that it fixes."""

    condition: Condition
    y0: Array
    geometry: Geometry
    isolated: Array  # 1, or NaN among a continuum of steady states, which has no derivative
    steps: Array  # of the path


def _moving_part(path: Path | None) -> tuple[Array, Array] | None:
    """What has a derivative in a path, which is all but its count of steps."""
    return None if path is None else (path.edges, path.values)


def _path_from(moving: tuple[Array, Array] | None, steps: Array) -> Path | None:
    return None if moving is None else Path(moving[0], steps, moving[1])


def _newton_step(
    problem: _Problem, held: _Problem, solution: tuple[Array, Any]
) -> tuple[Array, Any]:
    path = _path_from(solution[1], problem.steps)

    def correct(y: Array, _: None) -> tuple[Array, Any]:
        residual, jacobian, from_y, _status = problem.condition.residual_terms(
            held.condition, y, path
        )
        step = correction(jacobian, residual, problem.y0 - y, held.geometry, y)
        return y + held.isolated * step, (_moving_part(from_y))

    # The path must follow from the corrected start, which takes a second pass. As a loop, the two
    # are compiled once.
    y, paths = jax.lax.scan(correct, solution[0], length=1 if path is None else 2)
    return y, jax.tree.map(lambda each: each[-1], paths)


def steady_state(
    condition: Condition, y0: Array, geometry: Geometry, status: Status, unsettled: Fault
) -> tuple[Steady, Status]:
    """The point that `y0` leads to, differentiably. Nothing is tried after a failed `status`."""
    steady, status = _settle(*frozen((condition, y0, geometry, status)), unsettled)
    path, xp = steady.path, namespace(steady)
    isolated = xp.where(steady.converged & (steady.trend == 0), np.nan, 1.0)
    problem = _Problem(condition, y0, geometry, isolated, None if path is None else path.count)
    y, moving = fixed_point(_newton_step, problem, (steady.y, _moving_part(path)))
    return steady._replace(y=y, path=_path_from(moving, problem.steps)), status


class Search(NamedTuple):
    """A finished search among some of a system's states, with the others empty."""

    condition: Condition
    geometry: Geometry
    steady: Steady


def geometry_of(system: System, layout: Layout, y0: Array) -> Geometry:
    """Infection and vectors can recover from any trough, so only the other states have a floor."""
    structure = system.structure
    passive = ~layout.mask((*structure.infected, *structure.vectors))
    return Geometry(
        conserved_totals(system, layout), _NEGLIGIBLE * passive * frozen(y0 * passive).max()
    )


def find_steady(
    system: System,
    layout: Layout,
    y0: Array,
    method: Method,
    status: Status,
    periodic: bool,
    outputs: Array = None,
) -> tuple[Search, Status]:
    """The orbit that `y0` leads to, or if it need not be `periodic` the equilibrium."""
    geometry = geometry_of(system, layout, y0)
    problem = Dynamics(system, layout, floor=geometry.floor)
    condition = orbit_condition(problem, method, outputs) if periodic else rest_condition(problem)
    is_uninfected = layout == system.structure.uninfected_states
    unsettled = Fault.NO_DISEASE_FREE if is_uninfected else Fault.NO_STEADY_STATE
    steady, status = steady_state(condition, y0, geometry, status, unsettled)
    return Search(condition, geometry, steady), status


def count_conserved(y: Array, geometry: Geometry) -> Array:
    return geometry.conserved(y).trace().round()
