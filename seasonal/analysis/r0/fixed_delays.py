"""A result for fixed delays, as the limit of those for ever longer chains of stages.

The error of k stages is close to a series in 1/k, so a polynomial in 1/k through a few chains gives
the limit. Leaving out the longest chain, or the shortest, says how far that can be trusted.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core.binding import Inputs
from seasonal._core.dispatch import checked, known
from seasonal._core.faults import Fault, flag
from seasonal._core.structure import Structure
from seasonal.errors import SeasonalWarning

Staged = Callable[[Structure, Inputs, bool], Array]
"""(structure, inputs, throw) → a positive number, or 0, for the chain of `inputs.count` stages."""

_ROOM, _MORE_ROOM = 64, 512  # chains in the same room share their compiled code
_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_POINTS = 5  # chains in one polynomial
_SAFETY = 3  # times the estimated error
_TOLERANCE = 1e-4 / _SAFETY
_USELESS = 0.02  # short of this, a result that misses the tolerance comes with a warning


def _weights(counts: Sequence[int]) -> np.ndarray:
    """Lagrange's, for the value at 1/k = 0."""
    return np.array([np.prod([k / (k - j) for j in counts if j != k]) for k in counts])


def _limit(counts: Sequence[int], values: Array) -> tuple[Array, Array]:
    """From a row for each of the last `_POINTS` + 1 counts: the limit, and its estimated error."""
    best = _weights(counts[1:]) @ values[1:]
    earlier, lower = _weights(counts[:-1]) @ values[:-1], _weights(counts[2:]) @ values[2:]
    return best, jnp.maximum(jnp.abs(best - earlier), jnp.abs(best - lower))


def _converged(
    row: Callable[[Structure, Any], Array], scales: Array, structure: Structure, throw: bool
) -> Array:
    """The limit of `row(structure, count)`: a logarithm, and then any of its slopes.

    An error counts against the entry's size or its `scales`, whichever is larger. Where values are
    not known yet, the chains are the longest that the first room holds.
    """

    def judged(counts: Sequence[int], rows: Array) -> tuple[Array, Array]:
        zero = jnp.all(rows[:, 0] == -jnp.inf)
        best, error = _limit(counts, jnp.where(zero, 0.0, rows))
        size = jnp.maximum(jnp.abs(best).at[0].set(0.0), scales)
        return jnp.where(zero, rows[0], best), jnp.max(error / size)

    rows = []
    for n, count in enumerate(_COUNTS, 1):
        roomy = replace(structure, room=_ROOM if count <= _ROOM else _MORE_ROOM)
        rows.append(row(roomy, np.int64(count)))
        if (last := known(rows[-1])) is None:
            counts = _COUNTS[: _COUNTS.index(_ROOM) + 1][-_POINTS - 1 :]
            best, error = judged(counts, lax.map(partial(row, roomy), np.array(counts)))
            break
        if np.isnan(last).any():
            best, error = rows[-1], jnp.array(jnp.nan)
            break
        if n > _POINTS:
            best, error = judged(_COUNTS[n - _POINTS - 1 : n], jnp.stack(rows[-_POINTS - 1 :]))
            if error <= _TOLERANCE / 3:
                break
    if throw and (found := known(error)) is not None and _TOLERANCE < found < _USELESS:
        what = "or its gradient " * (len(best) > 1)
        message = (
            f"With its fixed delay, this reproduction number {what}may be off by "
            f"{_SAFETY * found:.2%}. That happens when only a few delays fit into a season."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
        return best
    fine = error <= _TOLERANCE
    best *= jnp.where(fine, 1.0, jnp.nan)
    return checked(structure, best, flag(~fine, Fault.TOO_COARSE)) if throw else best


def extrapolated(staged: Staged, structure: Structure, inputs: Inputs, throw: bool) -> Array:
    """The limit of `staged`, with its error and that of its gradient estimated."""

    @eqx.filter_custom_jvp
    def limit(inputs: Inputs) -> Array:
        def row(roomy: Structure, count: Any) -> Array:
            return jnp.log(staged(roomy, inputs._replace(count=count), throw))[None]

        return jnp.exp(_converged(row, jnp.ones(1), structure, throw)[0])

    @limit.def_jvp
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        moving = jax.tree.map(lambda t: t is not None, tangents[0], is_leaf=lambda t: t is None)
        free, fixed = eqx.partition(primals[0], moving)

        def row(roomy: Structure, count: Any) -> Array:
            def value(free: Inputs) -> Array:
                return staged(roomy, eqx.combine(free, fixed)._replace(count=count), throw)

            here, slopes = jax.value_and_grad(value)(free)
            return jnp.append(jnp.log(here), _flat(slopes) / jnp.where(here == 0, 1.0, here))

        # A slope may be 0, so it is judged against an elasticity of a tenth if that is more.
        sizes = lax.stop_gradient(jnp.abs(_flat(free)))
        scales = jnp.append(1.0, 0.1 / jnp.where(sizes > 0, sizes, 1.0))
        found = _converged(row, scales, structure, throw)
        value = jnp.exp(found[0])
        return value, value * jnp.vdot(found[1:], _flat(tangents[0]))

    return limit(inputs)


def _flat(tree: Any) -> Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)])
