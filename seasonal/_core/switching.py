"""Where a system's flows jump or kink: read from its own code, and located in time."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from seasonal.errors import InputError, SeasonalWarning
from seasonal.solvers import crossings
from seasonal.solvers.arrays import Array, frozen, namespace, when
from seasonal.solvers.compiling import compiled
from seasonal.solvers.stops import Stops, merge
from seasonal.solvers.switches import Kind, Switch, Walk, find_switches

from .faults import OK, Fault, Status, flag
from .names import depends_on
from .system import ORIGIN, Features, System
from .transfers import Values, whole

TIME, WEATHER, STATE = "<time>", "<weather>", "<state>"  # sources, beside the names of numbers
_NUDGE, _NUDGE_OF_ZERO = 1e-8, 1e-7


def _walk(system: System, t: Array, weather: Values, y: Values) -> Walk:
    """Go through the flows. Declared breaks and pulses count as switches too."""

    def flows(x: dict[str, Any]) -> Any:
        own = replace(system, p=x["p"], constants=x["constants"])
        now = own.now(x["t"], lambda _: x["weather"])
        rates = own.coefficients(now, whole(system.structure, x["y"]))
        cycles = [(x["t"] - times) / system.break_period for times in own.declared_breaks()]
        cycles += [(x["t"] - times) / own.structure.period for _, times in own.pulses().values()]
        return rates, [lax.floor(cycle) for cycle in cycles]

    varying = system.signal.values if system.signal.knots is not None else system.signal.waves
    sources = {
        "t": frozenset({TIME}),
        "p": {name: frozenset({name}) for name in system.p},
        "constants": {name: frozenset({name}) for name in system.constants},
        "weather": {k: frozenset({WEATHER, TIME} if k in varying else {WEATHER}) for k in weather},
        "y": {name: frozenset({STATE, STATE + name}) for name in y},
    }
    values = {"t": t, "p": system.p, "constants": system.constants, "weather": weather, "y": y}
    return find_switches(flows, values, sources)


def _of_time(walk: Walk) -> list[Switch]:
    return [s for s in walk.switches if TIME in s.sources and STATE not in s.sources]


def _of_state(walk: Walk) -> list[Switch]:
    return [s for s in walk.switches if STATE in s.sources and s.kind != Kind.MARK]


def _joined(switches: list[Switch]) -> Array:
    return jnp.concatenate([jnp.zeros(0), *(switch.events for switch in switches)])


def features(system: System) -> Features:
    """Call it while the system is being traced. Nothing that it computes is kept."""
    structure, t = system.structure, jnp.zeros(())
    walk = _walk(system, t, system.signal.at(t), system.initial)
    reads = depends_on(lambda x: system.flows(system.now(x["t"]), system.initial), {"t": t})
    jumping = {name for s in _of_state(walk) if s.kind == Kind.JUMP for name in s.sources}
    delays = [route.name for route in structure.routes if route.kind == "delay"]
    totals = whole(structure, system.initial)
    reads_state = delays and depends_on(lambda y: system.coefficients(system.now(t), y), totals)
    return Features(
        not any(reads.values()) and not structure.pulses,
        not any(reads[name] for name in structure.within(structure.uninfected_states))
        and all(pulse.source in structure.infected for pulse in structure.pulses),
        tuple(s.kind for s in _of_time(walk) for _ in range(len(s.events))),
        tuple(s.sources for s in _of_time(walk) for _ in range(len(s.events))),
        frozenset(name for name in system.initial if STATE + name in jumping),
        tuple(dict.fromkeys(x.operation for x in walk.opaque if TIME in x.sources)),
        tuple(name for name in delays if reads_state and reads_state[name]),
    )


@compiled
def time_events(system: System, t: Array) -> Float[Array, " events"]:
    """The event functions that depend on the time, and not on the state."""
    return _joined(_of_time(_walk(system, t, system.signal.at(t), system.initial)))


@compiled
def state_events(system: System, t: Array, y: Values) -> Float[Array, " events"]:
    return _joined(_of_state(_walk(system, t, system.signal.at(t), y)))


def _bare(system: System) -> System:
    """Without what the event functions do not read, so that they are traced only once."""
    return replace(system, breaks=None, periodic=False)


def events_at(system: System, ts: Array) -> tuple[Array, Array]:
    """The event functions of time and their slopes, with a row for each of `ts`."""
    return crossings.sample(time_events, _bare(system), ts)


def _movable(system: System) -> tuple[bool, ...]:
    return tuple(kind != Kind.MARK for kind in system.features.kinds)


def _scan(system: System, span: tuple[Array, Array], capacity: int) -> tuple[Array, Array]:
    return crossings.scan(time_events, system, *span, system.unit, system.signal.cycle, capacity)


@eqx.filter_custom_jvp
def _located(
    system: System, span: tuple[Array, Array], *, capacity: int
) -> tuple[Array, Array, Values]:
    """The crossings, whether all of them fitted, and what to add to the numbers that they read."""
    return *_scan(frozen(system), span, capacity), jax.tree.map(jnp.zeros_like, _nudgeable(system))


@_located.def_jvp
def _located_jvp(primals: Any, tangents: Any, *, capacity: int) -> Any:
    """Part any two switches that coincide, since one stop cannot follow both.

    The numbers that they read are nudged, by far less than the solver's error. A number is spared
    if an event that reads it rests on 0, as `T >= p.limit` may, where a nudge changes the answer.
    """
    system, span = frozen(primals)
    xp, (times, complete) = namespace(system, span), _scan(system, span, capacity)
    causes = (
        crossings.causes(time_events, system, times, system.unit) & np.array(_movable(system))[None]
    )
    shared = xp.any(causes & (causes.sum(1, keepdims=True) > 1), axis=0)
    between, widths = _between(system, times, span)
    resting = xp.any((between == 0) & (widths[:, None] > 1e-3 * system.unit), axis=0)

    rng, nudges = np.random.default_rng(0), {}
    for name, value in _nudgeable(system).items():
        reads = np.array([name in own for own in system.features.sources])
        size = rng.uniform(1, 3, np.shape(value)) * xp.where(
            value == 0, _NUDGE_OF_ZERO, _NUDGE * value
        )
        nudges[name] = size * (xp.any(shared & reads) & ~xp.any(resting & reads))
    nudged = sum((abs(nudge).sum() for nudge in nudges.values()), np.float64(0)) > 0
    times, complete = when(
        nudged, lambda: _scan(_plus(system, nudges), span, capacity), (times, complete)
    )
    result = jax.tree.map(jnp.asarray, (times, complete, nudges))
    return result, jax.tree.map(lambda _: None, result)


def switch_numbers(system: System) -> Values:
    """The parameters and constants that can move a switch."""
    read = system.features.read_by(Kind.JUMP, Kind.KINK)
    return {name: value for name, value in (system.p | system.constants).items() if name in read}


def _nudgeable(system: System) -> Values:
    """Those of them that are precise enough for a nudge. Imports must stay at 0."""
    return {
        name: value
        for name, value in switch_numbers(system).items()
        if value.dtype == np.float64 and name not in system.structure.imports
    }


def _plus(system: System, added: Values) -> System:
    p, constants = (
        {k: v + added[k] if k in added else v for k, v in x.items()}
        for x in (system.p, system.constants)
    )
    return replace(system, p=p, constants=constants)


def _between(system: System, times: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
    """The events in the middle of each stretch between crossings, and the stretches' lengths."""
    xp = namespace(system, times, span)
    edges = xp.append(span[0], xp.minimum(times, span[1]))
    return events_at(system, (edges[1:] + edges[:-1]) / 2)[0], xp.diff(edges)


