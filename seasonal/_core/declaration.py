"""Trace all of a model's functions, and check what they declare.

A function may act on whether the climate has a driver, as in `"rainfall" in env`. That is not known
when a model is built, so it is traced once for each set of drivers that it can do without.
"""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from seasonal.errors import InputError, unknown
from seasonal.flows import Delay, Movement

from .names import Layout, MissingName, as_floats
from .programs import Closure, Reader, Signature, trace
from .routes import Route, flow_routes, pulse_route
from .structure import Scaling

_WEATHER = ("temperature", "rainfall")

Closures = dict[str, tuple[Closure, ...]]
"""The traces of the function in each role: "flows", "rates", "factor 0" and so on."""


def names(value: str | Iterable[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))


def mapping(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{what} must be a dict with names as keys, not {type(value).__name__}.")
    return value


def covariates_among(drivers: Iterable[str]) -> set[str]:
    return {*drivers} - {*_WEATHER}


def in_order(drivers: Iterable[str]) -> tuple[str, ...]:
    """Temperature and rainfall first, and then the covariates by name."""
    given = set(drivers)
    return (*(name for name in _WEATHER if name in given), *sorted(covariates_among(given)))


@dataclass(frozen=True)
class _Named:
    """Reads a dict of numbers. Their description is a `Layout`."""

    kind: str
    function: str

    def __call__(self, returned: Any) -> tuple[dict[str, Any], Layout]:
        given = mapping(returned, f"What {self.function} returns")
        values = {k: _numbers(v, f"The {self.kind} {k!r}") for k, v in given.items()}
        return values, Layout.of(self.kind, values)


@dataclass(frozen=True)
class _Flows:
    states: Layout

    def __call__(self, returned: Any) -> tuple[dict[str, Any], tuple[Route, ...]]:
        flows = mapping(returned, "What `flows` returns")
        if not flows:
            raise InputError("`flows` returned no flow. Return a dict of named Flow objects.")
        routes = flow_routes(flows.items(), self.states)
        return {
            k: _numbers(_coefficient(flow), f"The flow {k!r}") for k, flow in flows.items()
        }, routes


@dataclass(frozen=True)
class _Pulses:
    states: Layout

    def __call__(self, returned: Any) -> tuple[dict[str, Any], tuple[Route, ...]]:
        pulses = mapping(returned, "What `pulses` returns")
        routes = tuple(pulse_route(name, pulse, self.states) for name, pulse in pulses.items())
        return {k: (_numbers(x.share, k), _numbers(x.at, k)) for k, x in pulses.items()}, routes


def _array(returned: Any) -> tuple[Any, tuple[int, ...]]:
    value = _numbers(returned, "A factor, or a list of breaks,")
    return value, value.shape


def _numbers(value: Any, what: str) -> Any:
    return jnp.asarray(as_floats(value, what))


def _coefficient(flow: Any) -> Any:
    if isinstance(flow, Delay):
        return flow.pace if flow.lag is None else flow.lag
    return flow.rates if isinstance(flow, Movement) else flow.rate


class Equations(NamedTuple):
    """The functions of time by their roles, and what they act on."""

    functions: Mapping[str, Any]
    states: Layout
    scalings: tuple[Scaling, ...]


class Covariates(NamedTuple):
    """What tracing has learned about the covariates that a call's climate may bring."""

    known: frozenset[str]  # with the weather
    errors: dict[frozenset[str], str]  # what the model's functions raised with just those present
    listed: bool  # whether they loop over `env`, which holds only the known ones


class Declared(NamedTuple):
    routes: tuple[Route, ...]
    rates: tuple[str, ...]
    weather: tuple[str, ...]  # the climate variables that the model reads, or asks after
    outputs: Layout
    read: tuple[str, ...]  # those of `weather` that its own functions do read
    covariates: Covariates


class Tracing:
    """Traces the functions of one model. It reuses the `inherited` traces that still hold."""

    def __init__(self, params: Layout, inherited: Closures, offered: Iterable[str]) -> None:
        self.closures: Closures = {}
        self._offered = {*offered}  # the drivers of the model's default climate
        self._loops = False  # whether a function has been seen to loop over `env`
        self._errors: dict[frozenset[str], str] = {}
        self._params, self._inherited = params, inherited

    def _closure(self, role: str, function: Any, reader: Reader, signature: Signature) -> Closure:
        own = self.closures.get(role, ())
        usable = (
            c
            for c in (*own, *self._inherited.get(role, ()))
            if c.serves(function, reader, signature)
        )
        closure = next(usable, None) or trace(function, reader, signature)
        if not any(closure is other for other in own):
            self.closures[role] = (*own, closure)
        return closure

    def _of_parameters(self, role: str, function: Any, reader: Reader) -> Closure:
        return self._closure(role, function, reader, Signature(False, (self._params,)))

    def state(self, role: str, function: Callable[..., Any]) -> Layout:
        return self._of_parameters(role, function, _Named("state", f"`{role}`")).trace.description

    def breaks(self, role: str, function: Callable[..., Any]) -> None:
        self._of_parameters(role, function, _array)

    def pulses(
        self,
        functions: Mapping[str, Any],
        states: Layout,
        flows: Iterable[str],
        scalings: Iterable[Scaling],
    ) -> tuple[Route, ...]:
        traces = [self._of_parameters(k, f, _Pulses(states)).trace for k, f in functions.items()]
        routes, taken = tuple(route for each in traces for route in each.description), set(flows)
        for route in routes:
            if route.name in taken:
                raise InputError(
                    f"The pulse {route.name!r} has the name of a flow or pulse. Rename it."
                )
            taken.add(route.name)
        for scaling in (s for s in scalings if s.kind == "parameter"):
            if any(scaling.name in each.read for each in traces):
                raise InputError(
                    f"A pulse reads {scaling.name!r}, and is the same in every period, so that "
                    "parameter cannot vary with time. Give the pulse a parameter of its own."
                )
        return routes

    def dynamics(self, equations: Equations) -> Declared:
        """Trace the factors, `rates`, `flows` and `outputs`, for each set of drivers."""
        functions, states, scalings = equations
        drivers = {*_WEATHER, *(name for scaling in scalings for name in scaling.reads)}
        while isinstance(cases := self._cases(drivers, equations), str):
            drivers.add(cases)
        for role in functions:
            traces = dict.fromkeys(id(case[role].trace) for case in cases)
            by_id = {id(closure.trace): closure for closure in self.closures[role]}
            self.closures[role] = tuple(by_id[key] for key in traces)

        full = {role: closure.trace for role, closure in cases[0].items()}
        rates = full["rates"].description.names if "rates" in full else ()
        outputs = full["outputs"].description if "outputs" in full else Layout("output", (), ())
        for name in (name for name in outputs.names if name in states.shape):
            raise InputError(f"The output {name!r} has the name of a state. Rename it.")
        routes = {route.name: route for case in cases for route in case["flows"].trace.description}
        weather = in_order(name for case in cases for name in _drivers_in(case, drivers))
        own = [full[role] for role in ("rates", "flows", "outputs") if role in full]
        read = tuple(name for name in weather if any(name in each.read for each in own))
        covariates = Covariates(frozenset(drivers), self._errors, self._loops)
        return Declared(tuple(routes.values()), rates, weather, outputs, read, covariates)

    def _cases(self, drivers: set[str], equations: Equations) -> list[dict[str, Closure]] | str:
        """The traces with all the drivers, and then without each set that the model can spare.

        If a function asks `env` for a name that is no rate, that is one more driver, and is
        returned instead.
        """
        cases: list[dict[str, Closure]] = []
        pending, known, errors = [frozenset[str]()], set(drivers), []
        self._errors = {}
        for absent in pending:
            try:
                case = self._under(drivers - absent, equations)
            except Exception as error:
                lacking = (
                    error.key if isinstance(error, MissingName) and error.kind == "rate" else ""
                )
                if lacking and lacking not in known:
                    return lacking
                # It may need a driver that is absent, which a call without it will say, or it may
                # refuse a covariate that is present.
                errors.append(error)
                spare = set() if lacking else drivers - absent
                if not lacking:
                    self._errors[frozenset(spare)] = str(error)
            else:
                known |= {*case["rates"].trace.description.names} if "rates" in case else set()
                for needs in (closure.trace.needs[-1] for closure in case.values()):
                    if needs.present.kind == "rate" and (new := needs.absent - known):
                        return min(new)
                self._loops |= _lists(case)
                if self._loops and (unseen := self._offered - drivers):
                    return min(unseen)
                cases.append(case)
                spare = _drivers_in(case, drivers)
            if self._loops:  # it is traced again for a climate with other covariates
                spare -= covariates_among(self._offered)
            fewer = (absent | {name} for name in sorted(spare))
            pending += [each for each in fewer if each not in pending]
        if not cases:
            raise errors[0]
        return cases

    def _under(self, drivers: set[str], equations: Equations) -> dict[str, Closure]:
        """The trace of each function under a climate with these drivers."""
        functions, states, scalings = equations
        weather = Layout("rate", in_order(drivers), ((),) * len(drivers))
        case = {}

        def run(role: str, reader: Reader, *layouts: Layout) -> Any:
            case[role] = self._closure(role, functions[role], reader, Signature(True, layouts))
            return case[role].trace.description

        factors = [
            run(f"factor {k}", _array, self._params, *[weather] * bool(scaling.reads))
            for k, scaling in enumerate(scalings)
        ]

        def scaled(kind: str, layout: Layout) -> Layout:
            shapes = dict(layout.shape)
            for scaling, shape in zip(scalings, factors, strict=True):
                if scaling.kind == kind and scaling.name in shapes:
                    shapes[scaling.name] = np.broadcast_shapes(shapes[scaling.name], shape)
            return replace(layout, shapes=tuple(shapes.values()))

        p, env = scaled("parameter", self._params), weather
        if "rates" in functions:
            shapes = (
                weather.shape
                | scaled("rate", run("rates", _Named("rate", "`rates`"), p, weather)).shape
            )
            env = Layout("rate", tuple(shapes), tuple(shapes.values()))
        run("flows", _Flows(states), states, p, env)
        if "outputs" in functions:
            run("outputs", _Named("output", "`outputs`"), states, p, env)
        return case


def _lists(case: Mapping[str, Closure]) -> bool:
    last = (closure.trace.needs[-1] for closure in case.values())
    return any(needs.present.kind == "rate" and needs.listed is not None for needs in last)


def _drivers_in(case: Mapping[str, Closure], drivers: set[str]) -> set[str]:
    """Those that the functions read or asked after. To the flows, a rate hides its namesake."""
    rates = {*case["rates"].trace.description.names} if "rates" in case else set()
    heard: set[str] = set()
    for role, closure in case.items():
        if (env := closure.trace.needs[-1].present).kind == "rate":
            heard |= {*env.names} - (rates if role in ("flows", "outputs") else set())
    return heard & drivers


def check_covariates(covariates: Covariates, given: Iterable[str]) -> None:
    """No covariate of a call's climate may be dropped without a word."""
    present, unknown_ones = covariates.known & {*given}, {*given} - covariates.known
    if present in covariates.errors:
        raise InputError(covariates.errors[present])
    assert not (covariates.listed and unknown_ones), "An analysis must begin with `_traced_for`."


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
