"""Take recorded steps again under `lax.scan`, differentiably in either mode and to any order."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from .arrays import Array, rows_from, scan_blocks
from .implicit import first_order_only
from .mesh import Mesh
from .problem import Problem
from .stepping import has_events, take_step
from .stops import Stops

_BLOCKS = 64  # the steps are cut into so many, of which a reverse pass holds one at a time


class _Carry(NamedTuple):
    y: Array
    outputs: Array
    triggered: Array  # whether any event has been


def replay(
    problem: Problem, solver: Any, stops: Stops, y0: Array, mesh: Mesh, outputs: int
) -> tuple[Float[Array, "outputs n"], Float[Array, " n"]]:
    """The states at the outputs among the `stops`, and the one to go on from after the last."""
    size = mesh.capacity // _BLOCKS

    def step(y: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        t0, t1, used = row
        result = take_step(problem, solver, stops, t0, t1, y, True)
        return jnp.where(used, result.onward, y), (result.reached, result.triggered & used)

    def block(carry: _Carry, index: Array) -> tuple[_Carry, None]:
        edges = rows_from(mesh.edges, index * size, size + 1)
        used = index * size + jnp.arange(size) < mesh.count
        y, (states, triggered) = lax.scan(step, carry.y, (edges[:-1], edges[1:], used))
        stop = stops.segment(edges[:-1]) + 1
        on_output = used & (edges[1:] >= stops.times[stop]) & (stops.output[stop] >= 0)
        rows = jnp.where(on_output, stops.output[stop], outputs)
        saved = carry.outputs.at[rows].add(states, mode="drop")
        return _Carry(y, saved, carry.triggered | triggered.any()), None

    start = _Carry(y0, jnp.zeros((outputs, len(y0))).at[0].set(y0), jnp.array(False))
    end, _ = scan_blocks(jnp, block, start, -(-mesh.count // size), _BLOCKS)
    if not has_events(problem, y0):
        return end.outputs, end.y
    ys, y = (
        first_order_only(x, end.triggered, problem.no_second_derivative)
        for x in (end.outputs, end.y)
    )
    return ys, y
