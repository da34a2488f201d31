"""The root of a convex, increasing function that is computed to a chosen tolerance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_LOOSEST, _TIGHTEST = 3e-4, 3e-9
_BOUND = 3e-7  # the proven distance to the root at which to stop; one last correction follows
_EXACT_BOUND = 1e-4  # the caller of an exact search checks the corrected root itself
_MOST = 80


class Search(NamedTuple):
    root: Array
    slope: Array
    converged: Array
    negative: Array  # a clearly negative value was seen
    failed: Array  # an evaluation failed
    evaluations: Array
    aux: Any


class _State(NamedTuple):
    search: Search
    done: Array
    stride: Array  # the size of the last step
    last: tuple[Array, Array, Array]  # a point, its value and that value's noise
    below: tuple[Array, Array]  # the nearest clearly negative point, and its value
    above: Array


def convex_root(
    function: Callable[[Array, Array, Any], tuple[Array, Array, Any]],
    start: Array,
    slope: Array,
    aux: Any,
    stop_if_negative: Array,
    active: Array,
    exact: bool = False,
) -> Search:
    """Safeguarded secant steps on `function(x, tolerance, aux) -> (value, ok, aux)`.

    Each value costs a solve, so early ones are computed loosely, and the tolerance tightens as the
    steps shrink. A loose value has `noise`: its sign, or its difference from the last value, is
    believed only when it is larger than that. The believed signs bracket the root between `below`
    and `above`, and a step that would leave the bracket is replaced by its middle.

    By convexity, a chord from any point on the left understates the slope. So value / chord bounds
    the distance to the root, even where the function has a kink, and the search stops on that.

    Args:
        start, slope: a guess of the root, and of the slope there.
        stop_if_negative: give up at once if the first value is negative.
        exact: the function ignores the tolerance, and has no error but rounding.
    """

    def step(s: _State) -> _State:
        x, scale = s.search.root, jnp.clip(s.search.slope / 3, 1e-4, 1.0)
        tight = (exact | (s.stride < 2e-3)) & s.search.negative
        tolerance = scale * jnp.where(tight, _TIGHTEST, jnp.clip(s.stride**2 / 30, 1e-6, _LOOSEST))
        value, ok, aux = function(x, tolerance, s.search.aux)
        ok &= jnp.isfinite(value)
        noise = (1e-12 if exact else 30 * tolerance) * jnp.maximum(s.search.slope / 3, 1.0)

        x0, value0, noise0 = s.last
        secant = (value - value0) / (x - x0)
        clear = (jnp.abs(value - value0) > noise + noise0) & (secant > 0)
        # A change was due and none came, so the function is flatter than was thought.
        flat = jnp.abs(x - x0) * s.search.slope > 4 * (noise + noise0)
        slope = jnp.where(clear, secant, jnp.where(flat, s.search.slope / 4, s.search.slope))

        chord = (value - s.below[1]) / (x - s.below[0])
        converged = (
            tight
            & (x > s.below[0])
            & (jnp.abs(value) < (_EXACT_BOUND if exact else _BOUND) * chord)
        )
        negative = value < -2 * noise
        below = (jnp.where(negative, x, s.below[0]), jnp.where(negative, value, s.below[1]))
        above = jnp.where(value > 2 * noise, x, s.above)
        seen = jnp.isfinite(below[0])

        # Until there is a bracket, the longest allowed step may grow, to find one quickly.
        reach = jnp.maximum(1.5, jnp.where(jnp.isfinite(below[0] + above), 0.0, 1.3 * s.stride))
        gradient = jnp.where(converged, jnp.maximum(slope, chord), slope)
        move = jnp.clip(-value / gradient, -reach, reach)
        # The bound needs a clearly negative value, so step aside for one if none has come.
        aside = jnp.minimum(jnp.maximum(1e-3, 6 * noise / slope), reach)
        x1 = x + move - jnp.where(~seen & (jnp.abs(move) < 0.05), aside, 0.0)
        # A narrow bracket that accurate values point out of was set by an inaccurate one.
        stale = tight & (above - below[0] < 1e-3)
        below = (jnp.where(stale & (x1 <= below[0]), -jnp.inf, below[0]), below[1])
        above = jnp.where((stale | ~seen) & (x1 >= above), jnp.inf, above)
        x1 = jnp.where(converged | ((below[0] < x1) & (x1 < above)), x1, (below[0] + above) / 2)
        seen = jnp.isfinite(below[0])

        count = s.search.evaluations + 1
        gave_up = (stop_if_negative & negative & (count == 1)) | (jnp.abs(x1 - start) > 60)
        return _State(
            Search(x1, slope, converged & ok, seen, ~ok, count, aux),
            converged | ~ok | gave_up | (count >= _MOST) | (slope < 1e-9),
            jnp.abs(x1 - x),
            (x, value, noise),
            below,
            above,
        )

    no, nan, inf = jnp.array(False), jnp.array(jnp.nan), jnp.array(jnp.inf)
    search = Search(start, slope, no, no, no, jnp.zeros((), int), aux)
    state = _State(search, ~active, jnp.ones(()), (nan, nan, nan), (-inf, -inf), inf)
    return lax.while_loop(lambda s: ~s.done, step, state).search
