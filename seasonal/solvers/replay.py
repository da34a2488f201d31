"""Run a recorded mesh again under `lax.scan`, differentiably to any order and in either mode."""

from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array, lax

from .problem import BREAK, OUTPUT, Mesh, Problem, take_step

CHUNKS = 64  # a mesh's capacity is a multiple of this


def _moving(x: Array) -> Array:
    """Zero, with the derivative of `x`."""
    return x - lax.stop_gradient(x)


def replay(problem: Problem, solver: Any, y0: Array, ts: Array, mesh: Mesh) -> Array:
    """The states at `ts`. Chunks past the end of the mesh are skipped, so spare room is cheap.

    A step that ends on a break or an output moves with it, which gives derivatives with respect
    to those times. Each chunk is recomputed in the reverse pass, to keep memory small.
    """
    _, knots, breaks = problem.timing()
    length = (len(mesh.ends) - 1) // CHUNKS

    def step(carry: tuple[Array, Array], row: tuple[Any, ...]) -> tuple[tuple[Array, Array], Array]:
        t0, y = carry
        live, t1, event, cursor = row
        t1 = jnp.where(live, t1, t0)
        y, _ = take_step(problem, solver, problem.localise(cursor), t0, t1, y, event >= BREAK)
        return (t1, jnp.where(event == OUTPUT, problem.restart(y), y)), y

    def chunk(carry: tuple[Array, ...], first: Array) -> tuple[Array, ...]:
        t, y, saved, ys = carry
        steps = first + jnp.arange(length)
        live = steps < mesh.steps
        ends = jnp.where(
            mesh.steps > 0, mesh.ends[jnp.minimum(steps, mesh.steps - 1)], lax.stop_gradient(t)
        )
        events = jnp.where(live, lax.dynamic_slice_in_dim(mesh.events, first, length), 0)
        outputs = saved + jnp.cumsum(events == OUTPUT)
        middles = (ends + jnp.append(lax.stop_gradient(t), ends[:-1])) / 2
        cursors = None if knots is None else knots.locate(middles)
        ends += jnp.where(events == OUTPUT, _moving(ts)[outputs], 0.0)
        if breaks is not None:
            ends += jnp.where(events >= BREAK, _moving(breaks.times)[events - BREAK], 0.0)
        (t, y), states = lax.scan(step, (t, y), (live, ends, events, cursors))
        ys = ys.at[jnp.where(events == OUTPUT, outputs, len(ts))].add(states, mode="drop")
        return t, y, outputs[-1], ys

    @jax.checkpoint
    def maybe_chunk(carry: tuple[Array, ...], first: Array) -> tuple[tuple[Array, ...], None]:
        needed = eqxi.unvmap_any(first < mesh.steps)
        return lax.cond(needed, chunk, lambda carry, _: carry, carry, first), None

    ys = jnp.zeros((len(ts), *y0.shape)).at[0].set(y0)
    start = (ts[0], y0, jnp.zeros((), int), ys)
    return lax.scan(maybe_chunk, start, length * jnp.arange(CHUNKS))[0][-1]
