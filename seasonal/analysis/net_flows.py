"""Recognise movement that is written as a flow from None, and not as a `Movement`."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.binding import Inputs, bind
from seasonal._core.structure import Structure
from seasonal.climate import Climate
from seasonal.model import Model, Params
from seasonal.solvers.arrays import frozen, is_traced, namespace
from seasonal.solvers.compiling import compiled
from seasonal.solvers.problem import Method

from .steady.totals import generic_states


@compiled
def _sampled(structure: Structure, inputs: Inputs) -> dict[str, Array]:
    """Each flow through the year at an irregular state. A parameter that is all 0 is made small."""
    system, _ = bind(structure, inputs, Method(), breaks=False)
    p = {name: jnp.where(value.any(), value, 1e-3) for name, value in system.p.items()}
    system = replace(system, p=p)
    y = structure.states.unpack(generic_states(system, 1)[0])
    ts = system.sample_times(73)
    return jax.vmap(lambda t: system.counted(system.flows(system.now(t), y)))(ts)


def arrivals(model: Model, params: Params, climate: Climate | None) -> tuple[str, ...]:
    """The flows from None that only move individuals between the elements of a state.

    Movement adds nobody in all: it sums to 0, or to as many as some flow to None takes elsewhere.
    """
    structure = model._structure
    inflows = [r for r in structure.routes if r.source is None and np.prod(r.shape) > 1]
    if not inflows:
        return ()
    with jax.ensure_compile_time_eval():
        mild = Climate.constant(**dict.fromkeys(model.weather, 25.0)) if model.weather else None
        known = (c for c in (climate, model.climate) if c is not None and namespace(c) is np)
        usual = next(known, mild)
        given = {
            k: v for k, v in (params or {}).items() if not any(map(is_traced, jax.tree.leaves(v)))
        }
        inputs = frozen(model._inputs(given, usual, fixed_delays=True))
        sampled = {k: np.reshape(v, (len(v), -1)) for k, v in _sampled(structure, inputs).items()}

    def cancels(net: np.ndarray, gross: np.ndarray) -> bool:
        noise = 1e-12 * np.abs(gross).sum(axis=1)
        return bool(np.all(np.abs(net.sum(axis=1)) <= noise) and np.any(np.abs(net).sum(1) > noise))

    def moves(name: str, state: str | None) -> bool:
        exits = [sampled[r.name] for r in structure.routes if (r.source, r.target) == (state, None)]
        return any(cancels(sampled[name] - out, sampled[name]) for out in (0.0, *exits))

    return tuple(route.name for route in inflows if moves(route.name, route.target))
