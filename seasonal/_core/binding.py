"""Turn the arguments of compiled code into a checked system."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.solvers.solve import Method, capacity_for
from seasonal.solvers.switches import Kind

from . import pulses
from .averaging import averaged
from .compiling import Compiled
from .dynamics import Dynamics
from .faults import OK, Fault, Status, first, flag, flag_any
from .names import Namespace, is_traced
from .signal import Signal
from .structure import Structure
from .switching import STATE, crossed, described, with_breaks
from .system import System
from .transfers import Values, staged


class Inputs(NamedTuple):
    """What a compiled function takes. Known numbers travel as one vector, to make calls cheap."""

    known: Any  # parameters, then the constant initial and disease-free states
    traced: dict[str, dict[str, Any]]  # the same three groups, where values are tracers
    signal: Signal
    count: Any = None  # of the stages that stand in for each fixed delay


def bind(
    structure: Structure,
    inputs: Inputs,
    method: Method,
    imports: bool = True,
    breaks: bool | tuple[Any, Any] = True,
) -> tuple[System, Status]:
    """Unpack and check the inputs.

    Args:
        imports: false switches imported infection off.
        breaks: whether to find those of one period, or two times between which to find them.
    """
    params, states = structure.params, structure.declared
    groups = jnp.split(inputs.known, [params.size, params.size + states.size])
    p, initial, disease_free = (
        {**layout.unpack(flat), **inputs.traced.get(group, {})}
        for group, layout, flat in zip(
            ("params", "initial", "disease_free"), (params, states, states), groups, strict=True
        )
    )
    flat = lax.stop_gradient(params.pack(p))
    status = first(
        flag_any(~jnp.isfinite(flat), Fault.PARAMETER_NOT_FINITE),
        flag_any((flat < 0) & params.mask(structure.non_negative), Fault.PARAMETER_NEGATIVE),
        flag(~lax.stop_gradient(inputs.signal).plausible(), Fault.BAD_CLIMATE),
    )
    if not imports:
        p.update({name: jnp.zeros(params.shape[name]) for name in structure.imports})

    def evaluate(declared: Any, constant: Values) -> Values:
        if not callable(declared):
            return constant
        return states.unpack(states.pack(declared(Namespace("parameter", p))))

    initial = {**evaluate(structure.initial, initial), **inputs.traced.get("initial", {})}
    start = lax.stop_gradient(states.pack(initial))
    status = first(status, flag_any(~(start >= 0) | jnp.isinf(start), Fault.BAD_INITIAL))
    rest = evaluate(structure.disease_free, disease_free)
    initial, rest = staged(structure, initial), staged(structure, rest)
    system = System(structure, p, inputs.signal, initial, rest, count=inputs.count)
    if structure.pulse_routes:
        status = first(status, pulses.check(system))
    if structure.averaged:
        system, found = averaged(system, method)
        status = first(status, found)
    if breaks:
        system, found = with_breaks(system, method.capacity, None if breaks is True else breaks)
        status = first(status, found)
    return system, status


def closes_over_tracers(structure: Structure, inputs: Inputs) -> bool:
    """Whether the model was built inside `jit` or `vmap`, and so cannot be traced after that."""

    def everything(inputs: Inputs) -> Any:
        system, _ = bind(replace(structure, averaged=False), inputs, Method(), breaks=False)
        flows = system.flows(system.now(jnp.zeros(())), system.initial)
        return flows, system.declared_breaks(), system.pulses()

    return any(map(is_traced, jax.make_jaxpr(everything)(inputs).consts))


@partial(jax.jit, static_argnums=0)
def stays_at_rest(structure: Structure, inputs: Inputs) -> Array:
    """Whether the declared disease-free state is at rest all through the period."""
    system, _ = bind(structure, inputs, Method(), imports=False, breaks=False)
    healthy = structure.healthy.pack(system.disease_free)
    y = Dynamics(system, structure.healthy).states(healthy)
    moving = jax.vmap(lambda t: system.moves(system.flows(system.now(t), y), healthy))
    return ~moving(system.sample_times(73)).any()


@partial(Compiled, static=2)
def _breaks(structure: Structure, capacity: int, inputs: Inputs, span: Any) -> tuple[Any, ...]:
    system, status = bind(structure, inputs, Method(capacity=capacity), breaks=span)
    levels = jax.tree.map(lambda _: None, described(system))
    return system.breaks, status, crossed(system), *levels


def corners(
    structure: Structure, inputs: Inputs, free: Iterable[str], first: float, last: float
) -> np.ndarray | None:
    """The times of the knots and breaks in a span, for steps that are laid out beforehand.

    It is None if such steps would miss a derivative: a jump moves with the state, or one of the
    `free` parameters moves a jump, or a kink or narrow pulse that the span holds.
    """
    capacity = capacity_for(max(6 * (last - first), 2**16))
    breaks, status, thrown, timed, stated = _breaks(structure, capacity, inputs, (first, last))
    moving = timed.read(Kind.JUMP).union(*compress(timed.sources, np.asarray(thrown)))
    if status != OK or moving.intersection(free) or STATE in stated.read(Kind.JUMP):
        return None
    signal, found = inputs.signal, [np.zeros(0) if breaks is None else np.asarray(breaks)]
    if signal.knots is not None:
        length = signal.period
        laps = (
            [0.0] if length is None else length * np.arange(first // length - 1, last / length + 1)
        )
        found.append(np.add.outer(laps, np.asarray(signal.knots)).ravel())
    return np.concatenate(found)
