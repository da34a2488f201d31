"""Run a recorded mesh again under `lax.scan`, differentiably to any order and in either mode."""

from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array, lax

from .implicit import first_order_only
from .problem import BREAK, OUTPUT, SUDDEN, Mesh, Problem, margin, take_step, thrown

CHUNKS = 64  # a mesh's capacity is a multiple of this


def _moving(x: Array) -> Array:
    """Zero, with the derivative of `x`."""
    return x - lax.stop_gradient(x)


def _switched(
    problem: Problem, cursor: Any, t0: Array, t1: Array, y0: Array, y1: Array
) -> tuple[Array, Array]:
    """What to add to y1 if the state threw a switch in this step, and whether it did.

    The step is then very short, since the recording has closed in on the switch. Had that come
    later by some time, the slope from before it would have held for that much longer.
    """
    unit = problem.timing().unit
    start, end = t0 + margin(t0, unit), t1 + margin(t1, unit)
    held, (a, b, ya, yb) = lax.stop_gradient((problem, (start, end, y0, y1)))
    local, local_held = problem.localise(cursor), held.localise(cursor)
    before, after = held.field(a, ya, local_held), held.field(b, yb, local_held)
    levels, slopes = jax.jvp(
        lambda t, y: held.levels(t, y, local_held), (a, ya), (jnp.ones(()), before)
    )
    crossed = thrown(held, local_held, *lax.stop_gradient((t0, t1)), ya, yb)
    sudden = crossed & (b - a < 2 * SUDDEN * unit) & (levels * slopes < 0)
    first = sudden & (jnp.cumsum(sudden) == 1)
    level = jnp.sum(jnp.where(first, problem.levels(start, y0, local), 0.0))
    delay = -_moving(level) / jnp.where(first.any(), jnp.sum(jnp.where(first, slopes, 0.0)), 1.0)
    return jnp.where(first.any(), before - after, 0.0) * delay, first.any()


def replay(problem: Problem, solver: Any, y0: Array, ts: Array, mesh: Mesh) -> Array:
    """The states at `ts`. Chunks past the end of the mesh are skipped, so spare room is cheap.

    A break or an output may move, and the steps since the stop before it then stretch in
    proportion. Each keeps its place on its own side of the break, so a derivative of any order is
    as accurate as the value, even beside a square root. Each chunk is recomputed in the reverse
    pass, to keep memory small.
    """
    _, knots, breaks = problem.timing()
    length = (len(mesh.ends) - 1) // CHUNKS
    cursor = None if knots is None else knots.locate(ts[0])
    switches = jax.eval_shape(lambda: problem.levels(ts[0], y0, problem.localise(cursor))).size

    def step(carry: Any, row: Any) -> tuple[Any, Array]:
        t0, y, switched = carry
        end, share, aim, event, cursor = row
        t1, local = end + _moving(t0) + share * (aim - _moving(t0)), problem.localise(cursor)
        y1, _ = take_step(problem, solver, local, t0, t1, y, event >= BREAK)
        if switches:
            change, now = _switched(problem, cursor, t0, t1, y, y1)
            y1, switched = y1 + jnp.where(event < BREAK, change, 0.0), switched | now
        onward = problem.jump(t0, t1, jnp.where(event == OUTPUT, problem.restart(y1), y1))
        return (t1, onward, switched), y1

    def chunk(carry: tuple[Array, ...], first: Array) -> tuple[Array, ...]:
        t, y, switched, saved, ys = carry
        steps = first + jnp.arange(length)
        live = steps < mesh.steps
        ends = jnp.where(
            mesh.steps > 0, mesh.ends[jnp.minimum(steps, mesh.steps - 1)], lax.stop_gradient(t)
        )
        ahead, shares = (
            jnp.where(live, lax.dynamic_slice_in_dim(column, first, length), 0)
            for column in (mesh.events, mesh.shares)
        )
        events = jnp.where(shares == 1, ahead, 0)
        outputs = saved + jnp.cumsum(events == OUTPUT)
        middles = (ends + jnp.append(lax.stop_gradient(t), ends[:-1])) / 2
        cursors = None if knots is None else knots.locate(middles)
        aims = jnp.where(ahead == OUTPUT, _moving(ts)[outputs + (events != OUTPUT)], 0.0)
        if breaks is not None:
            aims += jnp.where(ahead >= BREAK, _moving(breaks.times)[ahead - BREAK], 0.0)
        (t, y, switched), states = lax.scan(
            step, (t, y, switched), (ends, shares, aims, events, cursors)
        )
        ys = ys.at[jnp.where(events == OUTPUT, outputs, len(ts))].add(states, mode="drop")
        return t, y, switched, outputs[-1], ys

    @jax.checkpoint
    def maybe_chunk(carry: tuple[Array, ...], first: Array) -> tuple[tuple[Array, ...], None]:
        needed = eqxi.unvmap_any(first < mesh.steps)
        return lax.cond(needed, chunk, lambda carry, _: carry, carry, first), None

    ys = jnp.zeros((len(ts), *y0.shape)).at[0].set(y0)
    start = (ts[0], y0, jnp.array(False), jnp.zeros((), int), ys)
    _, _, switched, _, ys = lax.scan(maybe_chunk, start, length * jnp.arange(CHUNKS))[0]
    return first_order_only(ys, switched, problem.no_second_derivative) if switches else ys
