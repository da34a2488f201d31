"""Run a model's functions once on abstract values, to check them and learn their structure."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seasonal.errors import InputError
from seasonal.flows import Flow, Infection

from .names import Layout, Namespace, is_traced
from .structure import Route, flow_shape

_WEATHER = ("temperature", "rainfall")
_BRANCHING = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Declared(NamedTuple):
    routes: tuple[Route, ...]
    rates: tuple[str, ...]
    weather: tuple[str, ...]  # the climate variables that the model reads


def names(value: str | Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))


def abstractly(function: Callable[..., Any], *layouts: Layout) -> Any:
    """Call `function(t, *values)` with arrays that have shapes but no contents."""
    found = []
    shapes = [{n: jax.ShapeDtypeStruct(s, float) for n, s in x.shape.items()} for x in layouts]
    try:
        traced = jax.make_jaxpr(lambda *a: found.append(function(*a)))(np.zeros(()), *shapes)
    except _BRANCHING as error:
        raise InputError(
            "A model's functions must use jax.numpy: jnp.cos in place of math.cos or np.cos, and "
            "jnp.where or jnp.maximum in place of `if` or max()."
        ) from error
    if any(is_traced(c) and c.to_concrete_value() is not None for c in traced.consts):
        raise InputError(
            "A model's function closes over a value that is being differentiated. Make it a "
            "parameter, and pass it in `params`."
        )
    return found[0]


def mapping(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{what} must be a dict with names as keys, not {type(value).__name__}.")
    return value


def state_layout(declared: Any, params: Layout, what: str) -> Layout:
    """The names and shapes of a state given as a mapping, or as a function of the parameters."""

    def layout(_: Any, p: Mapping[str, Any]) -> Layout:
        values = mapping(declared(Namespace("parameter", p)), f"What {what} returns")
        return Layout.of("state", {name: jnp.asarray(v) for name, v in values.items()})

    return abstractly(layout, params)


def inspect(
    flows: Callable[..., Any], rates: Callable[..., Any] | None, states: Layout, params: Layout
) -> Declared:
    def run(t: Any, y: Mapping[str, Any], values: Mapping[str, Any]) -> Declared:
        read: set[str] = set()
        p, weather = Namespace("parameter", values), dict.fromkeys(_WEATHER, t)
        own = {} if rates is None else rates(t, p, Namespace("rate", weather, read))
        own = mapping(own, "What `rates` returns")
        env = Namespace("rate", {**weather, **own}, read)
        found = mapping(flows(t, Namespace("state", y), p, env), "What `flows` returns")
        if not found:
            raise InputError("`flows` returned no flow. Return a dict of named Flow objects.")
        routes = tuple(_route(name, flow, states) for name, flow in found.items())
        return Declared(routes, tuple(own), tuple(n for n in _WEATHER if n in read))

    return abstractly(run, states, params)


def _route(name: str, flow: Any, states: Layout) -> Route:
    if not isinstance(flow, Flow):
        raise InputError(
            f"The flow {name!r} is a {type(flow).__name__}. Write Flow(source, target, rate) or "
            "Infection(source, target, rate)."
        )
    ends = [end for end in (flow.source, flow.target) if end is not None]
    if not ends:
        raise InputError(f"The flow {name!r} has no source and no target. Name at least one.")
    try:
        states.require(ends)
    except InputError as error:
        raise InputError(f"In the flow {name!r}: {error} Declare states in `initial`.") from None
    shape = flow_shape(name, jnp.shape(flow.rate), [states.shape[end] for end in ends])
    return Route(name, flow.source, flow.target, isinstance(flow, Infection), shape)
