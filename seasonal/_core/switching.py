"""Where a system's coefficients jump or bend: found from its own code, and made into breaks."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.errors import InputError
from seasonal.solvers import crossings
from seasonal.solvers.switches import Kind, Sources, switches

from .faults import OK, Fault, Status, flag
from .system import System
from .transfers import Values

TIME, WEATHER, STATE = "<time>", "<weather>", "<state>"  # sources, beside parameters' names
_ORIGIN = 0.0123456  # units: where the search through a period begins, away from any round day
_NUDGE, _NUDGE_OF_ZERO = 1e-8, 1e-7


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Levels:
    """The levels of some switches, with the kind and the sources of each."""

    values: Array
    kinds: tuple[Kind, ...] = field(metadata={"static": True})
    sources: tuple[Sources, ...] = field(metadata={"static": True})

    def read(self, *kinds: Kind) -> set[str]:
        """All the sources of the switches of these kinds."""
        pairs = zip(self.kinds, self.sources, strict=True)
        return {name for kind, own in pairs if kind in kinds for name in own}


@jax.jit
def _watch(system: System, t: Array, weather: Values, y: Values) -> tuple[Levels, Levels]:
    """The switches that time alone throws, and those that the state does."""
    signal = system.signal

    def flows(x: dict[str, Any]) -> Any:
        own = replace(system, p=x["p"])
        found = own.flows(own.now(x["t"], lambda _: x["weather"]), x["y"])
        laps = [(x["t"] - b) / system.break_period for b in own.declared_breaks()]
        laps += [(x["t"] - times) / own.structure.period for _, times in own.pulses().values()]
        return found, [lax.floor(lap) for lap in laps]

    def label(*names: str) -> Sources:
        return frozenset(names)

    varying = [name for name in weather if signal.knots is not None or name in signal.waves]
    sources = {
        "t": label(TIME),
        "p": {name: label(name) for name in system.p},
        "weather": {k: label(WEATHER, TIME) if k in varying else label(WEATHER) for k in weather},
        "y": dict.fromkeys(y, label(STATE)),
    }
    found = switches(flows, {"t": t, "p": system.p, "weather": weather, "y": y}, sources)
    timed = [s for s in found if TIME in s.sources and STATE not in s.sources]
    stated = [s for s in found if STATE in s.sources and s.kind != Kind.MARK]
    first, second = (
        Levels(
            jnp.concatenate([jnp.zeros(0), *(s.level for s in group)]),
            tuple(s.kind for s in group for _ in range(len(s.level))),
            tuple(s.sources for s in group for _ in range(len(s.level))),
        )
        for group in (timed, stated)
    )
    return first, second


def watch(system: System, t: Any, weather: Values, y: Values) -> tuple[Levels, Levels]:
    """The switches that time alone throws, and those that the state does."""
    bare = replace(system, initial={}, disease_free={}, breaks=None)
    return _watch(bare, jnp.asarray(t, float), weather, y)


def described(system: System) -> tuple[Levels, Levels]:
    """As `watch`, for their kinds and sources alone."""
    return jax.eval_shape(lambda s: watch(s, 0.0, s.signal.at(0.0), s.initial), system)


Arguments = tuple[Values, Any, System]
"""The parameters and the signal that can move a break, and the system, which is held constant."""


def _levels(arguments: Arguments, t: Array, cursor: Any) -> Array:
    p, signal, system = arguments
    system = replace(system, p=system.p | p, signal=signal or system.signal)
    weather = system.signal.at(t) if cursor is None else system.signal.piece(cursor)(t)
    return watch(system, t, weather, system.initial)[0].values


@dataclass(frozen=True)
class _Search:
    room: int
    movable: tuple[bool, ...]  # for each level
    sources: tuple[Sources, ...]


@eqx.filter_custom_jvp
def _located(arguments: Arguments, span: Array, *, search: _Search) -> Any:
    """The crossings, the level that moves each, and what to add to the parameters."""
    p, _, system = arguments
    unit, knots, _ = system.timing()
    found = crossings.scan(_levels, arguments, (span[0], span[1]), unit, knots, search.room)
    owners = jnp.zeros((search.room + 1, len(search.movable)), bool)
    return found, owners, jax.tree.map(jnp.zeros_like, p)


@_located.def_jvp
def _located_jvp(primals: Any, tangents: Any, *, search: _Search) -> Any:
    """Only a derivative needs to know which level moves each crossing.

    If two switch at the same time, one step's end cannot follow both. Their parameters are then
    nudged, by far less than the solver's error, so that the two come apart. A parameter is spared
    if a level that reads it rests on 0, as `T >= p.limit` may, since a nudge would then change the
    answer.
    """
    (p, signal, system), span = lax.stop_gradient(primals)
    unit, knots, _ = system.timing()
    movable = np.array(search.movable)
    reads = {name: np.array([name in own for own in search.sources]) for name in p}
    rng = np.random.default_rng(0)
    nudges = {
        name: rng.uniform(1, 3, value.shape) * jnp.where(value == 0, _NUDGE_OF_ZERO, _NUDGE * value)
        for name, value in p.items()
    }

    def attempt(carry: Any) -> Any:
        count, chosen, _ = carry
        added = {name: chosen[name] * nudge for name, nudge in nudges.items()}
        arguments = (jax.tree.map(jnp.add, p, added), signal, system)
        found = crossings.scan(_levels, arguments, (span[0], span[1]), unit, knots, search.room)
        causes = crossings.causes(_levels, arguments, found.times, unit) & movable[None]
        middles = (found.times[1:] + found.times[:-1]) / 2
        between = jax.vmap(partial(_levels, arguments), (0, None))(middles, None)
        resting = jnp.any((between == 0) & (jnp.diff(found.times)[:, None] > 1e-3 * unit), axis=0)
        shared = jnp.any(causes & (causes.sum(1, keepdims=True) > 1), axis=0)
        chosen = {k: jnp.any(shared & own) & ~jnp.any(resting & own) for k, own in reads.items()}
        first = causes & (np.arange(len(movable))[None] == jnp.argmax(causes, axis=1)[:, None])
        return count + 1, chosen, (found, first, added)

    def again(carry: Any) -> Array:
        return (carry[0] == 0) | ((carry[0] == 1) & jnp.any(jnp.array([False, *carry[1].values()])))

    shapes = jax.eval_shape(partial(_located, search=search), (p, signal, system), span)
    empty = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
    start = (jnp.zeros((), int), dict.fromkeys(p, jnp.array(False)), empty)
    result = lax.while_loop(again, attempt, start)[2]
    return result, jax.tree.map(lambda _: None, result)


def with_breaks(
    system: System, capacity: int, span: tuple[Any, Any] | None = None
) -> tuple[System, Status]:
    """The system with a break wherever a coefficient switches, in a `span` or else in a period.

    There is room for a share of the solve's `capacity`, which is a number of steps.
    """
    system = replace(system, breaks=None)
    timed, _ = described(system)
    if not timed.kinds:
        return system, OK
    unit, count = system.timing().unit, len(timed.kinds)
    if span is None:
        if system.structure.pulse_routes and system.break_period != system.structure.period:
            raise InputError(
                f"The pulses repeat every {system.structure.period:g} days and the climate every "
                f"{system.signal.period:g}, so there is no periodic answer. Make `period` a year, "
                "a whole number of years, or an exact part of one."
            )
        ends = _ORIGIN * unit + np.array([0.0, system.period])
        room = max(1, round(system.period / system.break_period)) * capacity // 4
    else:
        ends, room = lax.stop_gradient(jnp.stack(span)) + unit * np.array([-1, 1]), capacity // 4
    read = timed.read(Kind.JUMP, Kind.KINK)
    names = [name for name in system.p if name in read and name not in system.structure.imports]
    search = _Search(
        room + (4 * count if capacity >= 2**14 else 0),
        tuple(kind != Kind.MARK for kind in timed.kinds),
        timed.sources,
    )
    p, signal = {name: system.p[name] for name in names}, system.signal if WEATHER in read else None
    held = lax.stop_gradient(system)
    found, owners, added = _located((p, signal, held), jnp.asarray(ends), search=search)
    p = jax.tree.map(jnp.add, p, added)
    times = crossings.moving((p, signal, held), found.times, owners, levels=_levels)
    # Kinks for which there is no room are left to the error control. It could miss a jump.
    lacking = ~found.complete & (Kind.JUMP in timed.kinds)
    return replace(system, p=system.p | p, breaks=times), flag(lacking, Fault.TOO_LONG)


def crossed(system: System) -> Array:
    """For each switch that time throws, whether it changes sides between the system's breaks."""
    if system.breaks is None:
        return jnp.zeros(0, bool)
    middles = (system.breaks[1:] + system.breaks[:-1]) / 2
    levels = jax.vmap(partial(_levels, ({}, None, system)), (0, None))(middles, None)
    return jnp.any(levels > 0, axis=0) & jnp.any(levels < 0, axis=0)
