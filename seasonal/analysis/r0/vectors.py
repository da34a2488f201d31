"""The vectors' own reproduction number."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core.binding import Inputs, bind
from seasonal._core.names import is_traced
from seasonal._core.structure import Structure
from seasonal.analysis.steady.search import generic_states
from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.model import Model, Params
from seasonal.solvers.solve import Method

from .reproduction import solved


@partial(jax.jit, static_argnums=0)
def _sampled(structure: Structure, inputs: Inputs) -> dict[str, Array]:
    """Each flow through the year at an irregular state. A parameter that is all 0 is made small."""
    system, _ = bind(structure, inputs, Method(), breaks=False)
    p = {name: jnp.where(value.any(), value, 1e-3) for name, value in system.p.items()}
    system = replace(system, p=p)
    y = structure.states.unpack(generic_states(system, 1)[0])
    return jax.vmap(lambda t: system.counted(system.flows(system.now(t), y)))(
        system.sample_times(73)
    )


def _births(model: Model, params: Params, climate: Climate | None) -> tuple[str, ...]:
    """The flows from None into the vectors, except those that only move them between patches.

    Movement adds nobody in all: it sums to 0, or to as many as some flow to None takes elsewhere.
    """
    structure = model._structure
    arrivals = [r for r in structure.routes if r.source is None and r.target in structure.vectors]
    if all(np.prod(route.shape) == 1 for route in arrivals):
        return tuple(route.name for route in arrivals)
    with jax.ensure_compile_time_eval():
        usual = model.climate if any(map(is_traced, jax.tree.leaves(climate))) else climate
        usual = usual or (
            Climate.constant(**dict.fromkeys(model.weather, 25.0)) if model.weather else None
        )
        inputs = lax.stop_gradient(
            model._inputs(
                {k: v for k, v in (params or {}).items() if not is_traced(v)},
                usual,
                fixed_delays=True,
            )
        )
        sampled = {k: np.reshape(v, (len(v), -1)) for k, v in _sampled(structure, inputs).items()}

    def cancels(net: np.ndarray, gross: np.ndarray) -> bool:
        noise = 1e-12 * np.abs(gross).sum(axis=1)
        return bool(np.all(np.abs(net.sum(axis=1)) <= noise) and np.any(np.abs(net).sum(1) > noise))

    def moves(name: str, state: str | None) -> bool:
        exits = [sampled[r.name] for r in structure.routes if (r.source, r.target) == (state, None)]
        return any(cancels(sampled[name] - out, sampled[name]) for out in (0.0, *exits))

    return tuple(route.name for route in arrivals if not moves(route.name, route.target))


def vector_r0(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> Array:
    """The vectors' own reproduction number: they persist exactly when it is above 1.

    It is the periodic R0 of the `vectors` states when they are rare, with their births (the flows
    from None) as F. A `Movement` is no birth, and nor are arrivals from None that add up to what
    leaves, so give deaths on the way a flow of their own.

    Args:
        model, params, climate, throw: as in `r0`.

    Returns:
        The reproduction number, as a scalar array.
    """
    structure = model._structure
    if not structure.vectors:
        raise InputError("The model names no vectors. Declare `vectors=` or `people=`.")
    if not (births := _births(model, params, climate)):
        raise InputError(
            f"The vectors of {model.name!r} have no births (no flow from None), so they have no "
            "reproduction number of their own. Use a model with the vectors' life cycle."
        )
    # Infected hosts join the vectors as states that are absent, and that fade by themselves.
    rare = replace(
        structure,
        routes=tuple(r._replace(infection=r.name in births) for r in structure.routes),
        infected=(*structure.vectors, *model.infected),
        disease_free=False,
        question="vectors",
    )
    return solved(rare, model._inputs(params, climate, fixed_delays=True), False, throw)[0]
