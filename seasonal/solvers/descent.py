"""Minimise a batch of functions within bounds, by optax's L-BFGS and projection.

This is the two-metric projection method. A variable on a bound that the gradient presses against is
held there. L-BFGS gives a direction d for the others, and the next point is

    x(a) = clip(x + a·d, 0, upper),

where a is cut from 1 until f(x(a)) ≤ f(x) + c·∇f·(x(a) − x), which is Armijo's condition.

Each evaluation serves the whole batch, and each member then either moves on or cuts its own step.
The loop is in Python, so the function is compiled apart from the optimiser, and only once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float

from .arrays import Array, select
from .compiling import compiled

Batch = Float[Array, "members variables"]

_ARMIJO = 1e-4
_CUT = 0.25  # what is left of a step that is refused
_LBFGS = optax.scale_by_lbfgs()


class _Descent(NamedTuple):
    """One member's progress."""

    x: Array  # the best point so far, with its value and gradient
    value: Array
    gradient: Array
    step: Array  # a·d
    memory: Any  # the state of L-BFGS


def _moved(old: _Descent, x: Array, value: Array, gradient: Array, upper: Array) -> _Descent:
    """At the new point `x`, with the step to try from there."""
    free = ~(((x <= 0) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0)))
    slope, old_slope = jnp.where(free, gradient, 0.0), jnp.where(free, old.gradient, 0.0)

    # L-BFGS needs positive curvature along the last step. Without that it starts afresh, down the
    # slope by a length of 1.
    curved = jnp.vdot(x - old.x, slope - old_slope) > 0
    memory = select(curved, old.memory._replace(updates=old_slope), _LBFGS.init(x))
    scaled, memory = _LBFGS.update(slope, memory, x)
    steepest = slope / jnp.maximum(jnp.linalg.norm(slope), 1e-300)
    step = -jnp.where(curved, jnp.where(free, scaled, 0.0), steepest)
    return _Descent(x, value, gradient, step, memory)


@compiled
def _advance(
    members: _Descent, trials: Batch, values: Array, gradients: Batch, upper: Batch
) -> tuple[_Descent, Batch]:
    """Accept or refuse each of the `trials`, and give the next ones."""

    def advance(old: _Descent, x: Array, value: Array, gradient: Array, upper: Array) -> Any:
        promised = jnp.minimum(jnp.vdot(old.gradient, x - old.x), 0.0)
        accepted = (value < old.value + _ARMIJO * promised) & jnp.isfinite(gradient).all()
        shorter = old._replace(step=_CUT * old.step)
        new = select(accepted, _moved(old, x, value, gradient, upper), shorter)
        return new, optax.projections.projection_box(new.x + new.step, 0.0, upper)

    return jax.vmap(advance)(members, trials, values, gradients, upper)


def _before_any_step(x: Batch) -> _Descent:
    shapes = jax.eval_shape(jax.vmap(_LBFGS.init), x)
    memory = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    return _Descent(x, np.full(len(x), np.inf), np.zeros_like(x), np.zeros_like(x), memory)


def descend(
    function: Callable[[Batch], tuple[Array, Batch]],
    start: Batch,
    upper: Batch,
    tolerance: float,
    evaluations: int,
) -> Batch:
    """The best points found between 0 and `upper`, which should be about a length of 1 apart.

    `function` gives values and gradients, and may refuse a point with a value of NaN. The descent
    ends after so many `evaluations`, or when no member's step could gain the `tolerance`.
    """
    size, room = start.shape[1], 1024
    while room < size:  # a few fixed sizes, so that other problems compile nothing
        room *= 4

    def widened(x: Batch) -> Batch:
        return np.pad(x, ((0, 0), (0, room - size)))

    trials, upper = widened(start), widened(upper)
    members = _before_any_step(trials)
    for _ in range(evaluations):
        values, gradients = function(trials[:, :size])
        members, trials = _advance(members, trials, values, widened(gradients), upper)
        if np.all(abs(members.gradient * (trials - members.x)).sum(1) <= tolerance):
            break
    return members.x[:, :size]
