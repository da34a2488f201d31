"""Pulses as exact jumps between two steps of a solver."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.solvers.compiling import compiled
from seasonal.solvers.stops import margin

from .faults import OK, Fault, Status, flag_any
from .names import Layout
from .system import System
from .transfers import Values, entering


def check(system: System) -> Status:
    """Each share must lie between 0 and 1, and each time be finite."""
    pulses = lax.stop_gradient(system).pulses().values()
    fine = [jnp.all((s >= 0) & (s <= 1)) & jnp.all(jnp.isfinite(ts)) for s, ts in pulses]
    return flag_any(~jnp.stack(fine), Fault.BAD_PULSE)


def kept(system: System, t0: Array, t1: Array) -> Values:
    """For each pulse, the share that it leaves in place in a step from t0 to t1.

    A step ends on each pulse, give or take rounding. The times are therefore moved on a little,
    both by the same rule, so that each pulse falls in exactly one step: the one that ends on it.
    """
    period, unit = system.structure.period, system.unit
    start, end = (t + 3 * margin(t, unit) for t in (t0, t1))
    found = {}
    for route, (share, times) in zip(
        system.structure.pulses, system.pulses().values(), strict=True
    ):
        if route.once:
            due = (start < times) & (times <= end)
        else:
            due = jnp.floor((end - times) / period) > jnp.floor((start - times) / period)
            share = share[None]
        each = jnp.where(due.reshape(-1, *[1] * len(route.shape)), 1 - share, 1.0)
        found[route.name] = jnp.prod(each, axis=0)
    return found


def _part(system: System, state: str, share: Array, y: Values) -> tuple[Array, Array]:
    """A share of a state, and the same summed over any stages."""
    if state not in system.structure.stages:
        return share * y[state], share * y[state]
    return share[None] * y[state], share * y[state].sum(0)


def jumped(system: System, left: Values, y: Values) -> tuple[Values, Values]:
    """The states after each pulse has left the share `left`, and how many each moved."""
    structure, y, counts = system.structure, dict(y), {}
    for route in structure.pulses:
        name, target = route.name, route.target
        _, counts[name] = _part(system, route.state, 1 - left[name], y)
        y[route.state], _ = _part(system, route.state, left[name], y)
        if target is not None:
            y[target] = y[target] + entering(structure, target, counts[name])
    return y, counts


def changes(system: System, shares: Values, y: Values, layout: Layout) -> Array:
    """A row for each pulse: what it would add to the states of `layout` by moving these shares."""
    structure, rows = system.structure, []
    for route in structure.pulses:
        lost, count = _part(system, route.state, shares[route.name], y)
        change = {route.state: -lost}
        if route.target is not None:
            change[route.target] = entering(structure, route.target, count)
        rows.append(layout.pack(change))
    return jnp.stack(rows)


def steady_rates(system: System) -> Values:
    """For each pulse, the rate per head that would leave as many in place over a period."""
    rates = {}
    for name, (share, times) in system.pulses().items():
        hazard = jnp.where(share < 1, -jnp.log1p(-jnp.where(share < 1, share, 0.0)), 1e12)
        rates[name] = hazard * len(times) / system.structure.period
    return rates


def refills(system: System, filled: tuple[str, ...]) -> Status:
    """Flag a pulse that moves anyone from the `filled` states to one of the others."""
    routes = system.structure.pulses
    leaves = np.array(
        [r.source in filled and r.target not in (*filled, None) for r in routes], bool
    )
    return flag_any(leaves & acting(system), Fault.PULSE_REFILLS) if leaves.any() else OK


@compiled
def acting(system: System) -> Array:
    return jnp.stack([jnp.any(share > 0) for share, _ in system.pulses().values()])
