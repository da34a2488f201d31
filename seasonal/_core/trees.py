"""A parameter that is a pytree, such as a neural network, and the vector that stands for it."""

import math
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from seasonal.errors import InputError
from seasonal.solvers.arrays import Array, namespace


def _is_number(leaf: Any) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, float)


@dataclass(frozen=True)
class TreeShape:
    """All of a pytree but its numbers, which are its arrays and floats."""

    structure: Any
    static: tuple[Any, ...]  # each leaf that is no number, and None for the others
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[np.dtype, ...]

    @staticmethod
    def holds(value: Any) -> bool:
        """Whether `value` is a pytree. Nested sequences that make an array are that array."""
        if type(value) not in (list, tuple):
            return value is not None and not jax.tree_util.all_leaves([value])
        if any(map(TreeShape.holds, value)):
            return True
        return len({_nested_shape(part) for part in value}) > 1

    @classmethod
    def of(cls, value: Any) -> "TreeShape":
        leaves, structure = jax.tree.flatten(value)
        numbers = [leaf for leaf in leaves if _is_number(leaf)]
        dtypes = (np.result_type(getattr(leaf, "dtype", float)) for leaf in numbers)
        return cls(
            structure,
            tuple(None if _is_number(leaf) else leaf for leaf in leaves),
            tuple(map(np.shape, numbers)),
            tuple(np.dtype(float) if dtype.kind == "f" else dtype for dtype in dtypes),
        )

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def flatten(self, value: Any, what: str) -> Array:
        if TreeShape.of(value) != self:
            raise InputError(
                f"{what} is a pytree, and the value given differs from the declared one in its "
                "structure, its shapes or a leaf that is no float or array. Give one like it, or "
                "declare the new one with model.replace(params={name: Parameter(value)})."
            )
        numbers = [leaf for leaf in jax.tree.leaves(value) if _is_number(leaf)]
        xp = namespace(numbers)
        return xp.concatenate([np.zeros(0), *(xp.asarray(x, float).ravel() for x in numbers)])

    def unflatten(self, vector: Array) -> Any:
        edges = np.cumsum([0, *map(math.prod, self.shapes)])
        numbers = (
            vector[edges[k] : edges[k + 1]].reshape(shape).astype(dtype)
            for k, (shape, dtype) in enumerate(zip(self.shapes, self.dtypes, strict=True))
        )
        return self.structure.unflatten(next(numbers) if x is None else x for x in self.static)


def _nested_shape(value: Any) -> tuple[int, ...]:
    if type(value) in (list, tuple):
        return (len(value), *(_nested_shape(value[0]) if value else ()))
    return np.shape(value)
