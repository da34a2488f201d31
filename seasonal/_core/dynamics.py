"""A system as an initial-value problem for the solvers."""

import warnings

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.errors import SeasonalWarning
from seasonal.solvers.problem import Outcome, Problem, Solution, Timing

from . import pulses
from .faults import OK, Fault, Status, fault_of, first, flag
from .names import Layout
from .signal import Weather
from .switching import watch
from .system import System
from .transfers import Values, error_floors


class SystemProblem(Problem):
    """A problem that follows a system's climate and breaks."""

    system: System

    def timing(self) -> Timing:
        return self.system.timing()

    def localise(self, cursor: tuple[Array, Array] | None) -> Weather:
        return self.system.signal.piece(cursor)

    @staticmethod
    def no_second_derivative() -> None:
        message = (
            "A flow switches when a state passes a threshold, so second derivatives (and those of "
            "Floquet multipliers) are NaN. Smooth the switch, as with jax.nn.sigmoid."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=1)

    def _levels(self, t: Array, y: Values, local: Weather) -> Array:
        return watch(self.system, t, local(t), y)[1].values


class Dynamics(SystemProblem):
    """The states of `layout`, with the others empty, followed by the totals of some flows."""

    layout: Layout = eqx.field(static=True)
    totals: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def counters(self) -> Layout:
        return self.system.structure.countable.only(self.totals)

    def states(self, y: Array) -> Values:
        empty = {
            name: jnp.zeros(shape) for name, shape in self.system.structure.states.shape.items()
        }
        return {**empty, **self.layout.unpack(y[: self.layout.size])}

    def field(self, t: Array, y: Array, local: Weather | None) -> Array:
        flows = self.system.flows(self.system.now(t, local), self.states(y))
        change = self.system.balance(flows, self.layout)
        if not self.totals:
            return change
        return jnp.concatenate([change, self.counters.pack(self.system.counted(flows))])

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        if not self.system.structure.pulse_routes:
            return y
        after, moved = pulses.jumped(self.system, pulses.kept(self.system, t0, t1), self.states(y))
        return jnp.append(
            self.layout.pack(after), y[self.layout.size :] + self.counters.pack(moved)
        )

    def magnitude(self, y: Array) -> Array:
        if not self.system.structure.stages:
            return jnp.abs(y)
        floors = error_floors(self.system.structure, self.states(jnp.abs(y)))
        largest = dict.fromkeys(self.totals, jnp.max(jnp.stack([*floors.values()])))
        return jnp.abs(y) + jnp.append(self.layout.pack(floors), self.counters.pack(largest))

    def admissible(self, t: Array, y: Array, local: Weather | None) -> Array:
        y = y[: self.layout.size]
        backwards = self.system.negative_flows(self.system.now(t, local), self.states(y))
        return ~jnp.any(backwards) & (jnp.min(y) >= -1e-9 * jnp.max(y))

    def levels(self, t: Array, y: Array, local: Weather) -> Array:
        return self._levels(t, self.states(y), local)

    def restart(self, y: Array) -> Array:
        return jnp.where(np.arange(len(y)) < self.layout.size, y, 0.0) if self.totals else y

    def status(self, solution: Solution) -> Status:
        t, y = lax.stop_gradient((solution.t, solution.y))
        frozen = lax.stop_gradient(self)
        cause = frozen.system.diagnose(frozen.system.now(t + 1e-9), frozen.states(y))
        counts = (solution.outcome != Outcome.OK) | (fault_of(cause) == Fault.NEGATIVE_STATE)
        return first(jnp.where(counts, cause, OK), outcome_status(solution))


def outcome_status(solution: Solution) -> Status:
    outcome, t = solution.outcome, lax.stop_gradient(solution.t)
    return first(
        flag(outcome == Outcome.TOO_LONG, Fault.TOO_LONG, value=t),
        flag(outcome == Outcome.TOO_SLOW, Fault.TOO_SLOW, value=t),
        flag(outcome != Outcome.OK, Fault.STALLED, value=t),
    )
