"""Which states count individuals, and how many a value of 1 stands for."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from seasonal._core.names import as_floats
from seasonal._core.signal import Signal
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal.analysis.net_flows import arrivals
from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.model import Model, Params
from seasonal.solvers.arrays import frozen, known
from seasonal.solvers.compiling import compiled

_FEW = 10.0  # a population of fewer, unless they are whole, is taken to be in shares


class Census(NamedTuple):
    """For each state, the individuals in a value of 1. A continuous one has 1."""

    heads: dict[str, Any]
    continuous: tuple[str, ...]
    shares: tuple[str, ...]  # those that seem to be shares, though the model does not say so
    largest: float  # the largest population of the rest, or 0

    def packed(self, structure: Structure) -> Array:
        return structure.states.pack(self.heads)


def _initial(model: Model, values: dict[str, Any]) -> dict[str, np.ndarray]:
    """Enough to judge sizes by: a value that is being traced gives way to the model's default."""
    defaults = model._values(None)

    def settled(name: str, value: Any) -> Any:
        options = (known(value), known(defaults[name]), np.ones(np.shape(value)))
        return next(option for option in options if option is not None)

    start = model.initial
    if callable(start):
        p = {name: settled(name, value) for name, value in values.items()}
        start = _declared_initial(
            System(model._structure, p, frozen(model._constants), Signal(), {}, {})
        )
    return {k: np.zeros(1) if (x := known(v)) is None else np.ravel(x) for k, v in start.items()}


@compiled
def _declared_initial(system: System) -> dict[str, Array]:
    return system.call("initial", None, system.p)


def census(
    model: Model,
    params: Params,
    climate: Climate | None,
    continuous: Iterable[str] = (),
    initial: Params = None,
) -> Census:
    """It refuses a model whose flows cannot be read as events."""
    structure = model._structure
    amounts = tuple(dict.fromkeys((*model.continuous, *continuous)))
    structure.declared.require((*amounts, *model.individuals))
    structure.params.require(name for name in model.individuals.values() if isinstance(name, str))
    for name in arrivals(model, params, climate):
        if next(r for r in structure.routes if r.name == name).target not in amounts:
            raise InputError(
                f"The flow {name!r} is no rate of events: it is movement, written as a flow from "
                "None. Write it as Movement(state, rates), so that who leaves is who arrives."
            )
    for route in (*structure.routes, *structure.pulses):
        ends = [end for end in (route.source, route.target) if end is not None]
        if len({(end in amounts, model.individuals.get(end, 1)) for end in ends}) > 1:
            raise InputError(
                f"{route.name!r} moves from {route.source!r} to {route.target!r}, which are "
                "counted differently. Treat both alike in `continuous` and `individuals`."
            )

    values = model._values(params)
    heads: dict[str, Any] = dict.fromkeys(model.states, 1.0)
    for state, size in model.individuals.items():
        size = values[size] if isinstance(size, str) else as_floats(size, "`individuals`")
        if size.shape or ((x := known(size)) is not None and not 0 < x < np.inf):
            raise InputError(f"`individuals` must give {state!r} one positive number.")
        heads[state] = 1.0 if state in amounts else size

    start = _initial(model, values)
    start |= {k: np.ravel(structure.declared.fit(k, v)) for k, v in (initial or {}).items()}
    shares: list[str] = []
    largest = 0.0
    for group in dict.fromkeys(tuple(structure.joined(state)) for state in model.states):
        if group[0] in amounts or group[0] in model.individuals:
            continue
        numbers = np.concatenate([start[state] for state in group])
        each = numbers.sum() / max(len(start[state]) for state in group)  # in a patch
        at_risk = any(r.infection and r.source in group for r in structure.routes)
        broken = np.any(np.abs(numbers - np.round(numbers)) > 1e-9)
        if (broken and each < _FEW) or (at_risk and abs(each - 1) < 1e-9):
            shares += group
        else:
            largest = max(largest, float(numbers.sum()))
    return Census(heads, amounts, tuple(shares), largest)
