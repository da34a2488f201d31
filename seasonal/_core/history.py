"""Start a run from a history: the states as given functions of time before it begins.

The solve starts earlier, with every delay empty. Until the run proper begins, the flows read the
history in place of the state, and only the delays fill. They then hold the survivors of the past,
each as far on as it would be, which is the compatibility condition of a delay equation.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal.errors import InputError
from seasonal.solvers.arrays import Array, frozen
from seasonal.solvers.compiling import compiled

from .declaration import mapping
from .dynamics import Cursor, Dynamics
from .routes import Route
from .system import System
from .transfers import Values, whole

Past = Mapping[str, Any] | Callable[[Array], Mapping[str, Any]]

_SAMPLES = 2**15  # straight pieces that stand for a history
_LATEST = 1e-7  # units: how long before the start the last sample is, in case of a jump there
_FARTHEST = 50  # periods: how far back a delay is followed if its pace is all but 0
_STRIDE = 0.25  # units


class History(NamedTuple):
    """Its samples get closer in proportion as they near the start, which suits any delay."""

    start: Float[Array, ""]  # of the run, in days
    ages: Float[Array, " samples"]  # how long before that each sample is, in a geometric series
    values: Values  # of some states, with a row for each sample

    def at(self, t: Array) -> Values:
        ages, age = self.ages, jnp.maximum(self.start - t, self.ages[0])
        place = jnp.log(age / ages[0]) / jnp.log(ages[1] / ages[0])
        row = jnp.minimum(lax.stop_gradient(place).astype(int), len(ages) - 2)
        share = (age - ages[row]) / (ages[row + 1] - ages[row])
        return {k: v[row] + share * (v[row + 1] - v[row]) for k, v in self.values.items()}


def _longest_stay(route: Route) -> float:
    """In mean delays, with a margin. Fewer than 1e-9 stay longer in a chain of stages."""
    return 1.05 if route.stages is None else 1 + 6 / np.sqrt(route.stages) + 14 / route.stages


@compiled
def _earliest_that_matters(system: System, start: Array) -> Array:
    """A time before which nobody entered who is still in a delay, or in one after another."""
    totals, stride = whole(system.structure, system.initial), _STRIDE * system.unit
    delays = [route for route in system.structure.routes if route.kind == "delay"]
    limit = start - _FARTHEST * system.period

    def entered(route: Route, end: Array) -> Array:
        def pace(t: Array) -> Array:
            return system.coefficients(system.now(t), totals)[route.name]

        def earlier(state: tuple[Array, Array]) -> tuple[Array, Array]:
            t, progress = state
            return t - stride, progress + stride * pace(end if route.lag else t - stride / 2)

        def going(state: tuple[Array, Array]) -> Array:
            return (state[0] > limit) & (state[1].min() < _longest_stay(route))

        return lax.while_loop(going, earlier, (end, jnp.zeros(route.shape)))[0]

    def one_delay_back(_: int, t: Array) -> Array:
        return jnp.stack([entered(route, t) for route in delays]).min()

    return lax.fori_loop(0, len(delays), one_delay_back, jnp.asarray(start, float))


def sampled(system: System, past: Past, start: Array) -> tuple[History, Values]:
    """The history, and its states at the start itself."""
    structure, latest = system.structure, _LATEST * system.unit

    def states(t: Array) -> Values:
        own_time = (t - structure.lead) / structure.unit
        given = mapping(past(own_time) if callable(past) else past, "A `history`")
        return {name: structure.declared.fit(name, value) for name, value in given.items()}

    oldest = frozen(start) - _earliest_that_matters(system, frozen(start))
    ages = latest * (oldest / latest) ** np.linspace(0, 1, _SAMPLES + 1)
    try:
        return History(start, ages, jax.vmap(states)(start - ages)), states(start)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
        raise InputError(
            "`history` must use jax.numpy, as the flows do: jnp.where in place of `if`, and "
            "jnp.cos in place of np.cos or math.cos."
        ) from None


class AfterHistory(Dynamics):
    """Before the history ends, the states that no delay leaves wait at their initial values."""

    history: History = None  # type: ignore[assignment]

    @property
    def _filling(self) -> np.ndarray:
        """Which entries of the flat state change before the run begins."""
        delayed = self.layout.mask([name for name in self.system.structure.stages if name])
        return np.append(delayed, np.zeros(self.counters.size, bool))

    def start(self) -> Array:
        y = jnp.append(self.layout.pack(self.system.initial), jnp.zeros(self.counters.size))
        return jnp.where(self._filling, 0.0, y)

    def switches(self) -> list[Array]:
        return [*super().switches(), self.history.start[None]]

    def totals_read(self, t: Array, states: Values) -> Values:
        structure = self.system.structure
        past = whole(structure, self.system.initial) | self.history.at(t)
        present = whole(structure, states)
        return {k: jnp.where(t < self.history.start, past[k], present[k]) for k in present}

    def field(self, t: Array, y: Array, local: Cursor) -> Array:
        return jnp.where(self._filling | (t >= self.history.start), super().field(t, y, local), 0.0)

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        """In the past, a pulse takes its share of the history, and only the delays keep its effect.

        So the states that wait are replaced by the history for the jump, and then put back.
        """
        before = (t0 + t1) / 2 < self.history.start
        past = jnp.append(
            self.layout.pack(self.totals_read(t0, self.states(y))), y[self.layout.size :]
        )
        held = before & ~self._filling
        return jnp.where(held, y, super().jump(t0, t1, jnp.where(held, past, y)))
