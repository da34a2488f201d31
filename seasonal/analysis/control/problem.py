"""A model under control, with the integral of its cost as one more state."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seasonal._core.dispatch import dispatch
from seasonal._core.dynamics import Cursor, Dynamics
from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.names import Layout
from seasonal._core.structure import Structure
from seasonal._core.switching import STATE, TIME, stops_of
from seasonal._core.system import System
from seasonal._core.transfers import Values, whole
from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.model import Model, Params
from seasonal.simulation import bound_over
from seasonal.solvers import crossings
from seasonal.solvers.arrays import STATIC, Array, Module, to_numpy
from seasonal.solvers.problem import Method
from seasonal.solvers.stops import Stops
from seasonal.solvers.switches import Switch, find_switches

Integrand = Callable[[Array, Any, Any, Any], Any]
"""A function of (t, y, p, env), as a model's flows are."""

CONTROL = "<control>"  # a source of switches, beside the time and the state


def takes(function: Any, count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def with_integrands(model: Model, integrands: Mapping[str, Integrand]) -> Model:
    """The model with these as its outputs, so that they are traced and checked as its own are."""
    for name, function in integrands.items():
        if not takes(function, 4):
            raise InputError(f"`{name}` must be a function of (t, y, p, env), not {function!r}.")

    def outputs(*arguments: Any) -> dict[str, Any]:
        return {_label(name): function(*arguments) for name, function in integrands.items()}

    model = model.replace(outputs=outputs)
    for label, shape in model._structure.output_layout.shape.items():
        if shape:
            raise InputError(
                f"{label} must return one number, but its result has shape {shape}. Add up the "
                "elements with .sum()."
            )
    return model


def _label(name: str) -> str:
    """An output's name, which no state has."""
    return f"`{name}`"


class Controlled(Module):
    """x' = field(t, x, u), where x holds the states, the `totals` of some flows, and an integral.

    The `integrand` is an output of the system. With `net` it is taken less its value at the same
    state with the controls `off`.
    """

    system: System
    off: Float[Array, " u"]
    controls: Layout = dataclasses.field(metadata=STATIC)
    integrand: str = dataclasses.field(metadata=STATIC, default="cost")
    net: bool = dataclasses.field(metadata=STATIC, default=False)
    totals: tuple[str, ...] = dataclasses.field(metadata=STATIC, default=())

    def under(self, u: Array) -> Dynamics:
        system = replace(self.system, p=self.system.p | self.controls.unpack(u))
        return Dynamics(system, system.structure.states, self.totals)

    @property
    def state_count(self) -> int:
        return self.system.structure.states.size

    @property
    def start(self) -> Float[Array, " x"]:
        y0 = self.system.structure.states.pack(self.system.initial)
        return np.pad(y0, (0, self.under(self.off).counters.size + 1))

    def outputs(self, t: Array, x: Array, u: Array, local: Cursor = None) -> Values:
        dynamics = self.under(u)
        y = whole(self.system.structure, dynamics.states(x))
        return dynamics.system.outputs(dynamics.now(t, local), y)

    def field(self, t: Array, x: Array, u: Array, local: Cursor = None) -> Array:
        rate = self.outputs(t, x, u, local)[_label(self.integrand)]
        if self.net:
            rate -= self.outputs(t, x, self.off, local)[_label(self.integrand)]
        return jnp.append(self.under(u).field(t, x, local), rate / self.system.structure.unit)

    def jump(self, t0: Array, t1: Array, x: Array) -> Array:
        return jnp.append(self.under(self.off).jump(t0, t1, x[:-1]), x[-1])

    def terminal(self, t: Array, x: Array) -> Array:
        return self.outputs(t, x, self.off).get(_label("terminal"), jnp.zeros(()))

    def switches(self, t: Array, x: Array, u: Array) -> list[Switch]:
        """Where the flows or the costs jump or kink, each with what it depends on."""

        def rates(given: dict[str, Array]) -> tuple[Array, Array]:
            t, x, u = given[TIME], given[STATE], given[CONTROL]
            return self.field(t, x, u), self.terminal(t, x)

        values = {TIME: t, STATE: x, CONTROL: u}
        return find_switches(rates, values, {name: frozenset({name}) for name in values}).switches


def _bound(
    structure: Structure, method: Method, _: None, inputs: Any, span: Array
) -> tuple[tuple[System, Stops], Status]:
    """The analysis behind `bound`. The outputs' switches end steps, as the flows' do."""
    system, span, status = bound_over(structure, inputs, method, span)
    room = method.capacity // 4
    own, complete = crossings.scan(
        _output_events, system, span[0], span[1], system.unit, system.signal.cycle, room
    )
    breaks = own if system.breaks is None else np.sort(np.append(system.breaks, own))
    stops, fitted = stops_of(replace(system, breaks=breaks), span, room)
    return (system, stops), first(status, flag(~(complete & fitted), Fault.TOO_LONG))


def _output_events(system: System, t: Array) -> Float[Array, " events"]:
    """The event functions of time in the outputs, as of a price that changes on some day."""

    def outputs(given: dict[str, Any]) -> Values:
        return system.outputs(system.now(given["t"]), given["y"])

    y = whole(system.structure, system.initial)
    sources = {"t": frozenset({TIME}), "y": {name: frozenset({STATE}) for name in y}}
    switches = find_switches(outputs, {"t": t, "y": y}, sources).switches
    never = jnp.ones(1)  # the search needs at least one
    return jnp.concatenate([never, *(s.events for s in switches if s.sources == {TIME})])


def bound(
    model: Model, params: Params, climate: Climate | None, span: Array
) -> tuple[System, Stops]:
    """The checked system, and the times in a `span` of days on which its steps must end."""
    inputs = model._inputs(params, climate, periodic=False)
    return to_numpy(dispatch(_bound, model._structure, None, inputs, span, throw=True))
