"""The times at which any of some levels passes through 0, and how those times move."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .problem import Cycle, margin, pick, put, resolution

Levels = Callable[[Any, Array, Any], Array]
"""(arguments, time, the knots' cursor or None) → a vector."""

_SAMPLES = 16  # in each round of the scan
_UNSEEN = 2  # in place of a sign
_FINEST_DIP = 1e-4  # units; a level that dips through 0 for less than this may be missed


class Found(NamedTuple):
    times: Array  # the first time, the crossings, and then the last time in all the room left
    complete: Array  # whether there was room for all


def _with_slopes(levels: Levels, arguments: Any, t: Array, cursor: Any) -> tuple[Array, Array]:
    return jax.jvp(lambda t: levels(arguments, t, cursor), (t,), (jnp.ones_like(t),))


def scan(
    levels: Levels,
    arguments: Any,
    span: tuple[Any, Any],
    unit: float,
    knots: Cycle | None,
    room: int,
) -> Found:
    """Sample the levels once a unit, and look ever more closely where one may cross.

    That is between two samples where it changes sign, or where its slope says that it comes so
    close to 0 that it could cross and come back. Crossings that nearly coincide count as one.
    """
    first, last = (jnp.asarray(end, float) for end in span)
    order = np.arange(_SAMPLES + 1)

    def look(carry: Any) -> Any:
        low, width, seen, cursor, count, times = carry
        going = (low < last) & (count < room)
        knot = jnp.inf if knots is None else knots.end(cursor)
        high = jnp.maximum(jnp.minimum(jnp.minimum(low + width, knot), last), low)
        gap = (high - low) / _SAMPLES
        ts = jnp.where(order == _SAMPLES, high, low + gap * order)
        leap, cursors = jnp.array(False), None
        if knots is not None:
            # Where knots come every unit, as in daily weather, the next ones are the samples.
            ahead = jnp.minimum(cursor[0] + order, len(knots.times) - 1)
            at_knots = jnp.where(order == 0, low, knots.times[ahead] + cursor[1])
            leap = (width >= _SAMPLES * unit) & (ahead[-1] < len(knots.times) - 1)
            leap &= (jnp.max(jnp.diff(at_knots)) <= unit) & (at_knots[-1] < last)
            ts, gap = jnp.where(leap, at_knots, ts), jnp.where(leap, unit, gap)
            cursors = cursor[0] + leap * np.maximum(order - 1, 0), jnp.full(len(ts), cursor[1])
        values, slopes = jax.vmap(partial(_with_slopes, levels, arguments))(ts, cursors)
        signs = (values > 0).astype(int) - (values < 0)
        seen = jnp.where(seen == _UNSEEN, signs[0], seen)
        signs = jnp.where(signs == 0, seen[None], signs)  # to touch 0 is not to cross it
        near = jnp.abs(values) < 0.5 * gap * jnp.abs(slopes)
        dips = (near & (values * slopes < 0))[:-1] | (near & (values * slopes > 0))[1:]
        suspect = (signs[1:] != seen[None]) | (dips & (gap > _FINEST_DIP * unit))
        where = jnp.min(jnp.where(suspect, np.arange(_SAMPLES)[:, None], _SAMPLES))
        clear, exact = where == _SAMPLES, gap < resolution(low, unit)
        closer, after = ~clear & ~exact, low + gap * (where + 1)
        new = going & ~clear & exact & (after > pick(times, count) + 2 * margin(after, unit))
        passed = jnp.where(clear, _SAMPLES, where + exact)
        reached = pick(ts, passed)
        if knots is not None:
            index, offset = knots.advance(cursor, going & ~leap & ~closer & (reached >= knot))
            cursor = index + going * leap * passed, offset
        return (
            jnp.where(going, reached, low),
            jnp.where(closer, gap, _SAMPLES * unit),
            jnp.where(passed == 0, seen, pick(signs, passed)),
            cursor,
            count + new,
            put(times, count + 1, jnp.where(new, after, last)),
        )

    start = (
        first,
        jnp.asarray(_SAMPLES * unit, float),
        jnp.full(jax.eval_shape(partial(levels, arguments), first, None).shape, _UNSEEN, int),
        None if knots is None else knots.locate(first),
        jnp.zeros((), int),
        jnp.full(room + 2, last).at[0].set(first),
    )
    *_, count, times = lax.while_loop(
        lambda c: eqxi.unvmap_any((c[0] < last) & (c[4] < room)), look, start
    )
    return Found(jnp.minimum(times[:-1], last), count < room)


def causes(levels: Levels, arguments: Any, times: Array, unit: float) -> Array:
    """For each time, which levels pass cleanly through 0 there.

    A level that leaps across 0 only follows another switch. One that just touches 0 marks no time
    that could be said to move.
    """

    def clean(t: Array) -> Array:
        reach = 3 * margin(t, unit)
        around = t + reach * np.array([-1.0, 1.0])
        values, slopes = jax.vmap(lambda t: _with_slopes(levels, arguments, t, None))(around)
        steady = jnp.abs(values[1] - values[0]) < 4 * reach * jnp.abs(slopes).max(0)
        return (values[0] * values[1] < 0) & steady

    real = (times > times[0]) & (times < times[-1])
    return jax.vmap(clean)(times) & real[:, None]


@eqx.filter_custom_jvp
def moving(arguments: Any, times: Array, owners: Array, *, levels: Levels) -> Array:
    """`times`, differentiable to any order as the roots of the levels that `owners` mark."""
    return times


@moving.def_jvp
def _moving_jvp(primals: Any, tangents: Any, *, levels: Levels) -> tuple[Array, Array]:
    arguments, _, owners = primals
    times = moving(*primals, levels=levels)

    def owned(arguments: Any, times: Array) -> Array:
        values = jax.vmap(partial(levels, arguments), (0, None))(times, None)
        return jnp.sum(jnp.where(owners, values, 0.0), axis=1)

    _, slopes = jax.jvp(partial(owned, arguments), (times,), (jnp.ones_like(times),))
    _, change = eqx.filter_jvp(lambda x: owned(x, times), (arguments,), (tangents[0],))
    if change is None:
        return times, jnp.zeros_like(times)
    usable = owners.any(axis=1) & (slopes != 0)
    return times, jnp.where(usable, -change / jnp.where(usable, slopes, 1.0), 0.0)
