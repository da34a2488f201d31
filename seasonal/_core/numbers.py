"""A model's parameters and constant states: checked as they are declared, and packed for a call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from seasonal.parameters import Parameter
from seasonal.solvers.arrays import is_traced

from .names import Layout, as_floats
from .structure import Structure
from .transfers import Values
from .trees import TreeShape


def as_parameter(name: str, value: Any) -> Parameter:
    parameter = value if isinstance(value, Parameter) else Parameter(value)
    if TreeShape.holds(parameter.value):
        return parameter
    number = as_floats(parameter.value, f"The parameter {name!r}")
    return replace(parameter, value=number if number.shape or is_traced(number) else float(number))


def parameter_layout(values: Mapping[str, Any]) -> Layout:
    """A pytree takes its place as one vector."""
    trees = {name: TreeShape.of(value) for name, value in values.items() if TreeShape.holds(value)}
    shapes = tuple((trees[k].size,) if k in trees else np.shape(v) for k, v in values.items())
    return Layout("parameter", tuple(values), shapes, tuple(trees.items()))


class Numbers(NamedTuple):
    """The first two fields of `Inputs`."""

    known: np.ndarray
    traced: dict[str, Values]

    @classmethod
    def zeros(cls, structure: Structure) -> "Numbers":
        return cls(np.zeros(structure.params.size + 2 * structure.declared.size), {})

    def updated(self, structure: Structure, group: str, values: Mapping[str, Any]) -> "Numbers":
        """With other values among the "params", "initial" or "disease_free"."""
        params, states = structure.params, structure.declared
        layout = params if group == "params" else states
        start = {"params": 0, "initial": params.size}.get(group, params.size + states.size)
        known, apart = self.known.copy(), dict(self.traced.get(group, {}))
        for name, value in values.items():
            value = layout.fit(name, value)
            apart.pop(name, None)
            if is_traced(value) or group in structure.traces:  # it overrides what a function gives
                apart[name] = value
            else:
                known[start:][layout.slices[name]] = value.ravel()
        others = {key: own for key, own in self.traced.items() if key != group}
        return Numbers(known, others | {group: apart} if apart else others)
