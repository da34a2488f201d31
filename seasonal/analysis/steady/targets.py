"""The kinds of equilibrium and orbit that can be asked for, and where each search starts."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core import pulses
from seasonal._core.binding import Inputs, bind
from seasonal._core.dispatch import known
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import Fault, Status, first, flag, flag_any
from seasonal._core.names import Layout
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import staged, whole
from seasonal.analysis.r0.reproduction import note_imports
from seasonal.errors import InputError, unknown
from seasonal.model import Model
from seasonal.solvers.solve import Method

from .search import generic_states, without_infection

Kind = Literal["reached", "endemic", "disease-free", "vector-free"]
KINDS = get_args(Kind)
_SEEDS = (0.0, 0.1, 0.5, 0.95)  # the share of those at risk who are infected, beyond `initial`

Result = TypeVar("Result")
Find = Callable[[System, Layout, Array, Status], tuple[Array, Status]]


def check_kind(model: Model, inputs: Inputs, kind: str) -> None:
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    if kind == "vector-free" and not model._structure.vectors:
        raise InputError("The model names no vectors. Declare `vectors=` or `people=`.")
    if kind == "disease-free":
        note_imports(model, inputs, "This disease-free state")


def _refills(system: System, layout: Layout, fault: Fault) -> Status:
    """Flag a flow into a state outside `layout`, while all such states are empty."""
    structure = system.structure
    y = generic_states(system, 1)[0][structure.states.mask(layout.names)]
    states = Dynamics(system, layout).states(y)
    outside = {*structure.states.names} - {*layout.names}

    def refills(t: Array) -> Array:
        flows = system.flows(system.now(t), states)
        return jnp.stack(
            [jnp.any(flows[r.name] != 0) & (r.target in outside) for r in structure.routes]
        )

    return first(
        flag_any(jax.vmap(refills)(system.sample_times(365)).any(axis=0), fault),
        pulses.refills(system, layout.names),
    )


def seeking(kind: str, call: Callable[[Any, bool], Result], throw: bool) -> Result:
    """`call(seed, throw)`, again with ever more infected if an endemic state is not reached.

    With a backward bifurcation, only a large seed leads to it.
    """
    for seed in _SEEDS if kind == "endemic" else ():
        result = call(np.float64(seed), False)
        found = known(jax.tree.leaves(result)[0])
        if found is None:
            break
        if np.isfinite(found).all():
            return result
    return call(np.float64(0.0), throw)


def locate(
    structure: Structure, inputs: Inputs, method: Method, kind: str, find: Find, seed: Any = 0.0
) -> tuple[System, Array, Status]:
    """Run `find` on the states that are alive in this kind, and return the whole state."""
    system, status = bind(structure, inputs, method, imports=kind != "disease-free")
    layout, start = structure.states, system.initial
    if kind == "disease-free":
        layout = structure.healthy
        start = without_infection(system)
        status = first(status, _refills(system, layout, Fault.NOT_INVARIANT))
    elif kind == "vector-free":
        layout = layout.only(structure.vectors, keep=False)
        status = first(status, _refills(system, layout, Fault.VECTORS_RETURN))
    elif kind == "endemic":
        start = _seeded(system, seed)
    y, status = find(system, layout, layout.pack(start), status)
    state = layout.unpack(y)
    if kind == "endemic":
        status = first(status, flag(jnp.all(structure.sick.pack(state) == 0), Fault.NOT_ENDEMIC))
    return system, structure.states.pack(state), status


def _seeded(system: System, seed: Any) -> dict[str, Array]:
    """The initial state, with a further share infected, and at least a few."""
    structure, y = system.structure, whole(system.structure, system.initial)
    few = jnp.where(jnp.all(structure.sick.pack(system.initial) == 0), 1e-4, 0.0)
    for route in structure.routes:
        if route.infection and route.target is not None:
            source = route.source
            if source is None:  # more than a trace, taken from nobody, could change a total
                y[route.target] += 1e-6 * few
                continue
            moved, target = (few + seed) * y[source], y[route.target]
            y[source] -= moved
            y[route.target] += moved if moved.shape == target.shape else moved.sum() / target.size
    return staged(structure, y)
