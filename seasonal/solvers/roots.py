"""The root of an increasing function of one variable, by safeguarded secant steps."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, while_loop

_TOLERANCE = 1e-7  # the last step, which is still taken
_PROBE = 1e-4  # the least first step, so that a slope is measured
_NOISE = 1e-6  # two points that are closer give no slope
_LONGEST = 1.5  # of a step
_FARTHEST = 60.0  # from the start
_MOST = 80  # evaluations


class Root(NamedTuple):
    x: Array  # the root, or else the point at which the search ended
    slope: Array
    value: Array  # the last that was computed, with its `aux`
    aux: Any
    converged: Array


class _Secant(NamedTuple):
    root: Root
    previous: Array  # the point of the last value
    below: Array  # the root lies between these two
    above: Array
    evaluations: Array
    done: Array


def increasing_root(
    xp: ModuleType,
    function: Callable[[Array, Any], tuple[Array, Any]],
    start: Array,
    slope: Array,
    aux: Any,
) -> Root:
    """Solve `value, aux = function(x, aux)` for a value of 0, from guesses of x and of the slope.

    The signs that have been seen bracket the root, and a step that would leave the bracket is
    replaced by its middle. A value that is not finite ends the search.
    """

    def step(s: _Secant) -> _Secant:
        x = s.root.x
        value, aux = function(x, s.root.aux)
        gap = x - s.previous
        secant = (value - s.root.value) / gap
        slope = xp.where(
            abs(gap) > _NOISE, xp.where(secant > 0, secant, s.root.slope / 4), s.root.slope
        )
        below, above = xp.where(value < 0, x, s.below), xp.where(value > 0, x, s.above)

        move = xp.clip(-value / slope, -_LONGEST, _LONGEST)
        # A secant over a long gap, or across a kink, can overstate the slope and so hide a root.
        converged = (abs(move) < _TOLERANCE) & (abs(gap) < 30 * _PROBE)
        probing = (s.evaluations == 0) & (abs(move) < _PROBE)
        following = x + xp.where(probing, -_PROBE, move)
        bracketed = converged | probing | ((below <= following) & (following <= above))
        following = xp.where(bracketed, following, (below + above) / 2)

        failed = (
            ~xp.isfinite(value) | (abs(following - start) > _FARTHEST) | (s.evaluations >= _MOST)
        )
        root = Root(xp.where(failed, x, following), slope, value, aux, converged & ~failed)
        return _Secant(root, x, below, above, s.evaluations + 1, converged | failed)

    nan, inf = np.float64(np.nan), np.float64(np.inf)
    first = _Secant(Root(start, slope, nan, aux, np.False_), nan, -inf, inf, np.int64(0), np.False_)
    return while_loop(xp, lambda s: ~s.done, step, first).root
