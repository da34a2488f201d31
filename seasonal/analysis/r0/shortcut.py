"""R0 of a small, smooth model from a table of F and V: several times faster than adaptive steps.

It vouches for its result only when two step sizes agree, no step holds a kink, and every
assumption holds. In any other case the adaptive method decides, and explains any fault.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.binding import Inputs
from seasonal._core.faults import OK
from seasonal._core.names import depends_on
from seasonal._core.structure import Structure
from seasonal.solvers.linalg import perron_root, reachable
from seasonal.solvers.roots import convex_root
from seasonal.solvers.solve import Method
from seasonal.solvers.tabulated import Table, grid, monodromy, roughness

from .assumptions import background
from .growth import first_guess, reproduction_number
from .linearised import NEGLIGIBLE, entries

_LARGEST = 8  # infected states
_AGREEMENT = 2e-6  # between the two step sizes; the finer is about 16 times closer
_ROUGHNESS = 1e-4  # a third difference, against the entry's mean
_STABLE = 2.7  # the largest rate × step at which the Runge–Kutta method is stable

Tables = tuple[Table, Table, Array]  # F, V and the widths of the steps


def applies(structure: Structure) -> bool:
    return structure.sick.size <= _LARGEST and (structure.rests or not structure.healthy.size)


def _log_growth(tables: Tables, s: Array, n: int, substeps: int) -> Array:
    f, v, widths = tables
    table = {key: jnp.exp(s) * f.get(key, 0.0) - v.get(key, 0.0) for key in sorted({*f, *v})}
    matrix, log_scale = monodromy(table, widths, n, substeps)
    return log_scale + jnp.log(perron_root(matrix))


def _screen(tables: Tables, n: int) -> tuple[Array, Array]:
    """The means of F and V, and whether every entry is smooth, slow and of the right sign."""
    *parts, widths = tables
    means, faults = jnp.zeros((2, n, n)), []
    for part, table in enumerate(parts):
        for (i, j), values in table.items():
            values = values if values.ndim else jnp.full((1, 5, 1), values)
            mean = jnp.sum(values[:, 2] * widths) / jnp.sum(widths)
            means += np.eye(2 * n * n)[(part * n + i) * n + j].reshape(2, n, n) * mean
            signed = -values if part == 1 and i != j else values
            fine = roughness(values) <= _ROUGHNESS * jnp.abs(mean) + NEGLIGIBLE
            fine &= (signed[:, 0] >= -NEGLIGIBLE) & (signed[:, 2] >= -NEGLIGIBLE)
            faults.append(~fine | (part == 1 and i == j and values[:, 2] * widths > _STABLE))
    return jnp.where(jnp.abs(means) > NEGLIGIBLE, means, 0.0), ~jnp.any(sum(faults, widths < 0))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(n: int, tables: Tables, wanted: Array) -> tuple[Array, Array]:
    (mean_f, mean_v), tame = _screen(tables, n)
    _, start, slope, _ = first_guess(mean_f, mean_v, jnp.sum(tables[2]))
    # In a reducible system, a block with too coarse a step could hide behind another.
    wanted &= tame & jnp.all(reachable((mean_f > 0) | (mean_v < 0)))
    search = convex_root(
        lambda s, *_: (_log_growth(tables, s, n, 1), jnp.array(True), None),
        start,
        slope,
        None,
        stop_if_negative=jnp.array(False),
        active=wanted,
        exact=True,
    )
    correction = -_log_growth(tables, search.root, n, 2) / search.slope
    ok = search.converged & (jnp.abs(correction) < _AGREEMENT) & (search.slope > 1e-4)
    return jnp.where(ok, search.root + correction, 0.0), ok


@_root.defjvp
def _root_jvp(n: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    s, ok = _root(n, *primals)
    by_table, by_root = jax.grad(_log_growth, (0, 1))(primals[0], s, n, 2)
    terms = jax.tree.map(
        lambda g, t: jnp.vdot(jnp.where(ok, -g / by_root, 0.0), t), by_table, tangents[0]
    )
    return (s, ok), (sum(jax.tree.leaves(terms)), np.zeros((), jax.dtypes.float0))


def tabulated_r0(structure: Structure, inputs: Inputs) -> tuple[Array, Array]:
    """R0, and whether it can be trusted."""
    back, status = background(structure, inputs, Method(), samples=12)
    system, healthy = back.system, back.healthy
    if system.autonomous:
        value, status = reproduction_number(back, Method(), status)
        return value, status == OK
    times, widths, segments = grid(system.timing(), system.period)

    def at(t: Array, segment: Array) -> tuple[Table, Table]:
        cursor = None if system.signal.knots is None else (segment, jnp.zeros(()))
        return entries(system, system.now(t, system.signal.piece(cursor)), healthy)

    # An entry that does not change with time stays one number.
    corner = {"t": times[0, 0, 0], "segment": segments[0, 0]}
    varying = depends_on(
        lambda x: {(k, key): e for k, part in enumerate(at(**x)) for key, e in part.items()}, corner
    )
    parts = zip(
        jax.vmap(jax.vmap(jax.vmap(at), (0, None)))(times, segments), at(**corner), strict=True
    )
    f, v = (
        {key: table[key] if varying[k, key] else one[key] for key in table}
        for k, (table, one) in enumerate(parts)
    )
    s, ok = _root(structure.sick.size, (f, v, widths), status == OK)
    return jnp.exp(-s), ok
