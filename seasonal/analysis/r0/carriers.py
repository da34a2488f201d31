"""Find the states that carry infection although `infected` leaves them out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core import pulses
from seasonal._core.faults import Fault, Status, flag_names
from seasonal._core.system import Now, System
from seasonal._core.transfers import Values
from seasonal.solvers.linalg import reachable

from .linearised import NEGLIGIBLE, TRACE


def _touched(system: System, now: Now, healthy: Array, push: Array) -> Array:
    """Which of the uninfected states, and lastly whether any infected one, a push would change."""
    structure = system.structure
    y = structure.states.pack(structure.healthy.unpack(healthy)) + TRACE

    def flows(y: Array) -> Values:
        return system.flows(now, structure.states.unpack(y))

    # Uneven sizes keep the effects of several elements from cancelling.
    rates, response = jax.jvp(flows, (y,), (push * (2 + np.sin(np.arange(len(y)))),))
    moved, size = (jnp.abs(structure.flow_layout.pack(x)) for x in (response, rates))
    groups = [*((name,) for name in structure.healthy.names), structure.infected]
    ends = [
        structure.flow_layout.mask(
            [r.name for r in structure.routes if {r.source, r.target} & {*group} and not r.tally]
        )
        for group in groups
    ]
    # A flow that brings infection in when nobody is infected is an import, and another fault.
    ends[-1] = ends[-1] & (size < NEGLIGIBLE)
    return jnp.any(jnp.stack(ends) & (moved > NEGLIGIBLE)[None], axis=1)


def links(system: System, now: Now, healthy: Array, quick: bool) -> Array:
    """Entry (i, j) says whether j feeds i near the disease-free state, at one time.

    There is a row for each uninfected state, and a last one for all the infected. If `quick`, it
    only says whether anything uninfected feeds infection.
    """
    states, names = system.structure.states, system.structure.healthy.names
    if quick:
        return _touched(system, now, healthy, 1.0 * states.mask(names))[-1]
    groups = [*((name,) for name in names), system.structure.infected]
    pushes = np.array([states.mask(group) for group in groups], float)
    linked = jax.vmap(lambda push: _touched(system, now, healthy, push), out_axes=1)(pushes)
    for k, route in enumerate(system.structure.pulse_routes):
        rows, columns = ([end in group for group in groups] for end in (route.target, route.source))
        linked |= np.outer(rows, columns) & pulses.acting(system)[k]
    return linked


def left_out(linked: Array) -> Status:
    """Flag the uninfected states that infection feeds and that feed it, in any seasons."""
    reach = reachable(linked)
    return flag_names(reach[:-1, -1] & reach[-1, :-1], Fault.CARRIER_LEFT_OUT)
