"""A structure with its parameters and climate: its flows at any time and state."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.solvers.problem import Cycle, Timing

from . import transfers
from .faults import Fault, Status, first, flag_any
from .names import Layout, Namespace, depends_on
from .signal import YEAR, Signal, Weather
from .structure import Structure
from .transfers import Values

_STRETCHES = 40
_FEW = 1e-80  # added to a delayed state, so that it has a rate per head even when it is empty
_LATE = 3e-8  # units by which a pulse is put off, so that an output at its own time comes first


class Now(NamedTuple):
    """Everything that the flows read at one time, apart from the state."""

    t: Array  # in days
    p: Values
    weather: Values
    rates: Values
    factors: dict[int, Array]  # by the index of a scaling


class System(eqx.Module):
    structure: Structure = eqx.field(static=True)
    p: Values
    signal: Signal
    initial: Values
    disease_free: Values
    means: tuple[Values, dict[int, Array]] | None = None  # of the rates and factors
    held: Array | None = None  # whether the means apply, if that is not known before the run
    breaks: Array | None = None  # the times of a `Cycle`, from `switching.with_breaks`
    count: Array | None = None  # of the stages in use in each fixed delay; by default all

    @property
    def period(self) -> float:
        return self.structure.laps * self.structure.cycle(self.signal.period)

    @property
    def break_period(self) -> float:
        """Over a record of several years, breaks still come every year."""
        own, cycle = self.structure.period, self.structure.cycle(self.signal.period)
        return own if abs(math.remainder(cycle, own)) < 1e-9 * cycle else cycle

    @property
    def autonomous(self) -> bool:
        """Whether it has no pulse and no flow that reads the time, whatever the parameters."""

        def flows(x: Values) -> Values:
            return self.flows(self.now(x["t"]), self.initial)

        timed = any(depends_on(flows, {"t": jnp.zeros(())}).values())
        return not timed and not self.structure.pulse_routes

    def _own_time(self, t: Array) -> Array:
        return t if self.structure.unit == 1 else t / self.structure.unit

    def declared_breaks(self) -> list[Array]:
        """In days."""
        p, unit = Namespace("parameter", self.p), self.structure.unit
        times = [jnp.asarray(b(p) if callable(b) else b, float) for b in self.structure.breaks]
        return times if unit == 1 else [unit * own for own in times]

    def pulses(self) -> dict[str, tuple[Array, Array]]:
        """Each pulse's share, in the shape of its source, and its days in a period."""
        structure, p = self.structure, Namespace("parameter", self.p)
        found = {
            name: pulse for declared in structure.pulses for name, pulse in declared(p).items()
        }
        late = _LATE * self.break_period / YEAR
        return {
            route.name: (
                _spread(found[route.name].share, route.shape),
                structure.unit * jnp.ravel(jnp.asarray(found[route.name].at, float)) + late,
            )
            for route in structure.pulse_routes
        }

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
        structure, t = self.structure, self._own_time(t)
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

    def _arguments(self, now: Now, y: Values) -> tuple[Array, Namespace, Namespace, Namespace]:
        """The `t, y, p, env` of a declaration."""
        env = Namespace("rate", {**now.weather, **now.rates})
        return self._own_time(now.t), Namespace("state", y), Namespace("parameter", now.p), env

    def coefficients(self, now: Now, totals: Values) -> Values:
        """Each flow's rate, delay's pace and movement's matrix, a day, from the whole states."""
        structure, found = self.structure, {}
        declared = structure.flows(*self._arguments(now, totals))
        for route in structure.routes:
            flow = declared[route.name]
            if route.kind == "movement":
                value = transfers.off_diagonal(jnp.asarray(flow.rates, float))
            else:
                value = _spread(flow.pace if route.kind == "delay" else flow.rate, route.shape)
            found[route.name] = value if structure.unit == 1 else value / structure.unit
        return self._scaled("flow", found, now.factors)

    def hazards(self, now: Now, totals: Values, state: str) -> Values:
        """The rate per head of each flow that takes from all the stages of a state alike."""
        some = totals[state] + _FEW
        rates = self.coefficients(now, totals | {state: some})
        return {
            r.name: rates[r.name] / _spread(some, r.shape)
            for r in self.structure.routes
            if r.source == state and r.kind == "flow" and not r.tally
        }

    def flows(self, now: Now, y: Values) -> Values:
        """The rate of every flow, in the shapes of `flow_layout`."""
        structure = self.structure
        totals = transfers.whole(structure, y)
        rates = self.coefficients(now, totals)
        for route in structure.routes:
            name, state = route.name, route.state
            if route.kind == "movement":
                move = partial(transfers.moving, rates[name])
                rates[name] = (jax.vmap(move, 0, 1) if state in structure.stages else move)(
                    y[state]
                )
            elif route.kind == "delay":
                per_head = self.hazards(now, totals, state)
                onward = (route.stages or structure.room) * rates[name]
                if route.stages is None and self.count is not None:
                    lost = sum(transfers.shaped(h, route.shape) for h in per_head.values())
                    onward = transfers.fitted(self.count * rates[name], lost)
                for flow, rate in (per_head | {name: onward}).items():
                    rates[flow] = transfers.by_stage(rate, y[state])
        return rates

    def counted(self, flows: Values) -> Values:
        """How many pass along each of `flows`, in the shapes of `countable`."""
        structure = self.structure
        return {
            r.name: transfers.passing(structure, r, flows[r.name], self.count)
            for r in structure.routes
        }

    def outputs(self, now: Now, totals: Values) -> Values:
        declared = self.structure.outputs
        found = {} if declared is None else declared(*self._arguments(now, totals))
        return {name: jnp.asarray(value, float) for name, value in found.items()}

    def changes(
        self, flows: Values, layout: Layout, infections: Any = 1.0, rest: Any = 1.0
    ) -> Values:
        """Inflow less outflow for the states of `layout`, with new infections weighted apart.

        A state that none of `flows` touches is left out.
        """
        structure = self.structure
        change: Values = {}
        for route in structure.routes:
            gain = infections if route.name in structure.generating else rest
            ends = ((route.target, gain, transfers.given), (route.source, -rest, transfers.taken))
            for state, weight, part in ends:
                ignored = route.tally or (isinstance(weight, float) and weight == 0)
                if state in layout.shape and route.name in flows and not ignored:
                    term = weight * part(structure, route, flows[route.name], self.count)
                    change[state] = change[state] + term if state in change else term
        return change

    def balance(self, flows: Values, layout: Layout, infections: Any = 1.0) -> Array:
        return layout.pack(self.changes(flows, layout, infections))

    def turnover(self, flows: Values, layout: Layout) -> Array:
        """Inflow plus outflow: the size against which a net change is judged to be rounding."""
        structure = self.structure
        gross: Values = {}
        for route in structure.routes:
            rate = jnp.abs(flows[route.name])
            ends = ((route.target, transfers.given), (route.source, transfers.taken))
            for state, part in ends:
                if state in layout.shape and not route.tally:
                    # Within a delay, what a stage passes on is the measure, not its net loss.
                    own = route.kind == "delay" and state == route.source
                    term = rate if own else part(structure, route, rate, self.count)
                    gross[state] = gross.get(state, 0.0) + term
        return layout.pack(gross)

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
        structure = self.structure
        flat, totals = structure.states.pack(y), transfers.whole(structure, y)
        noise = jnp.where(jnp.min(flat) < 0, 1e-9 * jnp.max(flat), 1e-200)
        rates, margins = self.coefficients(now, totals), {}
        for route in structure.routes:
            rate, state = rates[route.name], route.state
            if route.source is None:
                emptied = self.coefficients(now, {**totals, state: jnp.zeros_like(totals[state])})
                rate = jnp.maximum(rate, emptied[route.name])
            if route.kind == "flow":
                margins[route.name] = rate + 1e-13 * totals[state]
            else:  # a rate per head is at fault even if nobody is there
                margins[route.name] = jnp.where(jnp.min(rate) < -1e-13, -jnp.inf, 0.0)
        return structure.flow_layout.pack(margins) < -noise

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


def _spread(value: Any, shape: tuple[int, ...]) -> Array:
    """A value in `shape`, over which a single number is repeated."""
    array = jnp.asarray(value, float)
    return jnp.broadcast_to(array.reshape(()) if array.ndim > len(shape) else array, shape)
