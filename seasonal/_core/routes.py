"""A flow or a pulse without its numbers: its kind, its ends and its shape, checked."""

import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp

from seasonal.errors import InputError, whole_number
from seasonal.flows import Delay, Flow, Infection, Movement, Pulse, SinglePulses

from .names import Layout, as_floats

Shape = tuple[int, ...]


class Route(NamedTuple):
    """`shape` is that of the numbers who pass along it."""

    name: str
    source: str | None
    target: str | None
    infection: bool
    shape: Shape
    kind: Literal["flow", "delay", "movement", "pulse"] = "flow"
    stages: int | None = None  # of a delay that is not fixed
    once: bool = False  # true of pulses that do not come again in every period
    lag: bool = False  # true of a delay that is declared by its lag, and not by its pace
    uniform: bool = False  # true of a delay that is the same for all its elements

    @property
    def state(self) -> str:
        """Its source, or for a birth its target."""
        return str(self.source or self.target)

    @property
    def within(self) -> bool:
        """Whether it moves people between the elements of one state, by a matrix."""
        return self.kind != "flow" and self.source == self.target

    @property
    def tally(self) -> bool:
        """Whether it only counts events, and moves nobody."""
        return self.kind == "flow" and self.source == self.target and not self.infection


def flow_routes(flows: Iterable[tuple[str, Any]], states: Layout) -> tuple[Route, ...]:
    routes = tuple(_route(name, flow, states) for name, flow in flows)
    delays: dict[str | None, str] = {}
    for route in (r for r in routes if r.kind == "delay"):
        if delays.setdefault(route.source, route.name) != route.name:
            raise InputError(
                f"The delays {delays[route.source]!r} and {route.name!r} both leave "
                f"{route.source!r}. Give each its own state, and split the flow into them."
            )
    return routes


def pulse_route(name: str, pulse: Any, states: Layout) -> Route:
    if not isinstance(pulse, Pulse):
        raise InputError(
            f"The pulse {name!r} is a {type(pulse).__name__}. "
            "Write Pulse(source, target, share, at)."
        )
    what = f"pulse {name!r}"
    times = as_floats(pulse.at, f"`at` in the {what}")
    if times.ndim > 1 or not times.size:
        raise InputError(f"`at` in the {what} must be one time, or a list of times.")
    once = isinstance(pulse, SinglePulses)
    share = jnp.asarray(pulse.share)[0] if once else pulse.share
    if pulse.source is None:
        if pulse.target is None:
            raise InputError(f"The {what} has no source and no target. Name at least one.")
        shape = _per_head(what, "amount", share, pulse.target, None, states)
    elif pulse.source == pulse.target:
        shape = _within(what, "share that moves", share, pulse.source, states)
    else:
        shape = _per_head(what, "share", share, pulse.source, pulse.target, states)
    return Route(name, pulse.source, pulse.target, False, shape, "pulse", once=once)


def _route(name: str, flow: Any, states: Layout) -> Route:
    if isinstance(flow, Delay):
        return _delay(name, flow, states)
    if isinstance(flow, Movement):
        shape = _within(f"movement {name!r}", "rate per head", flow.rates, flow.state, states)
        return Route(name, flow.state, flow.state, False, shape, "movement")
    if isinstance(flow, Pulse):
        raise InputError(f"{name!r} is a Pulse. Return it from the model's `pulses`, not `flows`.")
    if not isinstance(flow, Flow):
        raise InputError(
            f"The flow {name!r} is a {type(flow).__name__}. Write Flow(source, target, rate) or "
            "Infection(source, target, rate)."
        )
    ends = _shapes(f"flow {name!r}", (flow.source, flow.target), states)
    if not ends:
        raise InputError(f"The flow {name!r} has no source and no target. Name at least one.")
    rate = jnp.shape(flow.rate)
    arrays = {shape for shape in (rate, *ends) if math.prod(shape) != 1}
    if len(arrays) > 1:
        raise InputError(
            f"The flow {name!r} joins a rate and states of shapes {sorted(arrays)}. Give its rate "
            "the shape of its states; for movement between patches, use Movement(state, rates)."
        )
    shape = arrays.pop() if arrays else max((rate, *ends), key=len)
    return Route(name, flow.source, flow.target, isinstance(flow, Infection), shape)


def _delay(name: str, delay: Delay, states: Layout) -> Route:
    if (delay.pace is None) == (delay.lag is None):
        raise InputError(f"Give the delay {name!r} either a `pace` or a `lag`.")
    word, value = ("pace", delay.pace) if delay.lag is None else ("lag", delay.lag)
    shape = _per_head(f"delay {name!r}", word, value, delay.source, delay.target, states)
    stages = None if delay.stages is None else whole_number("stages", delay.stages)
    route = Route(name, delay.source, delay.target, False, shape, "delay", stages)
    return route._replace(lag=word == "lag", uniform=as_floats(value, word).size == 1)


def _shapes(what: str, ends: Iterable[str | None], states: Layout) -> list[Shape]:
    named = [end for end in ends if end is not None]
    try:
        states.require(named)
    except InputError as error:
        raise InputError(f"In the {what}: {error} Declare states in `initial`.") from None
    return [states.shape[end] for end in named]


def _per_head(
    what: str, word: str, value: Any, source: str | None, target: str | None, states: Layout
) -> Shape:
    """The shape of a delay or a pulse, which is that of its source."""
    if source is None or source == target:
        raise InputError(f"The {what} needs a state as its source, and another target or None.")
    shape, *others = _shapes(what, (source, target), states)
    given = as_floats(value, f"The {word} of the {what}").shape
    for part, other in zip((word, "target"), (given, *others), strict=False):
        if other != shape and math.prod(other) != 1:
            raise InputError(
                f"In the {what}, the {part} has shape {other}, but {source!r} has shape {shape}. "
                "Give it that shape, or make it one number."
            )
    return shape


def _within(what: str, meaning: str, matrix: Any, state: str, states: Layout) -> Shape:
    """The shape of a movement, or of a pulse between elements, which is that of its state."""
    shape = next(iter(_shapes(what, (state,), states)), ())
    if not shape:
        raise InputError(
            f"The {what} needs an array state, but {state!r} is not one. Give it an element for "
            "each patch or class in `initial`, or move people between two states."
        )
    given = as_floats(matrix, f"The matrix of the {what}").shape
    allowed = sorted({(shape[0],) * 2, (math.prod(shape),) * 2})
    if given not in allowed:
        raise InputError(
            f"The {what} has numbers of shape {given}, but {state!r} has shape {shape}. Give a "
            f"matrix of shape {' or '.join(map(str, allowed))}, whose entry [i, j] is the "
            f"{meaning} from j to i."
        )
    return shape
