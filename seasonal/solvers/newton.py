"""Newton's method for a non-negative state, in units of each component's own size.

Some totals may be conserved, as a closed population is. The Jacobian is then singular, and the
totals of the start take the place of the equations that are missing.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .arrays import Array, frozen, linear_solve, namespace, while_loop

_CONVERGED = 1e-8  # the last step, relative to each component; that step is still taken
_BLOCKED = 1e3  # a fall that is asked of a component, as a multiple of its size


class Geometry(NamedTuple):
    """What the steps are measured against, and what they must keep."""

    totals: Float[Array, "n n"]  # its rows span the conserved totals
    floor: Float[Array, " n"]  # a component below this is too small to matter

    def scales(self, y: Array) -> Array:
        """Each component's own size. An empty one gets the smallest of the others."""
        return namespace(self, frozen(y)).maximum(sizes(y), self.floor)

    def conserved(self, y: Array) -> Float[Array, "n n"]:
        """The orthogonal projector onto the conserved totals, in units of `scales(y)`."""
        rows = self.totals * self.scales(y)[None, :]
        xp = namespace(rows)
        norms = xp.linalg.norm(rows, axis=1, keepdims=True)
        _, lengths, right = xp.linalg.svd(xp.nan_to_num(rows / xp.where(norms > 0, norms, 1.0)))
        basis = xp.where((lengths > 1e-6)[:, None], right, 0.0)
        return basis.T @ basis

    def rescaled(self, matrix: Array, y: Array) -> Array:
        scales = self.scales(y)
        return matrix * scales[None, :] / scales[:, None]


def sizes(y: Array) -> Array:
    y = frozen(y)
    xp = namespace(y)
    smallest = xp.min(xp.where(y > 0, y, xp.inf))
    return xp.where(y > 0, y, xp.where(xp.isfinite(smallest), smallest, 1.0))


def linear_invariants(changes: Float[Array, "samples n"], turnover: Array) -> Float[Array, "n n"]:
    """Rows that span the conserved totals, from samples of a vector field.

    A net change is judged to be rounding against each component's `turnover`.
    """
    xp = namespace(changes, turnover)
    turnover = xp.where(turnover > 0, turnover, 1.0)
    _, lengths, right = xp.linalg.svd(xp.nan_to_num(changes / turnover[None]), full_matrices=False)
    null = xp.where((lengths < 1e-13)[:, None], right, 0.0)
    projector = null.T @ null
    # Clearing the rounding would tilt the short row of a state with little turnover, and it would
    # then pass for another total. The rows with over 1/(2n) on the diagonal span all the totals.
    long = projector.diagonal() > 0.5 / max(len(projector), 1)
    return xp.where(long[:, None] & (abs(projector) > 1e-7), projector, 0.0) / turnover[None]


def correction(
    jacobian: Array, residual: Array, drift: Array, geometry: Geometry, y: Array, empty: Any = False
) -> Array:
    """The step that cancels `residual`, and changes the conserved totals as `drift` would.

    With C the projector onto the totals, it solves (C − J) step = residual + C drift. Components
    that are marked `empty` stay as they are.
    """
    xp, scales = namespace(jacobian, residual, drift, geometry, y), geometry.scales(y)
    matrix, projector = -geometry.rescaled(jacobian, y), geometry.conserved(y)
    # No residual changes a conserved total, but for rounding, which a small weight would magnify.
    residual = residual / scales - projector @ (residual / scales)
    # Weigh the constraint like the equations that it stands in for.
    weight = frozen(xp.max(abs(matrix * xp.diag(projector)[:, None])))
    projector = projector * xp.where(weight > 0, weight, 1.0)
    empty = xp.broadcast_to(empty, y.shape)
    matrix = xp.where(empty[:, None] | empty[None, :], np.eye(len(y)), matrix + projector)
    load = xp.where(empty, 0.0, residual + projector @ (drift / scales))
    rows = frozen(xp.max(abs(matrix), axis=1))
    return scales * linear_solve(matrix / rows[:, None], load / rows)


class Iterate(NamedTuple):
    y: Array
    jacobian: Array  # at the iterate before
    aux: Any
    first_aim: Array  # where the first step pointed
    last_step: Array  # its size, relative to each component
    count: Array
    fall: Array  # the largest that it asked of a component above its floor, in the same units
    blocked: Array


def newton(
    xp: ModuleType,
    linearise: Callable[[Array, Any], tuple[Array, Array, Any]],
    start: Array,
    aux: Any,
    geometry: Geometry,
    most: Array,
    noise: float,
) -> tuple[Iterate, Bool[Array, ""]]:
    """Up to `most` steps on `residual, jacobian, aux = linearise(y, aux)`; whether they converged.

    `noise` is the error of the residual, relative to y.

    A step is shortened so as to keep y positive. If it aims far below 0, it then moves only the
    component in its way, and the next aims ten times as far. That is a dead end, and is given up.
    """

    def iterate(s: Iterate) -> Iterate:
        y, (residual, jacobian, aux) = s.y, linearise(s.y, s.aux)
        step = correction(jacobian, residual, start - y, geometry, y, (y == 0) & (residual == 0))
        # Among a continuum of rest points, a residual that is only noise asks for a wild step. So
        # does a trace of infection that is fading there, which alone should move.
        at_rest = abs(residual) <= noise * y
        fading = ~at_rest & (abs(y + step) < 1e-5 * y)
        wild = xp.all(at_rest | fading) & ~xp.all(fading | (abs(step) <= 1e-3 * y))
        step = xp.where(wild & ~fading, 0.0, step)
        # A component that is aimed at zero goes there. No other may lose more than nine tenths.
        relative, dies = step / geometry.scales(y), abs(y + step) < 1e-5 * y
        falls = xp.where(dies | (y == 0), 0.0, -relative)
        share = 0.9 / xp.maximum(falls.max(), 0.9)
        following = xp.where(dies, 0.0, xp.maximum(y + share * step, 0.0))
        fall = xp.where(y > geometry.floor, falls, 0.0).max()
        blocked = (s.fall > _BLOCKED) & (fall > s.fall)
        first_aim = xp.where(s.count == 0, y + step, s.first_aim)
        size = xp.max(abs(relative))
        return Iterate(following, jacobian, aux, first_aim, size, s.count + 1, fall, blocked)

    def going(s: Iterate) -> Array:
        return (s.count < most) & (s.last_step > _CONVERGED) & ~s.blocked

    unknown, one = np.zeros((len(start),) * 2), np.float64(1)
    first = Iterate(start, unknown, aux, start, one, np.int64(0), one, np.False_)
    end = while_loop(xp, going, iterate, first)
    # A component that was sent to zero may have taken a part of a conserved total with it.
    lost = abs(geometry.totals @ (end.y - start))
    kept = xp.all(lost <= 1e-6 * abs(geometry.totals) @ xp.maximum(end.y, start))
    return end, (end.last_step <= _CONVERGED) & kept
