"""The part of a model that compiled code is specialised on: programs, names and shapes."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .calendar import UNITS
from .cohorts import size_count, stage_count
from .names import Layout
from .programs import Trace
from .routes import Route, Shape


class Scaling(NamedTuple):
    """Multiplies one parameter, rate or flow by the function in the role "factor k".

    If it `reads` some drivers, the factor also takes `env`.
    """

    kind: Literal["parameter", "rate", "flow"]
    name: str
    reads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Structure:
    """Two models with equal structures share all compiled code, whatever their values.

    Compiled code counts in days, whatever the model's own `time_unit`.
    """

    programs: tuple[tuple[str, tuple[Trace, ...]], ...]  # the traces of the function in each role
    weather: tuple[str, ...]  # the drivers that they read
    disease_free: bool  # whether it is declared
    scalings: tuple[Scaling, ...]
    disturbed: bool  # a scaling or a delay moves the declared disease-free state
    averaged: bool
    period: float  # in days
    declared: Layout  # the states as the model names them, with no axis for stages
    params: Layout
    routes: tuple[Route, ...]
    output_layout: Layout
    infected: tuple[str, ...]
    imports: tuple[str, ...]
    non_negative: tuple[str, ...]
    people: tuple[str, ...]
    vectors: tuple[str, ...]
    time_unit: str = "day"
    lead: float = 0.0  # days from 1 January, where compiled code starts counting, to the origin
    pulses: tuple[Route, ...] = ()
    # An analysis may set the rest.
    chain: int = 1  # how many stages stand in for each fixed delay,
    cohorts: int = 0  # unless it is held as so many waiting cohorts
    period_count: int = 1  # how many periods of the coefficients count as one
    passive: tuple[str, ...] = ()  # infections that count in V
    question: Literal["r0", "vectors", "type", "invasion"] = "r0"  # chooses the words of errors

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, f.name) for f in fields(self)))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Structure) or self._hash != other._hash:
            return False
        return all(getattr(self, f.name) == getattr(other, f.name) for f in fields(self))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the hash, which differs between processes."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def traces(self) -> dict[str, tuple[Trace, ...]]:
        return dict(self.programs)

    def roles(self, kind: str) -> list[str]:
        """Those of one kind, such as "pulses" and "pulses 1"."""
        return [role for role in self.traces if role.split()[0] == kind]

    @property
    def unit(self) -> float:
        """The days in the model's unit of time."""
        return UNITS[self.time_unit]

    def cycle(self, climate: float | None) -> float:
        """A climate's period overrides the model's, unless pulses come only every few of them."""
        slower = climate and self.pulses and self.period % climate == 0
        return climate if climate and not slower else self.period

    @cached_property
    def stages(self) -> dict[str | None, int]:
        """How many stages each state that a delay leaves is held in."""
        fixed = stage_count(self.cohorts) if self.cohorts else self.chain
        return {r.source: r.stages or fixed for r in self.routes if r.kind == "delay"}

    @cached_property
    def fixed_delays(self) -> tuple[Route, ...]:
        return tuple(r for r in self.routes if r.kind == "delay" and r.stages is None)

    @cached_property
    def cohort_states(self) -> tuple[str, ...]:
        """The states that fixed delays leave."""
        return tuple(route.state for route in self.fixed_delays)

    @cached_property
    def into_fixed_delays(self) -> tuple[str, ...]:
        """The flows that bring new entrants."""
        entering = (r for r in self.routes if r.kind == "flow" and not r.tally)
        return tuple(r.name for r in entering if r.target in self.cohort_states)

    @property
    def delays_the_uninfected(self) -> bool:
        """Whether a fixed delay leaves an uninfected state."""
        return any(state not in self.infected for state in self.cohort_states)

    @property
    def has_exact_delays(self) -> bool:
        """Whether it has fixed delays for which no chain of stages stands in."""
        return bool(self.fixed_delays) and self.chain == 1

    @cached_property
    def lags(self) -> tuple[Route, ...]:
        return tuple(r for r in self.routes if r.lag)

    def has_cohorts(self, state: str | None) -> bool:
        return self.cohorts > 0 and state in self.cohort_states

    def headcount(self, state: str | None) -> int:
        """How many of a delayed state's first stages add up to it. The others are moments."""
        return size_count(self.cohorts) if self.has_cohorts(state) else self.stages[state]

    def _staged(self, state: str | None, shape: Shape) -> Shape:
        return (self.stages[state], *shape) if state in self.stages else shape

    @cached_property
    def states(self) -> Layout:
        """The states as they are solved. Any stages are a first axis."""
        shapes = tuple(self._staged(*item) for item in self.declared.shape.items())
        return Layout("state", self.declared.names, shapes)

    @cached_property
    def infected_states(self) -> Layout:
        return self.states.only(self.infected)

    @cached_property
    def uninfected_states(self) -> Layout:
        return self.states.only(self.infected, keep=False)

    @cached_property
    def flow_layout(self) -> Layout:
        """The flows as they are solved: by stage, and a movement as arrivals and departures."""

        def shape(route: Route) -> Shape:
            staged = route.shape if route.tally else self._staged(route.source, route.shape)
            return (2, *staged) if route.kind == "movement" else staged

        return Layout("flow", tuple(r.name for r in self.routes), tuple(map(shape, self.routes)))

    @cached_property
    def countable(self) -> Layout:
        """The flows and pulses as a run adds them up."""
        routes = (*self.routes, *self.pulses)
        return Layout("flow", tuple(r.name for r in routes), tuple(r.shape for r in routes))

    @cached_property
    def generating(self) -> tuple[str, ...]:
        """The flows that count in F."""
        return tuple(r.name for r in self.routes if r.infection and r.name not in self.passive)

    @cached_property
    def infected_ends(self) -> np.ndarray:
        """For each entry of the packed flows, the slots of its source and its target among the
        infected states. One past the last slot stands for any other end."""
        slots: dict[Any, Any] = self.infected_states.unpack(np.arange(self.infected_states.size))
        entries = {k: v[0] if k in self.stages else v for k, v in slots.items()}
        ends = [
            [
                np.resize(places.get(end, self.infected_states.size), math.prod(shape))
                for places, end in ((slots, route.source), (entries, route.target))
            ]
            for route, shape in zip(self.routes, self.flow_layout.shapes, strict=True)
        ]
        return np.concatenate(ends, axis=1)

    def within(self, layout: Layout) -> list[str]:
        """The flows that join no state outside `layout`."""
        return [r.name for r in self.routes if {r.source, r.target} <= {*layout.names, None}]

    def joined(self, state: str) -> list[str]:
        """The states that flows join to `state`: one species, in a host–vector model."""
        group = [state]
        for here in group:
            for route in (*self.routes, *self.pulses):
                if here in (ends := (route.source, route.target)):
                    group += [end for end in ends if end is not None and end not in group]
        return [name for name in self.declared.names if name in group]

    def origins(self, state: str) -> list[str]:
        """The uninfected states that those in an infected `state` were in before infection."""
        upstream = [state]
        for here in upstream:
            sources = (
                r.source for r in self.routes if r.target == here and r.source in self.infected
            )
            upstream += [s for s in dict.fromkeys(sources) if s is not None and s not in upstream]
        entries = [
            r
            for r in self.routes
            if r.target in upstream and r.source in self.uninfected_states.shape
        ]
        entries = [r for r in entries if r.infection] or entries
        return sorted({str(route.source) for route in entries})

    @property
    def at_rest(self) -> bool:
        """Whether the disease-free state is a declared constant, and need not be computed."""
        pulsed = any(route.source not in self.infected for route in self.pulses)
        return bool(self.disease_free) and not self.disturbed and not pulsed
