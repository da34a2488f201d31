"""Hold a system's rates and scaling factors at their means over a period."""

from dataclasses import replace

import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from seasonal.solvers.arrays import Array
from seasonal.solvers.compiling import compiled, tabulate
from seasonal.solvers.mesh import FINE, Block, Rule, block_size
from seasonal.solvers.problem import Method
from seasonal.solvers.quadrature import integral
from seasonal.solvers.stops import Stops

from .faults import Status, first
from .periods import mesh_capacity, mesh_status, period_mesh, period_stops
from .switching import features, with_breaks
from .system import System

_SIZE = block_size(1)


def _varying(system: System, t: Array) -> Array:
    """The rates and factors as one vector, which a 1 keeps from being empty."""
    now = system.now(t)
    return jnp.append(ravel_pytree((now.rates, now.factors))[0], 1.0)


def _at_nodes(system: System, stops: Stops, block: Block, rule: Rule) -> Array:
    ts = block.samples(stops, rule)
    return tabulate(_varying, system, ts.ravel(), chunk=_SIZE * len(FINE.c)).reshape(*ts.shape, -1)


@compiled
def _holding(system: System, integrals: Array) -> System:
    now = system.now(jnp.zeros(()))
    means = ravel_pytree((now.rates, now.factors))[1](integrals[:-1] / system.period)
    system = replace(system, means=means, breaks=None, periodic=False)
    return replace(system, features=features(system))


def averaged(system: System, method: Method) -> tuple[System, Status]:
    """The result has no breaks yet."""
    system, located = with_breaks(system, mesh_capacity(system, method) // 4)
    stops = period_stops(system)
    integrals, refinement = integral(
        _at_nodes, system, stops, period_mesh(system, stops, method, 1), _SIZE
    )
    return _holding(system, integrals), first(located, mesh_status(refinement))
