"""The kinds of equilibrium and orbit that can be asked for, and where each search starts."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np

from seasonal._core import pulses
from seasonal._core.binding import Inputs, bind
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import Fault, Status, first, flag, flag_any
from seasonal._core.names import Layout
from seasonal._core.progress import progress_line
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import Values, staged, whole
from seasonal.analysis import periodicity
from seasonal.analysis.r0.reproduction import note_imports
from seasonal.errors import InputError, unknown
from seasonal.model import Model
from seasonal.solvers.arrays import Array, frozen, known
from seasonal.solvers.compiling import compiled_if_traced, tabulate
from seasonal.solvers.problem import Method

from .search import Search, find_steady
from .totals import generic_states, without_infection

Kind = Literal["reached", "endemic", "disease-free", "vector-free"]
KINDS = get_args(Kind)
_SEEDS = (0.0, 0.1, 0.5, 0.95)  # the share of those at risk who are infected, beyond `initial`

Result = TypeVar("Result")


class Located(NamedTuple):
    system: System
    layout: Layout  # the states that are alive in this kind
    search: Search

    def whole_state(self, ys: Array) -> Array:
        """From rows of those states, with the others empty."""
        return (
            ys
            @ np.eye(self.system.structure.states.size)[
                self.system.structure.states.mask(self.layout.names)
            ]
        )

    @property
    def y(self) -> Array:
        return self.whole_state(self.search.steady.y)


def check_kind(model: Model, inputs: Inputs, kind: str) -> None:
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    if kind == "vector-free" and not model._structure.vectors:
        raise InputError("The model names no vectors. Declare `vectors=` or `people=`.")
    if kind == "disease-free":
        note_imports(model, inputs, "This disease-free state")


def _refilling(shared: tuple[Dynamics, Array], t: Array) -> Array:
    problem, y = shared
    system, routes = problem.system, problem.system.structure.routes
    flows = system.flows(system.now(t), problem.states(y))
    inside = (*problem.layout.names, None)
    return jnp.stack([jnp.any(flows[r.name] != 0) & (r.target not in inside) for r in routes])


def _refills(system: System, layout: Layout, fault: Fault) -> Status:
    """Flag a flow or pulse into a state outside `layout`, while all such states are empty."""
    system = frozen(system).pooled
    layout = system.structure.states.only(layout.names)
    y = generic_states(system, 1)[0][system.structure.states.mask(layout.names)]
    table = tabulate(_refilling, (Dynamics(system, layout), y), system.sample_times(365), chunk=512)
    return first(flag_any(table.any(0), fault), pulses.refills(system, layout.names))


@progress_line("Finding a steady state or orbit")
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
    structure: Structure,
    inputs: Inputs,
    method: Method,
    kind: str,
    periodic: bool,
    seed: Any = 0.0,
    outputs: Array = None,
) -> tuple[Located, Status]:
    """An orbit of this kind, with steps that end on any `outputs`, or else an equilibrium."""
    system, status = bind(structure, inputs, method, imports=kind != "disease-free")
    structure = system.structure
    layout, start, status = structure.states, system.initial, frozen(status)
    if kind == "disease-free":
        layout, start = structure.uninfected_states, without_infection(system)
        status = first(status, _refills(system, layout, Fault.NOT_INVARIANT))
    elif kind == "vector-free":
        layout = layout.only(structure.vectors, keep=False)
        status = first(status, _refills(system, layout, Fault.VECTORS_RETURN))
    elif kind == "endemic":
        start = _seeded(system, seed)
    if not system.features.autonomous:
        check = periodicity.repeats if periodic else periodicity.constant
        status = first(status, check(system.pooled, generic_states(frozen(system).pooled, 1)[0]))
    search, status = find_steady(
        system, layout, layout.pack(start), method, status, periodic, outputs
    )
    if kind == "endemic":
        infected = frozen(search.steady.y)[layout.mask(structure.infected)]
        status = first(status, flag((infected == 0).all(), Fault.NOT_ENDEMIC))
    return Located(system, layout, search), status


@compiled_if_traced
def _seeded(system: System, seed: Any) -> Values:
    """The initial state, with a further share infected, and at least a few."""
    structure, y = system.structure, whole(system.structure, system.initial)
    few = 1e-4 * (structure.infected_states.pack(system.initial) == 0).all()
    for route in structure.routes:
        if route.infection and route.target is not None:
            source = route.source
            if source is None:  # more than a trace, taken from nobody, could change a total
                y[route.target] = y[route.target] + 1e-6 * few
                continue
            moved, target = (few + seed) * y[source], y[route.target]
            y[source] = y[source] - moved
            y[route.target] = y[route.target] + (
                moved if moved.shape == target.shape else moved.sum() / target.size
            )
    return staged(structure, y)
