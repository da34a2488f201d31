"""R0 of a small model from a table of F and V: several times faster than adaptive steps.

It vouches for its result only when two step sizes agree, no step hides a kink, and every
assumption holds. In any other case the adaptive method decides, and explains any fault.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core.averaging import averaged_if
from seasonal._core.batching import as_one_kernel, stored
from seasonal._core.binding import Inputs, bind
from seasonal._core.compiling import Compiled
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, first
from seasonal._core.names import depends_on
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import Values
from seasonal.analysis.steady.search import quickly_without_infection
from seasonal.solvers.cycles import Grid, grid
from seasonal.solvers.laps import closed_orbit
from seasonal.solvers.linalg import perron_root, reachable
from seasonal.solvers.roots import convex_root
from seasonal.solvers.solve import QUICK
from seasonal.solvers.tabulated import Table, in_lanes, monodromy, roughness

from .assumptions import declared_rest, survey
from .growth import constant_r0, first_guess
from .linearised import NEGLIGIBLE, entries, matrices

_LARGEST = 8  # infected states
_MOST_HEALTHY = 24  # uninfected states whose orbit must be found
_AGREEMENT = 2e-6  # between the two step sizes; the finer is about 16 times closer
_ROUGHNESS = 1e-4  # the steps' roughness on average, against the entry's mean
_ROUGHEST = 6e-4  # the same in any one step
_STABLE = 2.7  # the largest rate × step at which the Runge–Kutta method is stable

Tables = tuple[Table, Table, Array]  # F, V and the widths of the steps


def applies(structure: Structure) -> bool:
    small = structure.rests or structure.healthy.size <= _MOST_HEALTHY
    plain = not (structure.pulses or structure.fixed_delays)
    return structure.sick.size <= _LARGEST and small and plain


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
            rough, size = roughness(values) * widths, jnp.abs(mean) + NEGLIGIBLE
            fine = rough <= _ROUGHEST * size * jnp.max(widths)
            fine &= jnp.sum(rough) <= _ROUGHNESS * size * jnp.sum(widths)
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


class Tabulated(NamedTuple):
    """A system without imports, and any moving disease-free state at the nodes of a grid."""

    system: System
    grid: Grid
    path: Array | None
    ok: Array
    constant: bool  # whether no flow depends on the time

    def healthy(self, ts: Array) -> Array:
        if self.path is not None:
            return self.grid.at(self.path, ts)
        rest = self.system.structure.healthy.pack(self.system.disease_free)
        return jnp.broadcast_to(rest[None], (len(ts), len(rest)))


def tabulated_background(
    structure: Structure, inputs: Inputs, averaged: Array | None = None
) -> Tabulated:
    """As `background`, but checked only once a month and between breaks."""
    system, status = bind(structure, inputs, QUICK, imports=False)
    steps = grid(system.timing(), system.period)
    layout, constant = structure.healthy, system.autonomous
    if averaged is not None and structure.rates and not (structure.averaged or constant):
        system, averaging = averaged_if(averaged, system, steps)
        status = first(status, averaging)
    frozen = lax.stop_gradient(system)
    found = Tabulated(system, steps, None, status == OK, constant)
    if layout.size and not structure.rests:
        start, sure = quickly_without_infection(system)
        problem = Dynamics(system, layout)
        path, closed = closed_orbit(problem, steps, layout.pack(start), found.ok & sure)
        found = found._replace(path=path, ok=closed)
    spread, (between, count) = system.spread_times(1 if constant else 12), frozen.stretch_times()
    ts = jnp.append(spread, between)
    ys = lax.stop_gradient(found.healthy(ts))
    _, checked = survey(
        frozen, ts, ys, jnp.zeros_like(ts), len(spread) + count, quick=True, signs=constant
    )
    if structure.rests:
        checked = first(checked, declared_rest(frozen, ts, QUICK))
    return found._replace(ok=found.ok & (checked == OK))


def tabulated_r0(back: Tabulated) -> tuple[Array, Array]:
    """R0, and whether it can be trusted."""
    structure = back.system.structure
    system, (times, widths, _) = back.system, back.grid
    healthy = back.healthy(times[0, :1])[0]
    if back.constant:
        value, decays = constant_r0(*matrices(system, system.now(times[0, 0]), healthy))
        # An R0 of 0 may come with a warning, which the other methods give.
        return value, back.ok & (decays == OK) & (structure.rests | (value > 0))

    def weather(x: dict[str, Any]) -> Values:
        cursor = (x["segment"], x["offset"]) if "segment" in x else None
        return system.signal.piece(cursor)(x["t"])

    def coefficients(x: dict[str, Any], weather: Values) -> tuple[Any, ...]:
        now = system.now(x["t"], lambda _: weather)
        return now.rates, now.factors

    def at(x: dict[str, Any], weather: Values, known: tuple[Any, ...]) -> dict[Any, Array]:
        parts = entries(system, system.given(x["t"], weather, *known), x.get("healthy", healthy))
        return {(k, key): entry for k, part in enumerate(parts) for key, entry in part.items()}

    def at_node(x: dict[str, Any]) -> dict[Any, Array]:
        return at(x, weather(x), coefficients(x, weather(x)))

    def everywhere(function: Any) -> Any:
        return jax.vmap(jax.vmap(jax.vmap(function)))

    nodes = {"t": times} | dict(
        zip(("segment", "offset"), back.grid.nodes()[1] or (), strict=False)
    )
    nodes |= {} if back.path is None else {"healthy": back.path}
    corner = {name: values[0, 0] for name, values in nodes.items()}
    varying, one = depends_on(at_node, corner), at_node(corner)
    nodes = jax.tree.map(lambda x: jnp.moveaxis(in_lanes(x), -1, 2), nodes)
    outside = stored(everywhere(weather)(nodes))
    table = everywhere(at)(nodes, outside, stored(everywhere(coefficients)(nodes, outside)))
    # An entry that does not change with time stays one number.
    f, v = (
        {key: (table if varying[k, key] else one)[k, key] for k, key in table if k == part}
        for part in (0, 1)
    )
    s, ok = _root(structure.sick.size, (f, v, in_lanes(widths)), back.ok)
    return jnp.exp(-s), ok


class Plain(NamedTuple):
    r0: Array  # NaN if it cannot be trusted
    orbit: tuple[Grid, Array] | None  # unless the disease-free state is a declared constant


@partial(Compiled, static=1)
def plain(structure: Structure, inputs: Inputs, averaged: Array) -> Plain:
    """The one program behind `r0`, `r0_averaged` and `r_frozen`, when nothing is being traced."""

    def compute(arguments: tuple[Inputs, Array]) -> Any:
        back = tabulated_background(structure, *arguments)
        value, ok = tabulated_r0(back)
        orbit = None if back.path is None else (back.grid, back.path)
        return Plain(jnp.where(ok, value, jnp.nan), orbit)

    return as_one_kernel(compute, (inputs, averaged))
