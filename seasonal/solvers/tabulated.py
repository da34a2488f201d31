"""The monodromy matrix of a small linear system from a table of its coefficients.

The period is cut into lanes that are integrated side by side, and only the entries that can be
nonzero are stored, so the work is plain vector arithmetic.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .linalg import matmul
from .problem import Timing, pick, resolution

_LANES = 16
_STEPS = 360  # at least, for each 365 units
_NODES = np.linspace(0.0, 1.0, 5)  # enough for one Runge–Kutta step, and for two half steps
_RUNGE_KUTTA = (np.array([0, 1, 1, 2]), np.array([0.5, 0.5, 1, 0]), np.array([1, 2, 2, 1]) / 6)

Table = dict[tuple[int, int], Array]
"""The entries of A(t) that can be nonzero, each one number or a table on a grid."""


class Grid(NamedTuple):
    """One period, cut at every knot and break."""

    times: Array  # (steps, nodes, lanes): the nodes of each step, kept just inside it
    widths: Array
    segments: Array  # the knot segment that each step lies in


def grid(timing: Timing, period: float) -> Grid:
    unit, knots, breaks = timing
    corners = jnp.array([0.0, period]) if knots is None else lax.stop_gradient(knots.times)
    count = len(corners) - 1
    each = math.ceil(_STEPS * period / (365 * unit) / count)
    ends = (
        corners[1:, None] - jnp.diff(corners)[:, None] * np.arange(each)[None, ::-1] / each
    ).ravel()
    segments: Any = np.repeat(np.arange(count), each)
    to_break: Any = np.zeros(len(ends), bool)
    if breaks is not None:
        cycle = 365 * unit
        first = (breaks.times[:-1] - corners[0]) % cycle + corners[0]
        jumps = (first[None, :] + cycle * np.arange(round(period / cycle))[:, None]).ravel()
        inside = jnp.clip(jnp.searchsorted(corners, jumps, method="compare_all") - 1, 0, count - 1)
        order = jnp.argsort(jnp.append(jumps, ends), stable=True)
        ends, segments = jnp.append(jumps, ends)[order], jnp.append(inside, segments)[order]
        to_break = order < len(jumps)
    starts = jnp.append(corners[0], ends[:-1])

    def lanes(x: Array, **how: str) -> Array:
        return jnp.pad(x, (0, -len(x) % _LANES), **how).reshape(_LANES, -1).T

    widths, starts = lanes(ends - starts), lanes(starts, mode="edge")
    margin = resolution(corners[-1], unit)
    low, high = starts + margin, starts + widths - margin
    high = jnp.where(lanes(to_break), high, jnp.maximum(high, low))  # as in `take_step`
    times = starts[:, None] + widths[:, None] * _NODES[None, :, None]
    times += lax.stop_gradient(jnp.minimum(jnp.maximum(times, low[:, None]), high[:, None]) - times)
    return Grid(times, widths, lanes(segments, mode="edge"))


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
            at = len(_NODES) * row + first + stride * node
            for (i, j), values in table.items():
                entry = pick(values.reshape(-1, _LANES), at)[None] if values.ndim else values
                k[i] += h * entry * y[j]
            return (
                [a + reach * b for a, b in zip(u, k, strict=True)],
                [a + weight * b for a, b in zip(total, k, strict=True)],
            ), None

        return lax.scan(stage, (u, u), _RUNGE_KUTTA, unroll=True)[0][1], None

    start = list(np.repeat(np.eye(n)[:, :, None], _LANES, axis=2))
    lanes = jnp.stack(lax.scan(step, start, np.arange(len(widths) * substeps))[0])

    def join(m: Array, lane: Array) -> tuple[Array, Array]:
        m = matmul(lane, m)
        size = lax.stop_gradient(jnp.sum(jnp.abs(m)))
        return m / size, size

    matrix, sizes = lax.scan(join, jnp.eye(n), jnp.moveaxis(lanes, 2, 0))
    return matrix, jnp.sum(jnp.log(sizes))


def roughness(values: Array) -> Array:
    """Each step's third differences. They show a kink, which comparing two step sizes can miss."""
    a, b, c, d, e = (values[:, k] for k in range(len(_NODES)))
    return jnp.abs(d - a - 3 * (c - b)) + jnp.abs(e - b - 3 * (d - c))
