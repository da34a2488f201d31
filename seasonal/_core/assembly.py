"""From the arguments of a `Model` to its structure and its numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seasonal.errors import InputError, unknown
from seasonal.solvers.arrays import is_traced

from .calendar import DAY, UNITS, new_year
from .declaration import Closures, Declared, Equations, Tracing, mapping, refuse_slips
from .names import Layout, Namespace, as_floats
from .numbers import Numbers, parameter_layout
from .structure import Scaling, Structure
from .transfers import Values


class Additions(NamedTuple):
    """What terms, interventions and averaging add to a model beyond its own arguments."""

    scalings: tuple[Scaling, ...] = ()
    factors: tuple[Callable[..., Any], ...] = ()  # one for each scaling
    breaks: tuple[Any, ...] = ()
    pulses: tuple[Callable[..., Any], ...] = ()
    disturbed: bool = False  # a scaling moves the declared disease-free state
    averaged: bool = False


class Assembled(NamedTuple):
    structure: Structure
    numbers: Numbers
    constants: Values
    closures: Closures  # which a copy of the model inherits
    declared: Declared


@dataclass(frozen=True)
class _Times:
    """Breaks that are given as numbers."""

    times: tuple[float, ...]

    def __call__(self, p: Namespace) -> tuple[float, ...]:
        return self.times


def checked_breaks(breaks: Any) -> Any:
    if callable(breaks):
        return breaks
    times = as_floats(breaks, "`breaks`")
    if is_traced(times) or not np.isfinite(times).all():
        raise InputError("`breaks` must be finite numbers, or a function of p that returns them.")
    return tuple(np.ravel(times).tolist())


def checked_state(declared: Any, what: str) -> Any:
    if callable(declared) or declared is None:
        return declared
    return {k: as_floats(v, f"{what}[{k!r}]") for k, v in mapping(declared, what).items()}


def _numbered(kind: str, own: Any, added: tuple[Any, ...]) -> dict[str, Any]:
    """The functions of one kind by their roles, without those that are None or empty."""
    roles = {kind: own} | {f"{kind} {k}": function for k, function in enumerate(added)}
    return {role: function for role, function in roles.items() if callable(function) or function}


def _in_days(period: float, unit: str) -> float:
    """A whole number of days stays whole, despite rounding."""
    days = period * UNITS[unit]
    return float(round(days)) if abs(days - round(days)) < 1e-12 * days else days


def _check(model: Any, declared: Declared, scalings: tuple[Scaling, ...]) -> None:
    supplied = () if model.climate is None else model.climate.variables
    refuse_slips([name for name in declared.read if name not in supplied], declared.rates)
    for route in declared.routes:
        if route.infection and route.target not in model.infected:
            raise InputError(
                f"The infection {route.name!r} leads to {route.target!r}, which is not in "
                "`infected`. Add it there, or make this an ordinary Flow."
            )
    flows = [route.name for route in declared.routes]
    known = {"parameter": model.params, "rate": declared.rates, "flow": flows}
    for scaling in scalings:
        if scaling.name not in known[scaling.kind]:
            raise unknown(scaling.kind, scaling.name, known[scaling.kind])


def _check_ages(model: Any, states: Layout) -> None:
    count = len(model.ages) + 1
    if model.ages and not model.people:
        raise InputError("A model with `ages` must say which states are `people`. Declare them.")
    for name in model.people if model.ages else ():
        if states.shape[name][:1] != (count,):
            raise InputError(
                f"`ages` makes {count} bands, but {name!r} has shape {states.shape[name]}. Give "
                "each state of `people` a first axis with an element for each band."
            )


def assemble(model: Any, added: Additions, inherited: Closures) -> Assembled:
    """Trace and check the functions of a `Model` whose arguments have been set."""
    params = parameter_layout(model.params)
    tracing = Tracing(params, inherited, () if model.climate is None else model.climate.variables)

    def layout_of(role: str) -> Layout:
        state = getattr(model, role)
        return tracing.state(role, state) if callable(state) else Layout.of("state", state or {})

    states, at_rest = layout_of("initial"), layout_of("disease_free")
    for name, shape in at_rest.shape.items():
        states.fit(name, np.zeros(shape))
    states.require((*model.infected, *model.people, *model.prevalence, *model.vectors))
    params.require(model.imports)
    _check_ages(model, states)

    functions = _numbered("factor", None, added.factors) | {
        role: function
        for role in ("rates", "flows", "outputs")
        if (function := getattr(model, role)) is not None
    }
    declared = tracing.dynamics(Equations(functions, states, added.scalings))
    _check(model, declared, added.scalings)
    for role, breaks in _numbered("breaks", model.breaks, added.breaks).items():
        tracing.breaks(role, breaks if callable(breaks) else _Times(breaks))
    flow_names = [route.name for route in declared.routes]
    pulses = _numbered("pulses", model.pulses, added.pulses)
    pulse_routes = tracing.pulses(pulses, states, flow_names, added.scalings)

    closures = tracing.closures
    delayed = {route.source for route in declared.routes if route.kind == "delay"}
    others = states.only(model.people, keep=False).names if model.people else ()
    structure = Structure(
        programs=tuple(
            (role, tuple(c.trace for c in own)) for role, own in sorted(closures.items())
        ),
        weather=declared.weather,
        disease_free=model.disease_free is not None,
        scalings=added.scalings,
        # How those at rest are spread over a delay's stages has to be computed.
        disturbed=added.disturbed or bool(delayed & {*at_rest.names} - {*model.infected}),
        averaged=added.averaged,
        period=_in_days(model.period, model.time_unit),
        time_unit=model.time_unit,
        lead=0.0 if model.origin is None else (model.origin - new_year(model.origin)) / DAY,
        declared=states,
        params=params,
        routes=declared.routes,
        pulses=pulse_routes,
        output_layout=declared.outputs,
        infected=model.infected,
        imports=model.imports,
        non_negative=tuple(k for k, p in model.parameters.items() if p.range and p.range[0] >= 0),
        people=model.people,
        vectors=model.vectors or others,
    )
    numbers = Numbers.zeros(structure).updated(structure, "params", model.params)
    for role in ("initial", "disease_free"):
        if isinstance(state := getattr(model, role), dict):
            numbers = numbers.updated(structure, role, state)
    constants = {
        f"{role}/{k}/{position:04}": value
        for role, own in closures.items()
        for k, closure in enumerate(own)
        for position, value in enumerate(closure.constants)
    }
    return Assembled(structure, numbers, constants, closures, declared)
