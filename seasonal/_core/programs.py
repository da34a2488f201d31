"""A model's functions as values: each is traced once, when the model is built.

Tracing gives a jaxpr, and the arrays and tracers that the function closes over, as
`jax.closure_convert` does. Those constants become inputs of all compiled code, and the jaxpr is its
key. So a global that changes later cannot reach a model that exists, two equal closures share
their compiled code, and a gradient reaches a closed-over value.
"""

import hashlib
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from seasonal.errors import InputError
from seasonal.solvers.arrays import Array, is_key, is_traced
from seasonal.solvers.staging import parameters_of

from .names import Layout, Namespace

Reader = Callable[[Any], tuple[Any, Any]]
"""What a function returns → its numbers, and a description of all the rest."""

_BRANCHING = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Signature(NamedTuple):
    """The arguments that a function is traced with: the time, if it takes that, and namespaces."""

    timed: bool
    layouts: tuple[Layout, ...]


class Needs(NamedTuple):
    """What a function learned about one of its namespaces. Its trace holds wherever that does."""

    present: Layout  # the names that it read or asked after, and found
    absent: frozenset[str]  # those that it did not find
    listed: tuple[str, ...] | None  # all the names, if it looped over them

    def missing(self, shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
        return [name for name, shape in self.present.shape.items() if shapes.get(name) != shape]

    def allows(self, names: Sequence[str]) -> bool:
        return self.absent.isdisjoint(names) and (self.listed is None or {*self.listed} == {*names})


class _Watched(Namespace):
    """A namespace that notes what is asked of it."""

    def __init__(self, layout: Layout, values: Sequence[Array]) -> None:
        super().__init__(layout.kind, dict(zip(layout.names, values, strict=True)))
        self._layout, self._asked, self._read, self._listed = layout, set[str](), set[str](), False

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        self._asked.add(name)
        return self._layout.restored(name, super().__getitem__(name))

    def __contains__(self, name: str) -> bool:
        self._asked.add(name)
        return super().__contains__(name)

    def __iter__(self) -> Iterator[str]:
        self._listed = True
        self._asked.update(self._layout.names)
        return super().__iter__()

    def _needs(self) -> Needs:
        absent = frozenset(self._asked - {*self._layout.names})
        return Needs(
            self._layout.only(self._asked), absent, self._layout.names if self._listed else None
        )


@dataclass(frozen=True)
class Trace:
    """One trace of a function, without its constants. Two are equal if they compute the same."""

    digest: str
    identity: Hashable  # for what a digest cannot see into, such as a callback
    needs: tuple[Needs, ...] = field(compare=False)
    read: frozenset[str] = field(compare=False)  # the values that it took from its last namespace
    description: Any = field(compare=False)
    jaxpr: Jaxpr = field(compare=False, repr=False)
    shapes: Any = field(compare=False, repr=False)  # of the numbers that it returns
    source: tuple[Callable[..., Any], Reader, Signature] = field(compare=False, repr=False)

    def __call__(self, constants: Sequence[Array], t: Array, *namespaces: Namespace) -> Any:
        signature, arguments = self.source[2], []
        for layout, needs, given in zip(signature.layouts, self.needs, namespaces, strict=True):
            arguments += [
                given[name] if name in needs.present.shape else None for name in layout.names
            ]
        results = jax.core.eval_jaxpr(self.jaxpr, constants, *[t] * signature.timed, *arguments)
        return jax.tree.unflatten(jax.tree.structure(self.shapes), map(jnp.asarray, results))

    def __reduce__(self) -> tuple[Any, ...]:
        """A jaxpr cannot be pickled, so a worker traces the function again."""
        return _traced_again, (*self.source, self.digest)

    def __deepcopy__(self, memo: Any) -> "Trace":
        return self


class Closure(NamedTuple):
    trace: Trace
    constants: tuple[Array, ...]

    def serves(self, function: Callable[..., Any], reader: Reader, signature: Signature) -> bool:
        """Whether it is a trace of this function, that holds for these arguments."""
        own_function, own_reader, _ = self.trace.source
        if own_function != function or own_reader != reader:
            return False
        pairs = zip(self.trace.needs, signature.layouts, strict=True)
        return all(
            needs.allows(layout.names) and layout.only(needs.present.names) == needs.present
            for needs, layout in pairs
        )

    def is_current(self) -> bool:
        """Whether the function would still give this trace, with these constants."""
        again = trace(*self.trace.source)
        return again.trace.digest == self.trace.digest and all(
            old is new or (not is_traced(old) and not is_traced(new) and _bytes(old) == _bytes(new))
            for old, new in zip(self.constants, again.constants, strict=True)
        )


def trace(function: Callable[..., Any], reader: Reader, signature: Signature) -> Closure:
    """Call `function` with arrays that have shapes but no contents."""
    seen: dict[str, Any] = {}

    def traced(time: list[Array], *groups: list[Array]) -> Any:
        seen["spaces"] = [*map(_Watched, signature.layouts, groups)]
        numbers, seen["description"] = reader(function(*time, *seen["spaces"]))
        return numbers

    time = [jax.ShapeDtypeStruct((), np.float64)] * signature.timed
    groups = [[jax.ShapeDtypeStruct(s, np.float64) for s in x.shapes] for x in signature.layouts]
    try:
        with jax.enable_x64(True):
            closed, shapes = jax.make_jaxpr(traced, return_shape=True)(time, *groups)
    except _BRANCHING as error:
        raise InputError(
            "A model's functions must use jax.numpy: jnp.cos in place of math.cos or np.cos, and "
            "jnp.where or jnp.maximum in place of `if` or max()."
        ) from error

    needs = tuple(space._needs() for space in seen["spaces"])
    names = ["t"] * signature.timed + [f"{x.kind} {k}" for x in signature.layouts for k in x.names]
    text = _Fingerprint()
    text.add(closed.jaxpr, names)
    asked = [(x.present.names, sorted(x.absent), x.listed) for x in needs]
    digest = hashlib.sha256(repr((text.parts, asked, jax.tree.structure(shapes))).encode())
    result = Trace(
        digest.hexdigest(),
        object() if text.opaque else None,
        needs,
        frozenset(seen["spaces"][-1]._read),
        seen["description"],
        closed.jaxpr,
        shapes,
        (function, reader, signature),
    )
    # A NumPy array is copied, since its owner can still change it in place.
    return Closure(
        result, tuple(c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts)
    )


def _traced_again(
    function: Callable[..., Any], reader: Reader, signature: Signature, digest: str
) -> Trace:
    again = trace(function, reader, signature).trace
    if again.digest != digest:
        raise InputError(
            "The model's functions no longer compute what they did when it was built, so it cannot "
            "be copied to here. Pass the numbers that change in `params`, and use the same code "
            "and version of JAX on every worker."
        )
    return again


class _Fingerprint:
    """All that decides what a jaxpr computes. Its printed text abridges, and names its files."""

    def __init__(self) -> None:
        self.parts: list[Any] = []
        self.opaque = False  # whether it holds a Python function that is not JAX's own

    def add(self, jaxpr: Jaxpr, names: Sequence[str] = ()) -> None:
        labels: dict[Any, Any] = dict(
            zip(jaxpr.invars, names or range(len(jaxpr.invars)), strict=True)
        )
        labels.update({var: f"constant {k}" for k, var in enumerate(jaxpr.constvars)})

        def label(atom: Any) -> Any:
            return _bytes(atom.val) if isinstance(atom, Literal) else labels[atom], str(atom.aval)

        for position, equation in enumerate(jaxpr.eqns):
            self.parts.append((equation.primitive.name, *map(label, equation.invars)))
            labels.update({var: (position, k) for k, var in enumerate(equation.outvars)})
            self._add_parameters(parameters_of(equation))
        self.parts.append([*map(label, jaxpr.outvars)])

    def _add_parameters(self, values: list[Any]) -> None:
        inner = [x for x in values if isinstance(x, ClosedJaxpr | Jaxpr)]
        for traced in inner:
            self.add(traced.jaxpr if isinstance(traced, ClosedJaxpr) else traced)
            self.parts += map(_bytes, getattr(traced, "consts", ()))
        for value in (x for x in values if not isinstance(x, ClosedJaxpr | Jaxpr)):
            is_code = hasattr(value, "call_wrapped") or (
                callable(value) and not isinstance(value, type)
            )
            self.opaque |= is_code and not (inner and all(map(_is_from_jax, inner)))
            self.parts.append("code" if is_code else re.sub("0x[0-9a-f]+", "", repr(value)))


def _is_from_jax(traced: Any) -> bool:
    """Whether JAX itself wrote this function, and so any derivative rule that it has."""
    where = getattr(traced, "jaxpr", traced).debug_info.func_src_info
    return str(Path(jax.__file__).parent) in where


def _bytes(value: Any) -> str:
    array = np.asarray(jax.random.key_data(value) if is_key(value) else value)
    return hashlib.sha256(array.tobytes()).hexdigest()[:16]
