"""Named values: how user code reads them, and how they are packed into one vector."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from seasonal.errors import InputError, unknown
from seasonal.solvers.arrays import Array, is_traced, namespace

from .trees import TreeShape


class MissingName(InputError, AttributeError, KeyError):
    """An InputError that `hasattr` and `Mapping.get` still understand."""

    def __init__(self, message: str, kind: str = "", key: str = "") -> None:
        super().__init__(message)
        self.kind, self.key = kind, key

    def __str__(self) -> str:
        return str(self.args[0])


class Namespace:
    """`y`, `p` and `env` in a declaration: `p.beta`, `p["beta"]` and `"beta" in p` all work."""

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self._kind, self._values = kind, values

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise MissingName(self._missing(name), self._kind, name)
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def _missing(self, name: str) -> str:
        if self._kind != "rate":
            return str(unknown(self._kind, name, self._values))
        if name in ("temperature", "rainfall"):
            return (
                f"This model needs {name}, and the climate has none. Pass a climate with {name} "
                "(climate=... in Python, --climate FILE on the command line)."
            )
        return (
            f"{unknown('rate or covariate', name, self._values)} If it is a covariate, it is "
            f"missing from the climate: build that with {name}=..., or read it from a file with "
            f"--covariate {name}."
        )


def depends_on(
    function: Callable[[dict[str, Any]], dict[Any, Any]], x: dict[str, Any]
) -> dict[Any, set[str]]:
    """For each output of `function`, the inputs that its computation touches."""
    traced, outputs = jax.make_jaxpr(function, return_shape=True)(x)
    sources = {id(v): {name} for v, name in zip(traced.jaxpr.invars, sorted(x), strict=True)}
    for equation in traced.jaxpr.eqns:
        used = set().union(*(sources.get(id(v), ()) for v in equation.invars))
        sources.update({id(v): used for v in equation.outvars})
    ends = zip(sorted(outputs), traced.jaxpr.outvars, strict=True)
    return {name: sources.get(id(v), set()) for name, v in ends}


def as_floats(value: Any, what: str) -> Any:
    """A float array: NumPy when the value is known, JAX when it is being traced."""
    if is_traced(value):
        return value.astype(float)
    if isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value))):
        return jnp.asarray(value, float)
    try:
        if value is None:
            raise TypeError
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or an array, but got {value!r}.") from None


@dataclass(frozen=True)
class Layout:
    """Names and shapes, in the order that they take in a flat vector."""

    kind: str
    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    trees: tuple[tuple[str, TreeShape], ...] = ()  # the names whose vectors stand for pytrees

    @classmethod
    def of(cls, kind: str, values: Mapping[str, Any]) -> "Layout":
        return cls(kind, tuple(values), tuple(np.shape(v) for v in values.values()))

    @cached_property
    def shape(self) -> dict[str, tuple[int, ...]]:
        return dict(zip(self.names, self.shapes, strict=True))

    @cached_property
    def slices(self) -> dict[str, slice]:
        edges = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        return {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(self.names)}

    @cached_property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def owners(self) -> np.ndarray:
        """For each slot of the vector, the index of its name."""
        return np.repeat(np.arange(len(self.names)), [math.prod(s) for s in self.shapes])

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each slot, such as `I[3]`."""
        return tuple(
            f"{name}[{','.join(map(str, index))}]" if shape else name
            for name, shape in self.shape.items()
            for index in np.ndindex(shape)
        )

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.shape:
                raise unknown(self.kind, name, self.names)

    def only(self, names: Iterable[str], keep: bool = True) -> "Layout":
        chosen = tuple(n for n in self.names if (n in names) == keep)
        trees = tuple((name, tree) for name, tree in self.trees if name in chosen)
        return Layout(self.kind, chosen, tuple(self.shape[n] for n in chosen), trees)

    def restored(self, name: str, value: Array) -> Any:
        """A value as the user wrote it: a pytree again, if it was one."""
        tree = dict(self.trees).get(name)
        return value if tree is None else tree.unflatten(value)

    def mask(self, names: Iterable[str]) -> np.ndarray:
        return np.array([name in names for name in self.names], bool)[self.owners]

    def fit(self, name: str, value: Any) -> Any:
        """`value` as floats of the shape that `name` was declared with. A scalar is repeated."""
        self.require([name])
        if self.trees and name in dict(self.trees) and TreeShape.holds(value):
            value = dict(self.trees)[name].flatten(value, f"The {self.kind} {name!r}")
        value, shape = as_floats(value, f"The {self.kind} {name!r}"), self.shape[name]
        if value.shape == shape:
            return value
        if value.shape:
            raise InputError(
                f"The {self.kind} {name!r} has shape {shape}, but the value given has shape "
                f"{value.shape}. Give one of the declared shape."
            )
        return value * np.ones(shape)

    def pack(self, values: Mapping[str, Any]) -> Array:
        """One vector. Names that are absent are 0, and names outside the layout are ignored."""
        xp = namespace(values)
        parts = [
            xp.broadcast_to(xp.asarray(values.get(name, 0.0), float), shape).ravel()
            for name, shape in self.shape.items()
        ]
        return xp.concatenate(parts) if parts else np.zeros(0)

    def unpack(self, flat: Any) -> dict[str, Any]:
        """The named parts of the last axis."""
        return {
            name: flat[..., part].reshape(flat.shape[:-1] + self.shape[name])
            for name, part in self.slices.items()
        }
