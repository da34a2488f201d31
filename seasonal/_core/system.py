"""A structure with its parameters and climate: its flows at any time and state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seasonal.solvers.arrays import Array, frozen, namespace
from seasonal.solvers.switches import Kind, Sources

from . import cohorts, transfers
from .faults import Fault, Status, first, flag_any
from .names import Layout, Namespace
from .routes import Route
from .signal import YEAR, Signal, Weather
from .structure import Structure
from .transfers import Values

_STRETCHES = 40
_FEW = 1e-80  # the least that a delayed state counts as, so that it always has a rate per head
_LATE = 3e-9  # units by which a pulse is put off, so that an output at its own time comes first
ORIGIN = 0.0123456  # units: where the search for a period's switches begins, on no round day


class Features(NamedTuple):
    """What `switching.features` reads from the code of a system, whatever its numbers."""

    autonomous: bool = False  # it has no pulse, and no flow reads the time
    autonomous_uninfected: bool = False  # the same of the uninfected states by themselves
    kinds: tuple[Kind, ...] = ()  # of each event function of time
    sources: tuple[Sources, ...] = ()
    jumps_with: frozenset[str] = frozenset()  # the states that can make a flow jump
    opaque: tuple[str, ...] = ()  # operations on the time in which a jump would not be found
    state_dependent: tuple[str, ...] = ()  # the delays whose pace or lag reads the state

    def jumps_among(self, layout: Layout) -> bool:
        """Whether one of these states can make a flow jump. A mesh has no edge for that."""
        return not self.jumps_with.isdisjoint(layout.names)

    def read_by(self, *kinds: Kind) -> set[str]:
        """All the sources of the event functions of these kinds."""
        pairs = zip(self.kinds, self.sources, strict=True)
        return {name for kind, own in pairs if kind in kinds for name in own}


class Now(NamedTuple):
    """Everything that the flows read at one time, apart from the state."""

    t: Array  # in days
    p: Values
    weather: Values
    rates: Values
    factors: dict[int, Array]  # by the index of a scaling
    weather_slopes: Values  # only where a lag needs them


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class System:
    structure: Structure = field(metadata={"static": True})
    p: Values
    constants: Values  # what the model's functions close over
    signal: Signal
    initial: Values
    disease_free: Values
    means: tuple[Values, dict[int, Array]] | None = None  # of the rates and factors, if averaged
    breaks: Float[Array, " capacity"] | None = None  # sorted, then infinity; see `with_breaks`
    periodic: bool = field(default=False, metadata={"static": True})  # the breaks are one period's
    features: Features = field(default=Features(), metadata={"static": True})
    timetables: dict[str, cohorts.Timetable] | None = None  # see `timetables.with_cohorts`

    def with_room_for(self, count: int) -> "System":
        """With room for so many waiting cohorts in each fixed delay, and no timetables yet."""
        old, new = self.structure, replace(self.structure, cohorts=count)
        initial, rest = (
            transfers.regrouped(old, new, y) for y in (self.initial, self.disease_free)
        )
        return replace(self, structure=new, initial=initial, disease_free=rest, timetables=None)

    @property
    def pooled(self) -> "System":
        """With one stage in place of each fixed delay's cohorts; see `fixed_delays.py`."""
        return self.with_room_for(0) if self.structure.cohorts else self

    def pool_states(self, y: Values) -> Values:
        """Those states for the `pooled` system."""
        if not self.structure.cohorts:
            return y
        return transfers.regrouped(self.structure, replace(self.structure, cohorts=0), y)

    def pooled_slots(self, layout: Layout) -> np.ndarray:
        """For each of the flat states of a layout, its place among those of the `pooled` system."""
        pooled = replace(self.structure, cohorts=0).states.only(layout.names)
        return layout.pack(pooled.unpack(np.arange(pooled.size))).astype(int)

    def pooling(self, layout: Layout) -> Float[np.ndarray, "pooled_n n"]:
        """`pool_states` as a matrix, for the flat states of a layout."""
        counted = {name: np.ones(shape) for name, shape in layout.shape.items()}
        for name in filter(self.structure.has_cohorts, layout.names):
            counted[name][self.structure.headcount(name) :] = 0
        slots = self.pooled_slots(layout)
        return np.eye(slots.max(initial=-1) + 1)[:, slots] * layout.pack(counted)[None]

    def call(self, role: str, t: Array, *groups: Values) -> Any:
        """The numbers that the model's function in this role gives, from its traced program."""
        traces = self.structure.traces[role]
        shapes = [{name: np.shape(value) for name, value in group.items()} for group in groups]

        def misfit(k: int) -> tuple[bool, int]:
            pairs = list(zip(traces[k].needs, shapes, strict=True))
            allowed = all(needs.allows(list(given)) for needs, given in pairs)
            return not allowed, sum(len(needs.missing(given)) for needs, given in pairs)

        # If none fits, the nearest reads a driver that is missing, and the error names it.
        k = min(range(len(traces)), key=misfit)
        constants = [
            value
            for name, value in sorted(self.constants.items())
            if name.startswith(f"{role}/{k}/")
        ]
        spaces = map(Namespace, (needs.present.kind for needs in traces[k].needs), groups)
        return traces[k](constants, t, *spaces)

    @property
    def period(self) -> float:
        return self.structure.period_count * self.structure.cycle(self.signal.period)

    @property
    def break_period(self) -> float:
        """Over a record of several years, breaks still come every year."""
        own, cycle = self.structure.period, self.structure.cycle(self.signal.period)
        return own if abs(math.remainder(cycle, own)) < 1e-9 * cycle else cycle

    @property
    def unit(self) -> float:
        """The natural time step of the solvers, in days: one, if the period is a year."""
        return self.break_period / YEAR

    def _own_time(self, t: Array) -> Array:
        """The model's own t, at so many days from 1 January."""
        return (t - self.structure.lead) / self.structure.unit

    def _in_days(self, t: Array) -> Array:
        return self.structure.lead + self.structure.unit * t

    def declared_breaks(self) -> list[Array]:
        """In days."""
        roles = self.structure.roles("breaks")
        return [self._in_days(self.call(role, None, self.p)) for role in roles]

    def pulses(self) -> dict[str, tuple[Array, Array]]:
        """Each pulse's size, in its own shape unless it is a matrix, and its days in a period.

        Pulses that come only once have a row of shares for each of their days.
        """
        declared: dict[str, Any] = {}
        for role in self.structure.roles("pulses"):
            declared |= self.call(role, None, self.p)
        sizes_and_days = {}
        for route in self.structure.pulses:
            size, times = declared[route.name]
            sizes_and_days[route.name] = (
                size if route.once or route.within else _spread(size, route.shape),
                self._in_days(jnp.ravel(times)) + _LATE * self.unit,
            )
        return sizes_and_days

    def now(self, t: Array, weather: Weather | None = None) -> Now:
        drivers = (weather or self.signal.at)(t)
        drivers = {name: drivers[name] for name in self.structure.weather if name in drivers}
        rates, factors = self.means or self._varying(t, drivers)
        slopes = self._weather_slopes(t, weather) if self.structure.lags else {}
        p = self._scaled("parameter", self.p, factors)
        return Now(t, p, drivers, rates, factors, {k: slopes[k] for k in drivers if k in slopes})

    def _weather_slopes(self, t: Array, weather: Weather | None) -> Values:
        """At a knot they are those from before it, since a step of the mesh samples its end."""
        if weather is None:
            cycle = self.signal.cycle
            weather = self.signal.piece(None if cycle is None else cycle.locate(t - 1e-9))
        return jax.jvp(weather, (jnp.asarray(t, float),), (jnp.ones(()),))[1]

    def _varying(self, t: Array, weather: Values) -> tuple[Values, dict[int, Array]]:
        """The rates, and the factors of the scalings."""
        structure, t = self.structure, self._own_time(t)
        factors = {
            k: self.call(f"factor {k}", t, self.p, *[weather] * bool(scaling.reads))
            for k, scaling in enumerate(structure.scalings)
        }
        rates = {}
        if "rates" in structure.traces:
            rates = self.call("rates", t, self._scaled("parameter", self.p, factors), weather)
        return self._scaled("rate", rates, factors), factors

    def _scaled(self, kind: str, values: Values, factors: Mapping[int, Array]) -> Values:
        values = dict(values)
        for i, scaling in enumerate(self.structure.scalings):
            if scaling.kind == kind:
                values[scaling.name] = values[scaling.name] * factors[i]
        return values

    def _evaluated(self, role: str, now: Now, y: Values) -> Values:
        return self.call(role, self._own_time(now.t), y, now.p, now.weather | now.rates)

    def coefficients(self, now: Now, totals: Values) -> Values:
        """Each flow's rate, delay's pace and movement's matrix, a day, from the whole states.

        For a lag it is 1 over the lag.
        """
        structure, declared, values = self.structure, self._evaluated("flows", now, totals), {}
        for route in structure.routes:
            if route.kind == "movement":
                value = transfers.off_diagonal(
                    declared.get(route.name, np.zeros(route.shape[:1] * 2))
                )
            else:  # a flow that the model declares only with some driver is 0 without it
                value = _spread(declared.get(route.name, 0.0), route.shape)
            value = 1 / value if route.lag else value
            values[route.name] = value if structure.unit == 1 else value / structure.unit
        return self._scaled("flow", values, now.factors)

    def lag_slope(self, route: Route, now: Now, totals: Values) -> Array:
        def lag(t: Array, weather: Values) -> Array:
            return 1 / self.coefficients(self.now(t, lambda _: weather), totals)[route.name]

        at = jnp.asarray(now.t, float), jax.tree.map(jnp.asarray, now.weather)
        return jax.jvp(lag, at, (jnp.ones(()), now.weather_slopes))[1]

    def clock_rates(self, route: Route, now: Now, totals: Values) -> tuple[Array, Array]:
        """Those of a delay's entry clock and of its exit clock; see `timetables.py`."""
        if route.lag:
            steady = jnp.full(route.shape, 1 / self.structure.period)
            return steady, steady * (1 - self.lag_slope(route, now, totals))
        pace = self.coefficients(now, totals)[route.name]
        return pace, pace

    def _onward(self, route: Route, now: Now, totals: Values, pace: Array) -> Array:
        """For each stage of a chain, the rate per head of leaving it.

        Someone who entered a days ago is the share x = a/τ of the way through a lag τ(t). So x
        grows at (1 − x τ')/τ, and the last stage has the factor 1 − τ' of Wang and Zhao (2017).
        """
        count = self.structure.stages[route.state]
        onward = jnp.broadcast_to(count * pace[None], (count, *route.shape))
        if route.lag:
            progress = np.linspace(0, 1, count).reshape(-1, *[1] * len(route.shape))
            onward *= 1 - progress * self.lag_slope(route, now, totals)[None]
        return onward

    def unbalanced_movements(self, t: Array, totals: Values) -> Array:
        """Which routes are movements with a negative diagonal that does not balance its column.

        The diagonal is not used, so the loss or the gain that it stands for would be missed.
        """
        declared = self._evaluated("flows", self.now(t), totals)
        unbalanced: list[Any] = []
        for route in self.structure.routes:
            rates = declared.get(route.name) if route.within else None
            if rates is None:
                unbalanced.append(False)
                continue
            diagonal = jnp.diagonal(rates)
            rounding = 1e-6 * abs(diagonal) + 1e-12 * abs(rates).max()
            unbalanced.append(jnp.any((diagonal < 0) & (abs(rates.sum(0)) > rounding)))
        return jnp.array(unbalanced)

    def hazards(self, now: Now, totals: Values, state: str) -> Values:
        """The rate per head of each flow that takes from all the stages of a state alike."""
        some = jnp.maximum(totals[state], _FEW)
        rates = self.coefficients(now, totals | {state: some})
        return {
            r.name: rates[r.name] / _spread(some, r.shape)
            for r in self.structure.routes
            if r.source == state and r.kind == "flow" and not r.tally
        }

    def flows(self, now: Now, y: Values, totals: Values | None = None) -> Values:
        """The rate of every flow, in the shapes of `flow_layout`.

        The model reads the `totals`, which by default are those of `y`.
        """
        structure = self.structure
        totals = totals or transfers.whole(structure, y)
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
                for flow, hazard in per_head.items():
                    rates[flow] = transfers.by_stage(hazard, y[state])
                if self.timetables is not None and route.stages is None:
                    clocks = self.clock_rates(route, now, totals)
                    rates[name] = cohorts.losses(self.timetables[name], now.t, *clocks, y[state])
                    continue
                onward = self._onward(route, now, totals, rates[name])
                if route.stages is None and structure.chain > 1:
                    lost = sum(transfers.shaped(h, route.shape) for h in per_head.values())
                    onward = transfers.fitted(onward, jnp.broadcast_to(lost, onward.shape))
                rates[name] = onward * y[state]
        return rates

    def counted(self, flows: Values) -> Values:
        """How many pass along each of `flows`, in the shapes of `countable`."""
        structure = self.structure
        return {r.name: transfers.passing(structure, r, flows[r.name]) for r in structure.routes}

    def outputs(self, now: Now, totals: Values) -> Values:
        return self._evaluated("outputs", now, totals) if "outputs" in self.structure.traces else {}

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
                    term = weight * part(structure, route, flows[route.name])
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
                    term = rate if own else part(structure, route, rate)
                    gross[state] = gross.get(state, 0.0) + term
        return layout.pack(gross)

    def moves(self, flows: Values, healthy: Array) -> Array:
        """Which uninfected states these flows do not hold at rest."""
        layout = self.structure.uninfected_states
        allowed = 1e-8 * self.turnover(flows, layout) + 1e-13 * healthy
        return ~(jnp.abs(self.balance(flows, layout)) <= allowed) | (healthy < 0)

    def negative_flows(self, now: Now, y: Values) -> Array:
        """Which entries of the packed flows run backwards by more than rounding explains.

        A flow from None may be a net change, such as logistic growth or movement. It is at fault
        only if it would still take from its target were that empty, or if that is in a fixed delay.
        """
        structure = self.structure
        flat, totals = structure.states.pack(y), transfers.whole(structure, y)
        noise = jnp.where(jnp.min(flat) < 0, 1e-9 * jnp.max(flat), 1e-200)
        rates, margins = self.coefficients(now, totals), {}
        for route in structure.routes:
            rate, state = rates[route.name], route.state
            if route.source is None and route.name not in structure.into_fixed_delays:
                emptied = self.coefficients(now, {**totals, state: jnp.zeros_like(totals[state])})
                rate = jnp.maximum(rate, emptied[route.name])
            if route.lag:
                rate = jnp.minimum(rate, 1 - 1e-9 - self.lag_slope(route, now, totals))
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

    def sample_times(self, per_year: int) -> Float[Array, " times"]:
        """Increasing times spread over a period, with one more in each of up to 40 stretches
        between breaks."""
        count = per_year * max(1, round(self.period / self.break_period))
        times = (np.arange(count) + 0.382) * self.period / count
        if self.breaks is None:
            return times
        breaks, start = frozen(self.breaks), ORIGIN * self.unit
        xp = namespace(breaks)
        edges = xp.concatenate([np.array([start]), xp.minimum(breaks, start + self.period)])
        stretches = 1 + xp.sum(breaks[:-1] < np.inf)
        chosen = np.arange(_STRETCHES) * stretches // _STRETCHES
        inside = edges[chosen] + 0.382 * (edges[chosen + 1] - edges[chosen])
        return xp.sort(xp.append(times, inside % self.period))


def _spread(value: Any, shape: tuple[int, ...]) -> Array:
    """A value in `shape`, over which a single number is repeated."""
    array = jnp.asarray(value, float)
    return jnp.broadcast_to(array.reshape(()) if array.ndim > len(shape) else array, shape)
