"""One period cut into a fixed number of steps, which end on every knot and break."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .problem import Cycle, Timing, margin

LANES = 16  # the number of steps is a multiple of this
NODES = np.linspace(0.0, 1.0, 5)  # enough for one Runge–Kutta step, and for two half steps
_STEPS = 360  # at least, for each 365 units
_GRADED = 6  # steps on each side of a break
_BOOLE, _SIMPSON = np.array([7, 32, 12, 32, 7]) / 90, np.array([1, 4, 2, 4, 1]) / 12


class Grid(NamedTuple):
    """Steps that are not needed have no width."""

    times: Array  # (steps, nodes), each kept just inside its step
    widths: Array
    cursors: tuple[Array, Array] | None  # where each step lies among the knots

    def nodes(self) -> tuple[Array, Any]:
        """The time and the cursor at each node."""
        shape = self.times.shape
        return self.times, jax.tree.map(lambda x: jnp.broadcast_to(x[:, None], shape), self.cursors)

    def integral(self, values: Array) -> tuple[Array, Array]:
        """That of values at the nodes, and the error of a rule of lower order."""
        fine, rough = (
            jnp.einsum("s,n,sn...->...", self.widths, rule, values) for rule in (_BOOLE, _SIMPSON)
        )
        return fine, jnp.abs(fine - rough)

    def at(self, values: Array, ts: Array) -> Array:
        """Interpolate rows of values at the nodes, of shape (steps, nodes, n), to any times."""
        starts, period = lax.stop_gradient((self.times[:, 0], jnp.sum(self.widths)))
        within = (ts - starts[0]) % period + starts[0]
        step = jnp.maximum(jnp.searchsorted(starts, within, side="right") - 1, 0)
        width = self.widths[step]
        share = (within - self.times[step, 0]) / jnp.where(width > 1e-9 * period, width, jnp.inf)
        powers = jnp.stack([share**k for k in range(len(NODES))], axis=1)
        weights = powers @ np.linalg.inv(np.vander(NODES, increasing=True))
        own = values[step]
        return own[:, 0] + jnp.sum(weights[:, :, None] * (own - own[:, :1]), axis=1)


def _corners(knots: Cycle | None, period: float) -> Array:
    """0, the knots that follow it, and the end of the period."""
    if knots is None:
        return jnp.array([0.0, period])
    (index, offset), count = knots.locate(jnp.zeros(())), len(knots.times) - 1
    ahead = index + 1 + np.arange(count)
    inside = knots.times[ahead % count] + offset + period * (ahead >= count)
    return jnp.concatenate([jnp.zeros(1), jnp.clip(inside, 0.0, period), jnp.full(1, period)])


def _stops(corners: Array, breaks: Array, period: float) -> tuple[Array, Array]:
    """The corners after the first, and the breaks, in order; and which are breaks."""
    real = breaks[1:-1] < breaks[-1]
    jumps = jnp.where(real, breaks[1:-1] % period, period)
    # Each break's place is counted out, because a sort would split the compiled loop around it.
    own = np.arange(len(jumps))
    earlier = (jumps[None] < jumps[:, None]) | (
        (jumps[None] == jumps[:, None]) & (own < own[:, None])
    )
    places = earlier.sum(1) + jnp.sum(corners[None, 1:] < jumps[:, None], axis=1)
    index = np.arange(len(jumps) + len(corners) - 1)[:, None]
    here = places[None] == index
    corner = corners[1 + index[:, 0] - jnp.sum(places[None] <= index, axis=1)]
    ends = jnp.where(here.any(1), jnp.sum(jnp.where(here, jumps[None], 0.0), axis=1), corner)
    return ends, jnp.any(here & real[None], axis=1)


def _graded(u: Array, first: Array, last: Array) -> Array:
    """Shares of a stretch, crowded towards each end over the `first` and `last` parts of it."""

    def lag(x: Any, part: Array) -> Array:
        return jnp.where(x < part, x**4 / (4 * (part + 1e-9) ** 3) - x, -0.75 * part)

    return (u + lag(u, first) - lag(1 - u, last) - 0.75 * last) / (1 - 0.75 * (first + last))


def grid(timing: Timing, period: float) -> Grid:
    """Steps of about a unit, which shrink beside a break, where a square root may begin.

    The steps between two stops stretch in proportion when a break moves, as in `replay`.
    """
    unit, knots, breaks = timing
    corners = _corners(lax.stop_gradient(knots), period)
    count, usual = len(corners) - 1, round(_STEPS * period / (365 * unit))
    # Steps beside breaks come out of the others' share, unless the knots leave none to spare.
    spare = 0 if breaks is None else usual // 15 + 4 * len(breaks.times) * (count > usual / 2)
    total = LANES * math.ceil((max(usual, count) + spare) / LANES)
    ends, to_break = corners[1:], jnp.zeros(count, bool)
    if breaks is not None:
        ends, to_break = _stops(corners, breaks.times, period)
    starts, from_break = jnp.append(corners[0], ends[:-1]), jnp.append(False, to_break[:-1])

    lengths = lax.stop_gradient(ends - starts)
    live, sides = (lengths > 0) | to_break, (1.0 * from_break + to_break) * (lengths > 1e-6 * unit)
    wish = jnp.maximum(lengths * usual / period - 1, 0.0) + 0.75 * _GRADED * sides
    shares = wish / jnp.maximum(wish.sum(), 1e-9)
    steps = live + jnp.floor((total - live.sum()) * shares - 1e-9).astype(int).clip(0)
    passed, index = jnp.cumsum(steps), np.arange(total)
    stretch = jnp.minimum(jnp.searchsorted(passed, index, side="right"), len(ends) - 1)
    n = jnp.maximum(steps[stretch], 1)
    part = jnp.minimum(_GRADED / n, 0.5)
    left, right = (
        starts[stretch]
        + (ends - starts)[stretch]
        * _graded(jnp.minimum(k / n, 1.0), part * from_break[stretch], part * to_break[stretch])
        for k in (index - (passed - steps)[stretch] + side for side in (0, 1))
    )
    used = index < passed[-1]
    left, right = (jnp.where(used, edge, corners[-1]) for edge in (left, right))

    gap = margin(corners[-1], unit)
    low, high = left + gap, right - gap
    high = jnp.where(to_break[stretch] | ~used, high, jnp.maximum(high, low))  # as in `take_step`
    times = left[:, None] + (right - left)[:, None] * NODES[None]
    times += lax.stop_gradient(jnp.minimum(jnp.maximum(times, low[:, None]), high[:, None]) - times)
    cursors = None if knots is None else knots.locate(lax.stop_gradient(times[:, 2]))
    return Grid(times, right - left, cursors)
