"""Find the states that carry infection although `infected` leaves them out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core import pulses
from seasonal._core.faults import Fault, Status, flag_all
from seasonal._core.system import Now, System
from seasonal._core.transfers import Values
from seasonal.solvers.linalg import reachable

from .linearised import NEGLIGIBLE, TRACE


def _touched(system: System, now: Now, uninfected: Array, direction: Array) -> Array:
    """Which uninfected states a direction would change, and lastly whether any infected one."""
    structure = system.structure
    y = structure.states.pack(structure.uninfected_states.unpack(uninfected)) + TRACE

    def flows(y: Array) -> Values:
        return system.flows(now, structure.states.unpack(y))

    # Uneven sizes keep the effects of several elements from cancelling.
    rates, response = jax.jvp(flows, (y,), (direction * (2 + np.sin(np.arange(len(y)))),))
    moved, size = (jnp.abs(structure.flow_layout.pack(x)) for x in (response, rates))
    groups = [*((name,) for name in structure.uninfected_states.names), structure.infected]
    ends = [
        structure.flow_layout.mask(
            [r.name for r in structure.routes if {r.source, r.target} & {*group} and not r.tally]
        )
        for group in groups
    ]
    # A flow that brings infection in when nobody is infected is an import, and another fault.
    ends[-1] = ends[-1] & (size < NEGLIGIBLE)
    return jnp.any(jnp.stack(ends) & (moved > NEGLIGIBLE)[None], axis=1)


def links(system: System, now: Now, uninfected: Array) -> Array:
    """Entry (i, j) says whether j feeds i near the disease-free state, at one time.

    There is a row for each uninfected state, and a last one for all the infected.
    """
    states, names = system.structure.states, system.structure.uninfected_states.names
    groups = [*((name,) for name in names), system.structure.infected]
    directions = np.array([states.mask(group) for group in groups], float)
    linked = jax.vmap(lambda direction: _touched(system, now, uninfected, direction), out_axes=1)(
        directions
    )
    for k, route in enumerate(system.structure.pulses):
        rows, columns = ([end in group for group in groups] for end in (route.target, route.source))
        linked |= np.outer(rows, columns) & pulses.acting(system)[k]
    return linked


def left_out(linked: Array) -> Status:
    """Flag the uninfected states that infection feeds and that feed it, in any seasons."""
    reach = reachable(linked)
    return flag_all(reach[:-1, -1] & reach[-1, :-1], Fault.CARRIER_LEFT_OUT)
