"""Gradient descent with any optax optimiser, from all the starts as one batch.

The gradient is taken in reverse mode, so its cost hardly grows with the number of parameters.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import PureObjective
from fitting.problem.space import Bounds
from seasonal.internal import compiled

from .diagnostics import fits_exactly
from .scoring import Point, point_at
from .surfaces import WEIGHT_SD, Surface, objective_surface

_ROUND = 25  # steps in one call, after which progress and the solver's accuracy are checked


@functools.cache  # an equal optimiser must be the same object, to share its compiled code
def _named(name: str, steps: int, has_weights: bool) -> optax.GradientTransformation:
    if name == "lbfgs":
        # The whole batch waits for the longest line search, so that is kept short.
        return optax.lbfgs(
            linesearch=optax.scale_by_zoom_linesearch(6, initial_guess_strategy="one")
        )
    rate = optax.cosine_decay_schedule(0.01 if has_weights else 0.1, steps)
    return optax.adam(rate, b2=0.99)


class _Descent(NamedTuple):
    """One start's progress."""

    u: Any
    state: Any  # the optimiser's
    best_u: Any
    best_value: Any


@compiled
def _round(
    optimiser: Any, objective: PureObjective, bounds: Bounds, starts: _Descent, count: Any
) -> tuple[_Descent, Array]:
    """`count` more steps from each of the `starts`, and the value before each step."""
    update = optax.with_extra_args_support(optimiser).update

    def loss(u: Array) -> Array:
        return objective(bounds.close(u))

    def step(old: _Descent) -> tuple[_Descent, Array]:
        value, grad = jax.value_and_grad(loss)(old.u)
        change, state = update(grad, old.state, old.u, value=value, grad=grad, value_fn=loss)
        # Where the model cannot be solved, go half the way back to the best point.
        solved = jnp.isfinite(value) & jnp.isfinite(change).all()
        u = jnp.where(solved, old.u + change, (old.u + old.best_u) / 2)
        state = jax.tree.map(lambda a, b: jnp.where(solved, a, b), state, old.state)
        better = value < old.best_value
        best = jnp.where(better, old.u, old.best_u), jnp.where(better, value, old.best_value)
        return _Descent(u, state, *best), value

    def all_step(index: Array, carry: tuple[_Descent, Array]) -> tuple[_Descent, Array]:
        following, values = jax.vmap(step)(carry[0])
        return following, carry[1].at[:, index].set(values)

    return lax.fori_loop(0, count, all_step, (starts, jnp.zeros((len(starts.u), _ROUND))))


def descend(
    problem: FitProblem, us: list[np.ndarray], rtol: float, tolerance: float
) -> list[Point]:
    """The best point that each start visits.

    All go on for `max_iterations` steps, or until the leader has less than the `tolerance` to gain
    and no other start, at its present pace, could catch up.
    """
    space, objective, settings = problem.space, problem.objective, problem.settings
    optimiser, most = settings.optimiser, settings.max_iterations
    if isinstance(optimiser, str):
        optimiser = _named(optimiser, most, bool(space.weight.any()))
    surface = objective_surface(problem, rtol)
    first = [_measured(problem, surface, u) for u in us]
    unsolved = [point for point in first if np.isinf(point.value)]
    if len(unsolved) == len(us):
        return unsolved
    points = np.array([point.u for point in first if np.isfinite(point.value)])
    nothing_yet = np.full(len(points), np.inf)
    states = jax.device_get(jax.vmap(optimiser.init)(jnp.asarray(points)))
    starts = _Descent(points, states, points, nothing_yet)
    values, leader = np.zeros((len(points), 0)), min(first, key=lambda point: point.value)
    halvings, rivals = objective.halvings(space.close(leader.u), rtol), False

    while (done := values.shape[1]) < most and np.isfinite(leader.value):
        if (leader.decrease < tolerance and not rivals) or fits_exactly(problem, surface, leader.u):
            break
        before, count = starts.best_value, min(_ROUND, most - done)
        pure = objective.pure(halvings)
        starts, new = _round(optimiser, pure, space.bounds, starts, np.int64(count))
        values = np.hstack([values, new[:, :count]])
        leader = _measured(problem, surface, starts.best_u[np.argmin(starts.best_value)])
        with np.errstate(invalid="ignore"):
            reach = starts.best_value - (before - starts.best_value) * (most - done) / count
        rivals = bool(np.any((starts.best_value > leader.value + 1) & (reach < leader.value)))
        needed = objective.halvings(space.close(leader.u), rtol)
        if halvings is not None and (needed is None or needed > halvings):
            halvings, starts = needed, starts._replace(best_value=nothing_yet)
    ends = (_measured(problem, surface, u) for u in starts.best_u)
    pairs = zip(ends, values, strict=True)
    return [*(end._replace(history=(*own, end.value)) for end, own in pairs), *unsolved]


def _measured(problem: FitProblem, surface: Surface, u: np.ndarray) -> Point:
    """The value at u, and the decrease that Newton's method predicts, with no step taken.

    A network can always follow the noise a little better, so only small changes in it count.
    """
    local, stiffness = surface.local(u), np.diag(problem.space.weight / WEIGHT_SD**2)
    return point_at(u, local._replace(hessian=local.hessian + stiffness))
