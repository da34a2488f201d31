"""The monodromy matrix of a small linear system from a table of its coefficients.

The period is cut into lanes that are integrated side by side, and only the entries that can be
nonzero are stored, so the work is plain vector arithmetic.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .cycles import LANES, NODES
from .fixed import RUNGE_KUTTA
from .linalg import matmul
from .problem import pick

Table = dict[tuple[int, int], Array]
"""The entries of A(t) that can be nonzero, each one number or a table on a grid."""


def in_lanes(values: Array) -> Array:
    """Cut the first axis, of steps, into lanes, which become the last axis."""
    return jnp.moveaxis(values.reshape(LANES, -1, *values.shape[1:]), 0, -1)


def monodromy(table: Table, widths: Array, n: int, substeps: int) -> tuple[Array, Array]:
    """W = exp(l)·M as (M, l), by one or two classical Runge–Kutta steps in each of the grid's.

    The rows of the matrix are kept apart, because XLA does not vectorise a concatenation.
    """
    stride = 2 // substeps

    def step(u: list[Array], index: Any) -> tuple[list[Array], None]:
        row, first = lax.div(index, substeps), 2 * lax.rem(index, substeps)
        h = pick(widths, row)[None] / substeps

        def stage(carry: Any, tableau: Any) -> tuple[Any, None]:
            (y, total), (node, reach, weight) = carry, tableau
            k = [jnp.zeros_like(x) for x in y]
            at = len(NODES) * row + first + stride * node
            for (i, j), values in table.items():
                entry = pick(values.reshape(-1, LANES), at)[None] if values.ndim else values
                k[i] += h * entry * y[j]
            return (
                [a + reach * b for a, b in zip(u, k, strict=True)],
                [a + weight * b for a, b in zip(total, k, strict=True)],
            ), None

        return lax.scan(stage, (u, u), RUNGE_KUTTA, unroll=True)[0][1], None

    start = list(np.repeat(np.eye(n)[:, :, None], LANES, axis=2))
    lanes = jnp.stack(lax.scan(step, start, np.arange(len(widths) * substeps))[0])

    def join(m: Array, lane: Array) -> tuple[Array, Array]:
        m = matmul(lane, m)
        size = lax.stop_gradient(jnp.sum(jnp.abs(m)))
        return m / size, size

    matrix, sizes = lax.scan(join, jnp.eye(n), jnp.moveaxis(lanes, 2, 0))
    return matrix, jnp.sum(jnp.log(sizes))


def roughness(values: Array) -> Array:
    """A measure of any kink in each step. Comparing two step sizes can miss kinks that cancel.

    The error from one kink is at most a sixth of the fourth difference, times the nodes' spacing.
    A little of the third differences is added, in case a step holds two.
    """
    a, b, c, d, e = (values[:, k] for k in range(len(NODES)))
    first, second = d - a - 3 * (c - b), e - b - 3 * (d - c)
    return jnp.abs(second - first) + 0.1 * (jnp.abs(first) + jnp.abs(second))
