"""Pulses as exact jumps between two steps of a solver.

A pulse's size is the share that leaves its source, the matrix of shares that move within it, or the
amount that arrives from outside.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.solvers.compiling import compiled
from seasonal.solvers.stops import margin

from .faults import OK, Fault, Status, flag_any
from .names import Layout
from .routes import Route
from .structure import Structure
from .system import System
from .transfers import Values, entering, off_diagonal, whole

_ROUNDING = 1e-6  # by which a column of shares that should add up to 1 may miss it


def check(system: System) -> Status:
    """No size may be negative, no more than everybody may move, and each time must be finite."""
    fine, declared = [], lax.stop_gradient(system).pulses()
    for route in system.structure.pulses:
        size, times = declared[route.name]
        if route.source is None:
            possible = jnp.isfinite(size)
        elif route.within:  # a diagonal that is given must be the share that stays
            excess = size.sum(0) - 1
            possible = jnp.where(jnp.diagonal(size) > 0, abs(excess), excess) <= _ROUNDING
        else:
            possible = size <= 1
        fine.append(jnp.all(size >= 0) & jnp.all(possible) & jnp.all(jnp.isfinite(times)))
    return flag_any(~jnp.stack(fine), Fault.BAD_PULSE)


def _transition(size: Array) -> Array:
    """The matrix of a pulse between elements, with the shares that stay on its diagonal.

    Where all leave, 1 − Σ shares is rounding, which a year's growth could turn into an epidemic.
    The given diagonal is then the value, and the derivative stays as it is.
    """
    moves = off_diagonal(size)
    stays = 1 - moves.sum(0)
    held = lax.stop_gradient(stays)
    stays = jnp.where(held < 1e-12, stays - held + lax.stop_gradient(jnp.diagonal(size)), stays)
    return moves / jnp.maximum(1 - held, 1)[None] + jnp.diag(stays)


def _applied(structure: Structure, matrix: Array, state: str, y: Values) -> Array:
    """A matrix over a state's first axis, or over all its elements, times each of its stages."""
    rows = y[state].reshape(structure.stages.get(state, 1), len(matrix), -1)
    return (matrix[None] @ rows).reshape(y[state].shape)


def _repeated(route: Route, size: Array, due: Array) -> Array:
    """The size of one pulse that does as much as all those of a route that are `due`."""
    if route.source is None:
        return size * due.sum()
    if route.within:
        once = _transition(size)

        def again(product: Array, acts: Array) -> tuple[Array, None]:
            return jnp.where(acts, once @ product, product), None

        return lax.scan(again, jnp.eye(len(size)), due)[0]
    shares = size if route.once else size[None]
    return 1 - jnp.prod(jnp.where(due.reshape(-1, *[1] * len(route.shape)), 1 - shares, 1), axis=0)


def moved_on(t: Array, unit: float) -> Array:
    """A step ends on each jump, give or take rounding. With both its ends moved on a little, each
    jump falls in exactly one step: the one that ends on it."""
    return t + 3 * margin(t, unit)


def in_step(system: System, t0: Array, t1: Array) -> Values:
    """Each pulse's size in a step from t0 to t1, which is 0, or the identity, unless it is due."""
    period, declared, sizes = system.structure.period, system.pulses(), {}
    start, end = (moved_on(t, system.unit) for t in (t0, t1))
    for route in system.structure.pulses:
        size, times = declared[route.name]
        if route.once:
            due = (start < times) & (times <= end)
        else:
            due = jnp.floor((end - times) / period) > jnp.floor((start - times) / period)
        sizes[route.name] = _repeated(route, size, due)
    return sizes


def _transfer(structure: Structure, route: Route, size: Array, y: Values) -> tuple[Values, Array]:
    """What one pulse adds to each state that it touches, and how many it moves."""
    state, in_stages = route.state, route.state in structure.stages
    if route.source is None:
        return {state: entering(structure, state, size)}, size
    if route.within:
        moves = off_diagonal(size)
        arrivals = whole(structure, {state: _applied(structure, moves, state, y)})[state]
        return {state: _applied(structure, moves - jnp.diag(moves.sum(0)), state, y)}, arrivals
    leaving = (size[None] if in_stages else size) * y[state]
    change, count = {state: -leaving}, whole(structure, {state: leaving})[state]
    if route.target is not None:
        change[route.target] = entering(structure, route.target, count)
    return change, count


def jumped(system: System, sizes: Values, y: Values) -> tuple[Values, Values]:
    """The states after pulses of these sizes, one after another, and how many each moved."""
    y, counts = dict(y), {}
    for route in system.structure.pulses:
        size = sizes[route.name]
        change, counts[route.name] = _transfer(system.structure, route, size, y)
        if route.within:  # a sum of changes would lose a few arrivals beside many who leave
            y[route.state] = _applied(system.structure, size, route.state, y)
        else:
            y |= {state: y[state] + amount for state, amount in change.items()}
    return y, counts


def changes(system: System, sizes: Values, y: Values, layout: Layout) -> Array:
    """A row for each pulse: what it would add to the states of `layout`, at these sizes."""
    structure = system.structure
    each = (_transfer(structure, route, sizes[route.name], y)[0] for route in structure.pulses)
    return jnp.stack([layout.pack(change) for change in each])


def _hazard(share: Array) -> Array:
    return jnp.where(share < 1, -jnp.log1p(-jnp.where(share < 1, share, 0.0)), 1e12)


def steady_rates(system: System) -> Values:
    """For each pulse, the rate per head that would leave as many in place over a period.

    For one from outside, it is the rate that would bring as many.
    """
    declared, rates = system.pulses(), {}
    for route in system.structure.pulses:
        size, times = declared[route.name]
        if route.within:
            moves = off_diagonal(size)
            leaving = jnp.maximum(moves.sum(0, keepdims=True), 1e-100)
            size = moves * (_hazard(1 - jnp.diagonal(_transition(size)))[None] / leaving)
        elif route.source is not None:
            size = _hazard(size)
        rates[route.name] = size * len(times) / system.structure.period
    return rates


def refills(system: System, filled: tuple[str, ...]) -> Status:
    """Flag a pulse that brings anyone into the other states, from the `filled` or from outside."""
    routes, sources = system.structure.pulses, (*filled, None)
    leaves = np.array([r.source in sources and r.target not in sources for r in routes], bool)
    return flag_any(leaves & acting(system), Fault.PULSE_REFILLS) if leaves.any() else OK


@compiled
def acting(system: System) -> Array:
    return jnp.stack([jnp.any(size > 0) for size, _ in system.pulses().values()])
