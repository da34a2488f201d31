"""A structure with its parameters and climate: its flows at any time and state."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.solvers.problem import Cycle, Timing

from .faults import Fault, Status, first, flag_any
from .names import Layout, Namespace, depends_on
from .signal import YEAR, Signal, Weather
from .structure import Structure

Values = dict[str, Array]

_STRETCHES = 40


class Now(NamedTuple):
    """Everything that the flows read at one time, apart from the state."""

    t: Array
    p: Values
    weather: Values
    rates: Values
    factors: dict[int, Array]  # by the index of a scaling

    def arguments(self, y: Values) -> tuple[Array, Namespace, Namespace, Namespace]:
        """The `t, y, p, env` of a declaration."""
        env = Namespace("rate", {**self.weather, **self.rates})
        return self.t, Namespace("state", y), Namespace("parameter", self.p), env


def shaped(value: Array, shape: tuple[int, ...]) -> Array:
    """A flow's contribution to a state of `shape`: its sum, if the state is a scalar."""
    return value if value.shape == shape else jnp.sum(value).reshape(shape)


class System(eqx.Module):
    structure: Structure = eqx.field(static=True)
    p: Values
    signal: Signal
    initial: Values
    disease_free: Values
    means: tuple[Values, dict[int, Array]] | None = None  # of the rates and factors
    held: Array | None = None  # whether the means apply, if that is not known before the run
    breaks: Array | None = None  # the times of a `Cycle`, from `switching.with_breaks`

    @property
    def period(self) -> float:
        return self.signal.period or self.structure.period

    @property
    def break_period(self) -> float:
        """Over a record of several years, breaks still come every year."""
        own = self.structure.period
        return own if self.period % own == 0 else self.period

    @property
    def autonomous(self) -> bool:
        """Whether no flow is computed from the time, whatever the parameters' values."""

        def flows(x: Values) -> Values:
            return self.flows(self.now(x["t"]), self.initial)

        return not any(depends_on(flows, {"t": jnp.zeros(())}).values())

    def declared_breaks(self) -> list[Array]:
        p = Namespace("parameter", self.p)
        return [jnp.asarray(b(p) if callable(b) else b, float) for b in self.structure.breaks]

    def timing(self) -> Timing:
        breaks = None if self.breaks is None else Cycle(self.breaks)
        return Timing(self.break_period / YEAR, self.signal.cycle, breaks)

    def now(self, t: Array, weather: Weather | None = None) -> Now:
        outside = (weather or self.signal.at)(t)
        if self.means is None:
            rates, factors = self._varying(t, outside)
        elif self.held is None:
            rates, factors = self.means
        else:
            choose = partial(jnp.where, self.held)
            rates, factors = jax.tree.map(choose, self.means, self._varying(t, outside))
        return self.given(t, outside, rates, factors)

    def given(self, t: Array, weather: Values, rates: Values, factors: dict[int, Array]) -> Now:
        return Now(t, self._scaled("parameter", self.p, factors), weather, rates, factors)

    def _varying(self, t: Array, weather: Values) -> tuple[Values, dict[int, Array]]:
        """The rates, and the factors of the scalings."""
        structure = self.structure
        base, env = Namespace("parameter", self.p), Namespace("rate", weather)
        factors = {
            i: jnp.asarray(s.factor(t, base, env) if s.reads else s.factor(t, base), float)
            for i, s in enumerate(structure.scalings)
        }
        rates = {}
        if structure.rates is not None:
            p = Namespace("parameter", self._scaled("parameter", self.p, factors))
            rates = {k: jnp.asarray(v, float) for k, v in structure.rates(t, p, env).items()}
        return self._scaled("rate", rates, factors), factors

    def _scaled(self, kind: str, values: Values, factors: Mapping[int, Array]) -> Values:
        values = dict(values)
        for i, scaling in enumerate(self.structure.scalings):
            if scaling.kind == kind:
                values[scaling.name] = values[scaling.name] * factors[i]
        return values

    def flows(self, now: Now, y: Values) -> Values:
        """The rate of every flow."""
        flows = self.structure.flows(*now.arguments(y))
        rates = {
            route.name: jnp.broadcast_to(jnp.asarray(flows[route.name].rate, float), route.shape)
            for route in self.structure.routes
        }
        return self._scaled("flow", rates, now.factors)

    def outputs(self, now: Now, y: Values) -> Values:
        declared = self.structure.outputs
        found = {} if declared is None else declared(*now.arguments(y))
        return {name: jnp.asarray(value, float) for name, value in found.items()}

    def changes(
        self, flows: Values, layout: Layout, infections: Any = 1.0, rest: Any = 1.0
    ) -> Values:
        """Inflow less outflow for the states of `layout`, with new infections weighted apart.

        A state that none of `flows` touches is left out.
        """
        change: Values = {}
        for route in self.structure.routes:
            gain = infections if route.infection else rest
            for state, weight in ((route.target, gain), (route.source, -rest)):
                ignored = route.tally or (isinstance(weight, float) and weight == 0)
                if state in layout.shape and route.name in flows and not ignored:
                    term = weight * shaped(flows[route.name], layout.shape[state])
                    change[state] = change[state] + term if state in change else term
        return change

    def balance(self, flows: Values, layout: Layout, infections: Any = 1.0) -> Array:
        return layout.pack(self.changes(flows, layout, infections))

    def turnover(self, flows: Values, layout: Layout) -> Array:
        """Inflow plus outflow: the size against which a net change is judged to be rounding."""
        routes = self.structure.routes
        return layout.pack(
            {
                state: sum(shaped(jnp.abs(flows[r.name]), shape) for r in routes if state in r[1:3])
                for state, shape in layout.shape.items()
            }
        )

    def moves(self, flows: Values, healthy: Array) -> Array:
        """Which uninfected states these flows do not hold at rest."""
        layout = self.structure.healthy
        allowed = 1e-8 * self.turnover(flows, layout) + 1e-13 * healthy
        return ~(jnp.abs(self.balance(flows, layout)) <= allowed) | (healthy < 0)

    def negative_flows(self, now: Now, y: Values) -> Array:
        """Which entries of the packed flows run backwards by more than rounding explains.

        A flow from None may be a net change, such as logistic growth or movement. It is at fault
        only if it would still take from its target were that empty.
        """
        flat = self.structure.states.pack(y)
        noise = jnp.where(jnp.min(flat) < 0, 1e-9 * jnp.max(flat), 1e-200)
        flows, margins = self.flows(now, y), {}
        for route in self.structure.routes:
            rate, state = flows[route.name], str(route.source or route.target)
            if route.source is None:
                emptied = self.flows(now, {**y, state: jnp.zeros_like(y[state])})
                rate = jnp.maximum(rate, emptied[route.name])
            margins[route.name] = rate + 1e-13 * y[state]
        return self.structure.flow_layout.pack(margins) < -noise

    def diagnose(self, now: Now, y: Values) -> Status:
        """What, if anything, is wrong with the flows at this time and state."""
        flat, layout = self.structure.states.pack(y), self.structure.flow_layout
        broken = ~jnp.isfinite(layout.pack(self.flows(now, y)))
        return first(
            flag_any(broken, Fault.FLOW_NOT_FINITE, now.t, layout.owners),
            flag_any(flat < -1e-9 * jnp.max(flat), Fault.NEGATIVE_STATE, now.t),
            flag_any(self.negative_flows(now, y), Fault.NEGATIVE_FLOW, now.t, layout.owners),
        )

    def spread_times(self, per_year: int) -> np.ndarray:
        count = per_year * max(1, round(self.period / self.break_period))
        return (np.arange(count) + 0.382) * self.period / count

    def stretch_times(self) -> tuple[Array, Any]:
        """A time in each stretch between breaks, or in many of them, and how many times those are.

        Any room that is left holds more copies of the last.
        """
        if self.breaks is None:
            return jnp.zeros(0), 0
        edges = lax.stop_gradient(self.breaks)
        stretches, room = jnp.sum(edges < edges[-1]), min(len(edges) - 1, _STRETCHES)
        count = jnp.minimum(stretches, room)
        chosen = jnp.minimum(np.arange(room), count - 1) * stretches // count
        return (edges[chosen] + 0.382 * (edges[chosen + 1] - edges[chosen])) % self.period, count

    def sample_times(self, per_year: int) -> Array:
        """Increasing times spread over a period, among them those of `stretch_times`."""
        times = jnp.asarray(self.spread_times(per_year))
        return (
            times if self.breaks is None else jnp.sort(jnp.append(times, self.stretch_times()[0]))
        )
