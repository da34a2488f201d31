"""A system's period, cut into the stops and the first mesh that periodic analyses start from."""

import math

import numpy as np

from seasonal.solvers.arrays import Array, frozen, namespace
from seasonal.solvers.compiling import compiled_if_traced
from seasonal.solvers.mesh import Mesh, Refinement, block_size, first_mesh
from seasonal.solvers.problem import Method
from seasonal.solvers.stops import Stops

from .faults import Fault, Status, first, flag
from .switching import stops_of, switch_numbers
from .system import System


def mesh_capacity(system: System, method: Method) -> int:
    """The most steps in a mesh. It grows with a period of more than two years."""
    years = round(system.period / system.break_period)
    return method.mesh << max(math.ceil(math.log2(years / 2)), 0)


@compiled_if_traced
def _stops(system: System, outputs: Array) -> Stops:
    return stops_of(system, outputs, 0)[0]


def period_stops(system: System, outputs: Array = None) -> Stops:
    """Those of one period, among them any `outputs`, which must run from 0 to its end."""
    if namespace(system.signal, switch_numbers(system)) is np:  # nothing that moves them is traced
        system = frozen(system)
    return _stops(system, np.array([0.0, system.period]) if outputs is None else outputs)


def period_mesh(system: System, stops: Stops, method: Method, states: int) -> Mesh:
    return first_mesh(stops, system.unit, block_size(states), mesh_capacity(system, method))


def mesh_status(refinement: Refinement, otherwise: Fault = Fault.STALLED) -> Status:
    too_long = refinement.mesh.count > refinement.mesh.capacity
    return first(flag(too_long, Fault.TOO_LONG), flag(~refinement.accurate, otherwise))
