"""When the cohorts of each fixed delay enter and leave; see `cohorts.py`.

                entry clock     exit clock
    a pace      ∫ pace dt       ∫ pace dt − 1
    a lag       t / period      (t − lag(t)) / period

Neither depends on the state, so all these times are known before a solve.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal.solvers.arrays import Array
from seasonal.solvers.clocks import NODES, Clock
from seasonal.solvers.compiling import compiled
from seasonal.solvers.problem import Method

from .cohorts import Timetable
from .faults import Fault, Status, first, flag
from .routes import Route
from .switching import moving_breaks, stops_of
from .system import System
from .transfers import whole

# Of the slots, the share for the evenly spaced cohorts of one delay. Twice as many may be waiting,
# and the rest are for those that breaks cut off. A round number would make entries tie with exits.
_REGULAR = 0.37
_AFFORDABLE = 0.77  # of the room for times in a span, the most that those may take
_INSTANT = 2e-8  # units: so short a cohort holds those who enter all at once
_GENERATIONS = 2  # through how many delays in a row a break is followed
_FARTHEST = 1e3  # spans: a later exit stands for never


class _Clocks(NamedTuple):
    entry: Clock
    exit: Clock
    paces: Float[Array, "cells nodes"]

    def exit_time(self, t: Array) -> Array:
        return self.exit.time_of(self.entry.at(t))


def _clocks(system: System, edges: Array) -> tuple[dict[str, _Clocks], Status]:
    """Those of each delay, with a first axis for its elements, or of length 1."""
    structure, totals = system.structure, whole(system.structure, system.initial)

    def sample(t: Array) -> dict[str, Array]:
        now = system.now(t)
        paces, rates = system.coefficients(now, totals), {}
        for route in structure.fixed_delays:
            own = jnp.stack([paces[route.name], *system.clock_rates(route, now, totals)])
            rates[route.name] = own.reshape(3, -1)[:, : 1 if route.uniform else None]
        return rates

    ts = edges[:-1, None] + jnp.diff(edges)[:, None] * NODES[None]
    table, clocks, statuses = jax.vmap(sample)(jnp.append(edges[0], ts)), {}, []
    for route in structure.fixed_delays:
        first_pace, rates = table[route.name][0, 0], table[route.name][1:]
        paces, entry_rates, exit_rates = rates.transpose(1, 2, 0).reshape(3, -1, *ts.shape)
        start = -1 / (first_pace * structure.period) if route.lag else -jnp.ones_like(first_pace)
        clocks[route.name] = _Clocks(
            jax.vmap(Clock.of, (None, 0))(edges, entry_rates),
            jax.vmap(Clock.of, (None, 0, 0))(edges, exit_rates, start),
            paces,
        )
        finite, forwards = jnp.isfinite(rates).all((1, 2)), ~(rates < -1e-13).any((1, 2))
        if route.lag:
            forwards = finite & (rates > 1e-15).all((1, 2))
        for fine, fault in ((forwards, Fault.NEGATIVE_FLOW), (finite, Fault.FLOW_NOT_FINITE)):
            when = ts.ravel()[jnp.argmin(fine)]
            statuses.append(flag(~fine.all(), fault, structure.routes.index(route), when))
    return clocks, first(*statuses)


def _regular_entries(
    clocks: _Clocks, slots: int, coarseness: Array, count: int
) -> Float[Array, " count"]:
    """Evenly through each delay, and through the longest wait. The spare ones are infinite.

    A delay that is very short has fewer, if there would be no room for them all in the span.
    """
    edges, span = clocks.entry.edges, clocks.entry.span
    longest = jnp.max(clocks.exit_time(edges) - edges)
    pace = jnp.maximum(clocks.paces, 1 / longest)
    per_delay = jnp.minimum(_REGULAR * slots, _AFFORDABLE * count / Clock.of(edges, pace).gain)
    cohorts = Clock.of(edges, jnp.maximum(per_delay / coarseness * pace, 1 / span))
    wanted = np.arange(count) + 0.382  # no round share, lest an entry tie with an output
    return jnp.where(wanted < cohorts.gain, jnp.interp(wanted, cohorts.readings, edges), jnp.inf)


def _abrupt_entries(
    system: System, route: Route, clocks: dict[str, _Clocks], most: int
) -> Float[Array, "clocks times"]:
    """The times at which the flow into a delay may not be smooth, or else infinity.

    They are the start of a run and the breaks, and the times when those who came then leave a
    delay, which may feed this one.
    """
    structure, edges = system.structure, clocks[route.name].entry.edges
    start, span, instant = edges[0, 0], edges[0, -1] - edges[0, 0], _INSTANT * system.unit

    def within_span(times: Array) -> Array:
        usable = times < start + _FARTHEST * span
        times = jnp.where(usable, times, start)
        times = times % span if system.periodic else times
        return jnp.where(usable & (times >= start) & (times < start + span), times, jnp.inf)

    def exit_times(other: _Clocks, times: Array) -> Array:
        alike = jax.tree.map(lambda x: x[np.arange(len(times)) % len(x)], other)
        usable = times < jnp.inf
        exits = jax.vmap(_Clocks.exit_time)(alike, jnp.where(usable, times, start))
        return within_span(jnp.where(usable, exits, jnp.inf))

    times = jnp.asarray(moving_breaks(system)[:most])
    if any(pulse.target in structure.cohort_states for pulse in structure.pulses):
        times = jnp.append(times, times - instant)
    if not system.periodic:  # a run starts between these two times, so its first cohort is thin
        times = jnp.concatenate([jnp.stack([start, start + 2 * instant]), times])
    generations = [jnp.tile(within_span(times)[None], (len(edges), 1))]
    for _ in range(_GENERATIONS if len(times) else 0):
        later = [exit_times(other, generations[-1]) for other in clocks.values()]
        generations.append(jnp.concatenate(later, axis=1))
    return jnp.concatenate(generations, axis=1)


class _Planned(NamedTuple):
    timetable: Timetable
    covers_span: Array  # whether there was room for all its times
    fits_slots: Array  # whether each cohort is complete, and still has a slot, when it is due


def _timetable(
    clocks: _Clocks, abrupt: Array, coarseness: Array, slots: int, count: int, periodic: bool
) -> _Planned:
    start, span = clocks.entry.edges[0], clocks.entry.span
    regular = _regular_entries(lax.stop_gradient(clocks), slots, coarseness, count)
    times = jnp.append(regular, abrupt)
    times, used = times[jnp.argsort(lax.stop_gradient(times))], jnp.sum(times < jnp.inf)
    # The times repeat with the span. When a period starts, earlier cohorts may fill all the
    # slots, with one more gathering and one leaving.
    spans, index = divmod(np.arange(count) - (slots + 2) * periodic, used)
    entries = times[index] + spans * span
    readings = clocks.entry.at(entries)
    exits = clocks.exit.time_of(readings)
    mean_pace = Clock.of(clocks.entry.edges, clocks.paces).gain / span
    timetable = Timetable(entries, exits, readings, clocks.exit, mean_pace)

    behind = timetable.gathering(exits) - np.arange(count)  # the slot of each when it is due
    fits = jnp.all(((behind >= 1) & (behind <= slots)) | (exits < start) | (exits > start + span))
    if periodic:
        fits &= (exits[0] < start) | (exits[0] > start + _FARTHEST * span)
    return _Planned(timetable, entries[-2] > start + span, fits)


@compiled
def with_cohorts(
    system: System, method: Method, coarseness: Array, span: tuple[Any, Any] | None
) -> tuple[System, Status]:
    """The system with its fixed delays held as cohorts, over a `span` or else a period.

    A `coarseness` of 2 makes the cohorts, and the cells of the clocks, twice as wide.
    """
    structure, unit = system.structure, system.unit
    start, end = 0.0, system.period
    if span is not None:
        start, end = lax.stop_gradient((span[0] - _INSTANT * unit, span[1] + 1e-3 * unit))
    # A solve has room for `capacity` steps, and takes a few for each entry and each exit.
    count = method.capacity // 4
    cells, most_breaks = count // 8, count // 16
    even = np.arange(cells + 1) // coarseness * coarseness / cells
    stops, complete = stops_of(system, start + even * (end - start), count)
    if system.breaks is not None and len(system.breaks) > most_breaks:
        complete &= system.breaks[most_breaks] == jnp.inf
    clocks, status = _clocks(system, stops.times)

    timetables, fits = {}, jnp.array(True)
    for route in structure.fixed_delays:
        planned = jax.vmap(
            lambda own, abrupt: _timetable(
                own, abrupt, coarseness, method.cohorts, count, span is None
            )
        )(clocks[route.name], _abrupt_entries(system, route, clocks, most_breaks))
        timetables[route.name] = planned.timetable
        complete, fits = complete & planned.covers_span.all(), fits & planned.fits_slots.all()

    # Even with constant coefficients, the cohorts change with time.
    still = system.features.autonomous_uninfected and not structure.delays_the_uninfected
    features = system.features._replace(autonomous_uninfected=still)
    system = replace(system.with_room_for(method.cohorts), timetables=timetables, features=features)
    return system, first(status, flag(~complete, Fault.TOO_LONG), flag(~fits, Fault.TOO_COARSE))
