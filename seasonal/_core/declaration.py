"""Run a model's functions once on abstract values, to check them and learn their structure."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seasonal.errors import InputError, unknown

from .names import Layout, Namespace, as_floats, is_traced
from .routes import Route, flow_routes, pulse_route

_WEATHER = ("temperature", "rainfall")
_BRANCHING = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Declared(NamedTuple):
    routes: tuple[Route, ...]
    rates: tuple[str, ...]
    weather: tuple[str, ...]  # the climate variables that the model reads, or asks after
    outputs: Layout
    read: tuple[str, ...]  # those of `weather` that it does read


class _Listener(Namespace):
    """An `env` that learns what a model needs: any name that is not a rate is a driver."""

    def __init__(self, t: Any, rates: Mapping[str, Any] | None, drivers: dict[str, bool]) -> None:
        super().__init__("rate", {**dict.fromkeys(_WEATHER, t), **(rates or {})})
        self._t, self._rates, self._drivers = t, rates, drivers

    def _hear(self, name: str, read: bool) -> None:
        if name not in (self._rates or ()):
            self._drivers[name] = read or self._drivers.get(name, False)

    def __getitem__(self, name: str) -> Any:
        self._hear(name, read=True)
        return self._values.get(name, self._t)

    def __contains__(self, name: str) -> bool:
        self._hear(name, read=False)
        return self._rates is None or name in self._values  # `rates` can only ask after drivers


class _Noting(Namespace):
    """A `p` that notes which parameters are read."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__("parameter", values)
        self._read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)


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
    flows: Callable[..., Any],
    rates: Callable[..., Any] | None,
    outputs: Callable[..., Any] | None,
    states: Layout,
    params: Layout,
) -> Declared:
    def run(t: Any, values: Mapping[str, Any], numbers: Mapping[str, Any]) -> Declared:
        heard: dict[str, bool] = {}
        y, p = Namespace("state", values), Namespace("parameter", numbers)
        own = {} if rates is None else rates(t, p, _Listener(t, None, heard))
        env = _Listener(t, mapping(own, "What `rates` returns"), heard)
        found = mapping(flows(t, y, p, env), "What `flows` returns")
        if not found:
            raise InputError("`flows` returned no flow. Return a dict of named Flow objects.")
        routes = flow_routes(found.items(), states)
        derived = {} if outputs is None else outputs(t, y, p, env)
        for name in mapping(derived, "What `outputs` returns"):
            if name in states.shape:
                raise InputError(f"The output {name!r} has the name of a state. Rename it.")
        shapes = {k: as_floats(v, f"The output {k!r}") for k, v in derived.items()}
        read = tuple(name for name in heard if heard[name])
        return Declared(routes, tuple(own), in_order(heard), Layout.of("output", shapes), read)

    return abstractly(run, states, params)


def in_order(drivers: Iterable[str]) -> tuple[str, ...]:
    """Temperature and rainfall first, and then the covariates by name."""
    found = set(drivers)
    return (*(name for name in _WEATHER if name in found), *sorted(found - {*_WEATHER}))


def refuse_slips(drivers: Iterable[str], rates: Iterable[str]) -> None:
    """A driver whose name is a letter or so from a rate's, or the weather's, is a misspelling."""
    known = (*_WEATHER, *rates)
    for name in drivers:
        unrelated = [k for k in known if not name.startswith(k)]
        if name not in known and difflib.get_close_matches(name, unrelated, cutoff=0.85):
            raise InputError(
                f"{unknown('rate', name, known)} If it is a covariate, give the model a default "
                "`climate` that has it."
            )


def inspect_pulses(
    declared: Iterable[Callable[..., Any]], states: Layout, params: Layout, flows: Iterable[str]
) -> tuple[tuple[Route, ...], set[str]]:
    """The pulses, and the parameters that they read."""

    def run(_: Any, numbers: Mapping[str, Any]) -> tuple[tuple[Route, ...], set[str]]:
        p = _Noting(numbers)
        found = [mapping(pulses(p), "What `pulses` returns") for pulses in declared]
        routes = (pulse_route(k, pulse, states) for each in found for k, pulse in each.items())
        return tuple(routes), p._read

    (routes, read), taken = abstractly(run, params), set(flows)
    for route in routes:
        if route.name in taken:
            raise InputError(
                f"The pulse {route.name!r} has the name of a flow or pulse. Rename it."
            )
        taken.add(route.name)
    return routes, read
