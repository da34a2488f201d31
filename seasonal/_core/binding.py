"""Join a structure and its numbers into a checked system."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal.solvers.arrays import Array, frozen
from seasonal.solvers.compiling import compiled
from seasonal.solvers.problem import Method, capacity_for
from seasonal.solvers.switches import Kind

from . import pulses
from .averaging import averaged
from .dynamics import Dynamics
from .faults import Fault, Status, first, flag, flag_any
from .periods import mesh_capacity
from .refusals import refuse_fixed_delays, refuse_lags_of_the_state, refuse_unscheduled
from .signal import Signal
from .structure import Structure
from .switching import crossed, features, with_breaks
from .system import System
from .timetables import with_cohorts
from .transfers import Values, staged, whole


class Inputs(NamedTuple):
    """All the numbers of a call. The known ones travel as one vector, to make calls cheap."""

    known: Float[Array, " numbers"]  # parameters, then the constant initial and disease-free states
    traced: dict[str, Values]  # the same three groups, where values are tracers
    signal: Signal
    constants: Values  # what the model's functions close over
    coarseness: Any = None  # of the cohorts of fixed delays; see `fixed_delays.in_cohorts`


@compiled
def _unpacked(structure: Structure, inputs: Inputs, imports: Array) -> tuple[System, Status]:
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
    p |= {name: jnp.where(imports, p[name], 0.0) for name in structure.imports}
    system = System(structure, p, inputs.constants, inputs.signal, {}, {})

    def evaluated(role: str, constant: Values) -> Values:
        if role not in structure.traces:
            return constant
        return states.unpack(jnp.asarray(states.pack(system.call(role, None, p))))

    initial = evaluated("initial", initial) | inputs.traced.get("initial", {})
    start = lax.stop_gradient(states.pack(initial))
    status = first(status, flag_any(~(start >= 0) | jnp.isinf(start), Fault.BAD_INITIAL))
    rest = evaluated("disease_free", disease_free)
    system = replace(
        system, initial=staged(structure, initial), disease_free=staged(structure, rest)
    )
    if structure.pulses:
        status = first(status, pulses.check(system))
    if any(route.within for route in structure.routes):
        # Rates may vary with the season, and may vanish in an empty state.
        filled = {name: value + 0.1 for name, value in lax.stop_gradient(initial).items()}
        held, ts = lax.stop_gradient(system), (np.arange(73) + 0.382) * structure.period / 73
        unbalanced = lax.map(lambda t: held.unbalanced_movements(t, filled), ts).any(0)
        status = first(status, flag_any(unbalanced, Fault.UNBALANCED_MOVEMENT))
    return replace(system, features=features(system)), status


def bind(
    structure: Structure,
    inputs: Inputs,
    method: Method,
    imports: bool = True,
    breaks: bool | tuple[Any, Any] = True,
    closed_form: bool = False,
) -> tuple[System, Status]:
    """Unpack and check the inputs.

    Args:
        imports: false switches imported infection off.
        breaks: whether to find those of one period, or two times between which to find them.
        closed_form: whether the caller has one for fixed delays among the infected, and so needs
            no cohorts for them, if the coefficients are constant.
    """
    system, status = _unpacked(structure, inputs, np.bool_(imports))
    if structure.averaged:
        system, averaging = averaged(system, method)
        status = first(status, averaging)
    refuse_lags_of_the_state(structure, system.features.state_dependent)
    if breaks is False:
        return system, status
    span = None if breaks is True else breaks
    capacity = mesh_capacity(system, method) if span is None else method.capacity
    system, located = with_breaks(system, capacity // 4, span)
    status = first(status, located)
    if structure.lags and system.breaks is not None:
        status = first(status, _lags_are_continuous(frozen(system), system.breaks))
    if not structure.has_exact_delays:
        return system, status
    if inputs.coarseness is None:
        refuse_fixed_delays(structure)
    refuse_unscheduled(structure, system.features.state_dependent)
    if structure.delays_the_uninfected or not (closed_form and system.features.autonomous):
        system, scheduled = with_cohorts(system, method, inputs.coarseness, span)
        status = first(status, frozen(scheduled))
    return system, status


@compiled
def _lags_are_continuous(system: System, breaks: Array) -> Status:
    structure, totals = system.structure, whole(system.structure, system.initial)

    def jumps(t: Array) -> Array:
        gap = 1e-8 * system.unit
        before, after = (system.coefficients(system.now(t + h), totals) for h in (-gap, gap))
        return jnp.stack(
            [
                r.lag & jnp.any(abs(after[r.name] / before[r.name] - 1) > 1e-5)
                for r in structure.routes
            ]
        )

    table = jax.vmap(jumps)(breaks) & (breaks < jnp.inf)[:, None]
    when = breaks[jnp.argmax(table.any(1))]
    return flag_any(table.any(0), Fault.LAG_JUMPS, when)


@compiled
def stays_at_rest(structure: Structure, inputs: Inputs) -> Array:
    """Whether the declared disease-free state is at rest all through the period."""
    system, _ = bind(structure, inputs, Method(), imports=False, breaks=False)
    healthy = structure.uninfected_states.pack(system.disease_free)
    y = Dynamics(system, structure.uninfected_states).states(healthy)
    moving = jax.vmap(lambda t: system.moves(system.flows(system.now(t), y), healthy))
    return ~moving(system.sample_times(73)).any()


def corners(
    structure: Structure, inputs: Inputs, free: Iterable[str], start: float, end: float
) -> np.ndarray | None:
    """The times of the knots and breaks in a span, for steps that are laid out beforehand.

    It is None if such steps would miss a derivative: a jump moves with the state, or one of the
    `free` parameters moves a jump, or a kink or narrow pulse that the span holds.
    """
    span = np.float64(start), np.float64(end)
    method = Method(capacity=capacity_for(max(6 * (end - start), 2**16)))
    with np.errstate(all="ignore"):
        system, status = bind(structure, inputs, method, breaks=span)
        moving = system.features.read_by(Kind.JUMP).union(
            *compress(system.features.sources, crossed(system, span))
        )
    if not status.ok or moving.intersection(free) or system.features.jumps_with:
        return None
    signal, times = inputs.signal, [np.zeros(0) if system.breaks is None else system.breaks]
    if signal.knots is not None:
        length = signal.period
        shifts = (
            [0.0] if length is None else length * np.arange(start // length - 1, end / length + 1)
        )
        times.append(np.add.outer(shifts, np.asarray(signal.knots)).ravel())
    return np.concatenate(times)
