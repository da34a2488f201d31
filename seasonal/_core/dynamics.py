"""A system as an initial-value problem for the solvers."""

import dataclasses
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from seasonal.errors import SeasonalWarning
from seasonal.solvers.arrays import STATIC, Array
from seasonal.solvers.problem import Outcome, Problem, Solution
from seasonal.solvers.stops import Stops

from . import cohorts, pulses
from .faults import Fault, Status, first, flag
from .names import Layout
from .switching import state_events, stops_of
from .system import Now, System
from .transfers import Values, entering, error_floors, whole

Cursor = tuple[Array, Array] | None
"""Where a step lies among the knots of the climate, which spares a search in each of its stages."""


class SystemProblem(Problem):
    """A problem that follows a system's climate and breaks."""

    system: System

    @property
    def unit(self) -> float:
        return self.system.unit

    @property
    def has_jumps(self) -> bool:
        return bool(self.system.structure.pulses or self.system.timetables)

    def switches(self) -> list[Array]:
        """The times of any jumps beyond the system's own breaks."""
        timetables = (self.system.timetables or {}).values()
        return [times.ravel() for own in timetables for times in (own.entries, own.exits)]

    def stops(self, outputs: Array, capacity: int) -> tuple[Stops, Array]:
        return stops_of(self.system, outputs, capacity, switches=self.switches())

    def localise(self, t: Array) -> Any:
        cycle = self.system.signal.cycle
        return None if cycle is None else cycle.locate(t)

    def now(self, t: Array, local: Cursor) -> Now:
        return self.system.now(t, None if local is None else self.system.signal.piece(local))

    def status(self, solution: Solution) -> Status:
        return outcome_status(solution)

    @staticmethod
    def no_second_derivative() -> None:
        message = (
            "A flow switches when a state passes a threshold, so second derivatives (and those of "
            "Floquet multipliers) are NaN. Smooth the switch, as with jax.nn.sigmoid."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=1)


class Dynamics(SystemProblem):
    """The states of `layout`, followed by the totals of some flows.

    The other states are empty, and the flows that join them are left out. The caller must check
    that those are 0.
    """

    layout: Layout = dataclasses.field(metadata=STATIC)
    totals: tuple[str, ...] = dataclasses.field(metadata=STATIC, default=())
    floor: Array = None  # for each state, a size below which its relative error does not matter
    linear: bool = dataclasses.field(metadata=STATIC, default=False)  # y may have either sign

    @property
    def counters(self) -> Layout:
        return self.system.structure.countable.only(self.totals)

    def states(self, y: Array) -> Values:
        empty = {
            name: jnp.zeros(shape) for name, shape in self.system.structure.states.shape.items()
        }
        return {**empty, **self.layout.unpack(y[: self.layout.size])}

    def totals_read(self, t: Array, states: Values) -> Values:
        """The states as the model's flows see them."""
        return whole(self.system.structure, states)

    def field(self, t: Array, y: Array, local: Cursor) -> Array:
        states = self.states(y)
        flows = self.system.flows(self.now(t, local), states, self.totals_read(t, states))
        inside = self.system.structure.within(self.layout)
        change = self.system.balance({name: flows[name] for name in inside}, self.layout)
        if not self.totals:
            return change
        return jnp.concatenate([change, self.counters.pack(self.system.counted(flows))])

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        """Cohorts leave, then pulses act, and then new cohorts open."""
        if not self.has_jumps:
            return y
        system, structure = self.system, self.system.structure
        states, moved, timetables = self.states(y), {}, system.timetables or {}
        start, end = (pulses.moved_on(t, self.unit) for t in (t0, t1))
        delays = [route for route in structure.routes if route.name in timetables]
        for route in delays:
            states[route.state], moved[route.name] = cohorts.after_exits(
                timetables[route.name], start, end, states[route.state], limit=not self.linear
            )
        for route in delays:
            if route.target is not None:
                states[route.target] += entering(structure, route.target, moved[route.name])
        if structure.pulses:
            states, pulsed = pulses.jumped(system, pulses.in_step(system, t0, t1), states)
            moved |= pulsed
        for route in delays:
            timetable = timetables[route.name]
            states[route.state] = cohorts.after_entries(timetable, start, end, states[route.state])
        totals = y[self.layout.size :] + self.counters.pack(moved)
        return jnp.append(self.layout.pack(states), totals)

    def magnitude(self, y: Array) -> Array:
        if self.floor is not None:
            y = jnp.abs(y) + self.floor
        if not self.system.structure.stages:
            return jnp.abs(y)
        floors = error_floors(self.system.structure, self.states(jnp.abs(y)))
        largest = dict.fromkeys(self.totals, jnp.max(self.system.structure.states.pack(floors)))
        return jnp.abs(y) + jnp.append(self.layout.pack(floors), self.counters.pack(largest))

    def admissible(self, t: Array, y: Array, local: Cursor) -> Array:
        pooled, states = self.system.pooled, self.system.pool_states(self.states(y))
        backwards = pooled.negative_flows(self.now(t, local), states)
        own = pooled.structure.states.only(self.layout.names).pack(states)
        return ~jnp.any(backwards) & (jnp.min(own) >= -1e-9 * jnp.max(own))

    def events(self, t: Array, y: Array, local: Cursor) -> Array:
        return state_events(self.system, t, self.states(y))

    def restart(self, y: Array) -> Array:
        return jnp.where(np.arange(len(y)) < self.layout.size, y, 0.0) if self.totals else y

    def status(self, solution: Solution) -> Status:
        t, y = lax.stop_gradient((solution.t, solution.y))
        held = lax.stop_gradient(self)
        states = held.system.pool_states(held.states(y))
        cause = held.system.pooled.diagnose(held.system.now(t + 1e-9), states)
        counts = (solution.outcome != Outcome.OK) | cause.has(Fault.NEGATIVE_STATE)
        return first(cause.only(counts), outcome_status(solution))


def outcome_status(solution: Solution) -> Status:
    outcome, t = solution.outcome, solution.t
    return first(
        flag(outcome == Outcome.TOO_LONG, Fault.TOO_LONG, time=t),
        flag(outcome == Outcome.TOO_SLOW, Fault.TOO_SLOW, time=t),
        flag(outcome != Outcome.OK, Fault.STALLED, time=t),
    )
