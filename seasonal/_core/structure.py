"""The part of a model that compiled code is specialised on: functions, names and shapes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from seasonal.errors import InputError

from .names import Layout


class Route(NamedTuple):
    """A flow without its rate."""

    name: str
    source: str | None
    target: str | None
    infection: bool
    shape: tuple[int, ...]

    @property
    def tally(self) -> bool:
        """Whether it only counts events, and moves nobody."""
        return self.source == self.target and not self.infection


class Scaling(NamedTuple):
    """Multiplies one parameter, rate or flow by `factor(t, p)`.

    If it `reads` some drivers, the factor also takes `env`.
    """

    kind: Literal["parameter", "rate", "flow"]
    name: str
    factor: Callable[..., Any]
    reads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Structure:
    """Two models with equal structures share all compiled code, whatever their values."""

    flows: Callable[..., Any]
    rates: Callable[..., Any] | None
    outputs: Callable[..., Any] | None
    initial: Callable[..., Any] | None  # None when the initial state is a constant
    disease_free: Callable[..., Any] | bool  # true for a constant, false for "compute it"
    breaks: tuple[Any, ...]  # each a tuple of times or a function of p
    scalings: tuple[Scaling, ...]
    disturbed: bool  # a scaling moves the declared disease-free state
    averaged: bool
    period: float
    states: Layout
    params: Layout
    routes: tuple[Route, ...]
    output_layout: Layout
    infected: tuple[str, ...]
    imports: tuple[str, ...]
    non_negative: tuple[str, ...]
    people: tuple[str, ...]
    vectors: tuple[str, ...]

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, f.name) for f in fields(self)))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the hash, which differs between processes."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @cached_property
    def sick(self) -> Layout:
        return self.states.only(self.infected)

    @cached_property
    def healthy(self) -> Layout:
        return self.states.only(self.infected, keep=False)

    @cached_property
    def flow_layout(self) -> Layout:
        routes = self.routes
        return Layout("flow", tuple(r.name for r in routes), tuple(r.shape for r in routes))

    @cached_property
    def infected_ends(self) -> np.ndarray:
        """For each entry of the packed flows, the slots of its source and its target among the
        infected states. One past the last slot stands for any other end."""
        slots = self.sick.unpack(np.arange(self.sick.size))
        ends = [
            [np.resize(slots.get(end or "", self.sick.size), math.prod(r.shape)) for end in r[1:3]]
            for r in self.routes
        ]
        return np.concatenate(ends, axis=1)

    def origins(self, state: str) -> list[str]:
        """The uninfected states that those in an infected `state` were in before infection."""
        upstream = [state]
        for here in upstream:
            sources = (
                r.source for r in self.routes if r.target == here and r.source in self.infected
            )
            upstream += [s for s in dict.fromkeys(sources) if s is not None and s not in upstream]
        entries = [
            r for r in self.routes if r.target in upstream and r.source in self.healthy.shape
        ]
        entries = [r for r in entries if r.infection] or entries
        return sorted({str(route.source) for route in entries})

    @property
    def rests(self) -> bool:
        """Whether the disease-free state is a declared constant, and need not be computed."""
        return bool(self.disease_free) and not self.disturbed


def flow_shape(
    name: str, rate: tuple[int, ...], ends: Iterable[tuple[int, ...]]
) -> tuple[int, ...]:
    """The shape of a flow: that of its array ends, over which a scalar rate is repeated."""
    shapes = {shape for shape in (rate, *ends) if math.prod(shape) != 1}
    if len(shapes) > 1:
        raise InputError(
            f"The flow {name!r} joins a rate and states of shapes {sorted(shapes)}. Give its rate "
            "the shape of its states; for movement between patches, declare one flow out "
            "(to None) and one in (from None)."
        )
    return shapes.pop() if shapes else max((rate, *ends), key=len)
