"""The times at which any of some event functions passes through 0, and how those times move."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from .arrays import Array, frozen, namespace, running_max, scatter, while_loop
from .compiling import tabulate
from .stops import Cycle, margin

Events = Callable[[Any, Array], Float[Array, " events"]]
"""(args, t) → the value of each event function."""

_PARTS = 16  # into which a cell is cut
_CELLS = 24  # that are looked at together
_STACK = 2048  # cells that can wait
_FINEST_DIP = 1e-4  # units; an event that dips through 0 for less than this may be missed
_FINEST = 1e-12  # units


def _with_slopes(shared: tuple[Events, Any], t: Array) -> tuple[Array, Array]:
    events, args = shared
    return jax.jvp(partial(events, args), (t,), (jnp.ones_like(t),))


def sample(events: Events, args: Any, ts: Array) -> tuple[Array, Array]:
    """The events and their slopes in time, with a row for each of `ts`."""
    return tabulate(_with_slopes, (events, args), ts, chunk=_CELLS * (_PARTS + 1))


def _grid(first: Array, last: Array, unit: float, knots: Cycle | None) -> tuple[Any, Array]:
    """Times at most a unit apart, among them every knot: `time(index)`, and the index of `last`.

    The index need not be whole.
    """
    if knots is None:
        return (lambda index: first + unit * index), (last - first) / unit
    xp, times = namespace(first, last, knots), knots.times
    indices = xp.concatenate([np.zeros(1), xp.cumsum(xp.ceil(xp.diff(times) / unit))])

    def cyclic(x: Array, xs: Array, ys: Array) -> Array:
        cycles = xp.floor((x - xs[0]) / (xs[-1] - xs[0]))
        return xp.interp(x - cycles * (xs[-1] - xs[0]), xs, ys) + cycles * (ys[-1] - ys[0])

    origin = xp.floor(cyclic(first, times, indices))
    return (lambda index: cyclic(origin + index, indices, times)), cyclic(
        last, times, indices
    ) - origin


class _Search(NamedTuple):
    cells: Float[Array, "stack 2"]  # the start and the width of each, with the earliest on top
    waiting: Array
    times: Float[Array, " capacity"]  # the crossings so far, followed by infinity
    count: Array
    latest: Array


def scan(
    events: Events,
    args: Any,
    first: Array,
    last: Array,
    unit: float,
    knots: Cycle | None,
    capacity: int,
) -> tuple[Float[Array, " capacity"], Bool[Array, ""]]:
    """The sorted crossings between two times, padded with infinity, and whether all of them fitted.

    The events are sampled at least once a unit. A cell between two samples is cut into 16, again
    and again down to rounding, wherever an event changes sign in it, or comes so close to 0 that by
    its slope it could cross and come back. Crossings that nearly coincide count as one.
    """
    xp = namespace(args, first, last, knots)
    time, extent = _grid(first, last, unit, knots)

    def look(s: _Search) -> _Search:
        top = s.waiting - 1 - np.arange(_CELLS)
        starts, widths = xp.asarray(s.cells)[xp.maximum(top, 0)].T
        gaps = xp.repeat(widths / _PARTS, _PARTS)
        points = starts[:, None] + widths[:, None] * np.linspace(0, 1, _PARTS + 1)[None]
        ts = xp.clip(time(points), first, last)
        values, slopes = (x.reshape(*ts.shape, -1) for x in sample(events, args, ts.ravel()))

        signs = xp.sign(xp.nan_to_num(values))
        crosses = xp.any(signs[:, 1:] != signs[:, :-1], axis=2).ravel()
        near = abs(values) < 0.5 * unit * widths[:, None, None] / _PARTS * abs(slopes)
        approaching = values * slopes < 0
        dips = xp.any((near & approaching)[:, :-1] | (near & ~approaching)[:, 1:], axis=2).ravel()
        lefts, ends = points[:, :-1].ravel(), ts[:, 1:].ravel()
        real = xp.repeat(top >= 0, _PARTS) & (lefts < extent)

        located = real & crosses & (gaps < _FINEST)
        before = running_max(xp.append(s.latest, xp.where(located, ends, -xp.inf)))
        new = located & (ends > before[:-1] + 2 * margin(ends, unit))
        times = scatter(s.times, xp.where(new, s.count + xp.cumsum(new) - 1, capacity), ends)

        suspect = real & (gaps >= _FINEST) & (crosses | (gaps > 1) | (dips & (gaps > _FINEST_DIP)))
        waiting = xp.maximum(s.waiting - _CELLS, 0) + suspect.sum()
        slots = xp.where(suspect, waiting - xp.cumsum(suspect), _STACK)
        cells = scatter(s.cells, slots, xp.stack([lefts, gaps], axis=1))
        return _Search(cells, waiting, times, s.count + new.sum(), before[-1])

    def going(s: _Search) -> Array:
        return (s.waiting > 0) & (s.waiting <= _STACK) & (s.count < capacity)

    width = _PARTS ** xp.maximum(xp.ceil(xp.log(extent / _CELLS) / np.log(_PARTS)), 1.0)
    from_top = _CELLS - 1.0 - np.arange(_STACK)
    cells = width * np.stack([from_top, np.ones(_STACK)], axis=1)
    start = _Search(
        cells, np.int64(_CELLS), np.full(capacity, np.inf), np.int64(0), np.float64(-np.inf)
    )
    end = while_loop(xp, going, look, start)
    return end.times, (end.waiting == 0) & (end.count < capacity)


def causes(events: Events, args: Any, times: Array, unit: float) -> Bool[Array, "times events"]:
    """For each of the `times`, which events pass cleanly through 0 there.

    An event that leaps across 0 only follows another switch. One that just touches 0 marks no time
    that could be said to move.
    """
    xp = namespace(args, times)
    real = xp.isfinite(times)
    times = xp.where(real, times, 0.0)
    reach = 3 * margin(times, unit)
    (before, rising), (after, still) = (sample(events, args, times + x) for x in (-reach, reach))
    steady = abs(after - before) < 4 * reach[:, None] * xp.maximum(abs(rising), abs(still))
    return (before * after < 0) & steady & real[:, None]


@eqx.filter_custom_jvp
def moving(
    args: Any, times: Array, *, events: Events, movable: tuple[bool, ...], unit: float
) -> Array:
    """The crossings `times`, differentiable to any order. Where g(t) = 0, dt = −dg / g'(t)."""
    return times


@moving.def_jvp
def _moving_jvp(
    primals: Any, tangents: Any, *, events: Events, movable: tuple[bool, ...], unit: float
) -> tuple[Array, Array]:
    args, fixed = primals
    times = moving(args, fixed, events=events, movable=movable, unit=unit)
    caused = causes(events, frozen(args), frozen(fixed), unit) & np.array(movable)[None]
    first_cause = caused & (jnp.cumsum(caused, axis=1) == 1)

    def event(args: Any, times: Array) -> Array:
        values = jax.vmap(partial(events, args))(jnp.where(jnp.isfinite(fixed), times, 0.0))
        return jnp.sum(jnp.where(first_cause, values, 0.0), axis=1)

    _, slopes = jax.jvp(partial(event, args), (times,), (jnp.ones_like(times),))
    _, change = eqx.filter_jvp(lambda args: event(args, times), (args,), (tangents[0],))
    if change is None:
        return times, jnp.zeros_like(times)
    usable = caused.any(axis=1) & (slopes != 0)
    return times, jnp.where(usable, -change / jnp.where(usable, slopes, 1.0), 0.0)