def with_breaks(
    system: System, capacity: int, span: tuple[Any, Any] | None = None
) -> tuple[System, Status]:
    """The system with the times of its switches in a `span`, or else in a period."""
    system, periodic, unit = _bare(system), span is None, system.unit
    structure, kinds = system.structure, system.features.kinds
    if system.features.opaque and "breaks" not in structure.traces:
        message = (
            f"The model passes the time through {' and '.join(map(repr, system.features.opaque))}, "
            "where a jump cannot be seen. A short jump there can be missed, and so can the "
            "derivative in its time. Declare the times of any in `breaks`, or breaks=[0] if there "
            "are none."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    if periodic and structure.pulses and system.break_period != structure.period:
        raise InputError(
            f"The pulses repeat every {structure.period:g} days and the climate every "
            f"{system.signal.period:g}, so there is no periodic answer. Make `period` a year, "
            "a whole number of years, or an exact part of one."
        )
    if not kinds:
        return replace(system, periodic=periodic), OK
    if span is None:
        span = np.float64(ORIGIN * unit), np.float64(ORIGIN * unit + system.period)
    else:
        span = frozen((span[0] - unit, span[1] + unit))
    if namespace(system, span) is np:
        times, complete = _scan(system, span, capacity)
    else:
        times, complete, nudges = _located(system, span, capacity=capacity)
        system = _plus(system, nudges)
    # Kinks beyond the capacity are left to the error control. It could miss a jump.
    lacking = ~frozen(complete) & (Kind.JUMP in kinds)
    return replace(system, breaks=frozen(times), periodic=periodic), flag(lacking, Fault.TOO_LONG)


def moving_breaks(system: System) -> Float[Array, " capacity"]:
    """The system's breaks, with their derivatives."""
    if system.breaks is None:
        return np.zeros(0)
    if namespace(system) is np:
        return system.breaks
    options = {"events": time_events, "movable": _movable(system), "unit": system.unit}
    return crossings.moving(_bare(system), system.breaks, **options)


def stops_of(
    system: System,
    outputs: Array,
    capacity: int,
    backwards: bool = False,
    switches: Sequence[Array] = (),
) -> tuple[Stops, Bool[Array, ""]]:
    """The stops of a run through `outputs`, and whether `capacity` knots were enough for it.

    A periodic system's run must lie within its first period. It may go `backwards`, in the time −t.
    Any further `switches` are added to its own.
    """
    breaks, cycle = moving_breaks(system), system.signal.cycle
    knots, complete = np.zeros(0), np.True_
    xp, period = namespace(breaks), system.period
    if system.periodic and len(breaks):
        real = frozen(breaks) < np.inf
        breaks = xp.where(real, breaks, 0.0) * (-1 if backwards else 1) % period
        last, earliest = xp.where(real, breaks, -np.inf).max(), xp.where(real, breaks, np.inf).min()
        neighbours = frozen(xp.stack([last - period, earliest + period]))
        breaks = xp.append(xp.where(real, breaks, np.inf), neighbours)
    breaks = namespace(breaks, switches).concatenate([breaks, *switches])
    if cycle is not None:
        if system.signal.dated or system.periodic:
            capacity = len(cycle.times) * round(period / (system.signal.period or period))
        knots = cycle.after(outputs[0], capacity)
        complete = knots[-1] >= frozen(outputs[-1])
    return merge(outputs, period - knots if backwards else knots, breaks, system.unit), complete


def crossed(system: System, span: tuple[Any, Any]) -> Bool[Array, " events"]:
    """For each event function of time, whether it changes sides within the span."""
    if system.breaks is None:
        return np.zeros(0, bool)
    between, _ = _between(_bare(system), system.breaks, span)
    return (between > 0).any(0) & (between < 0).any(0)
