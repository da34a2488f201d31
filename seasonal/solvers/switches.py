"""Find the switches in a function: the places where it jumps, bends or may hide a short pulse.

The function is traced, and its operations are gone through one by one. Each that is not smooth,
such as `a > b` or `maximum(a, b)`, gives a *level*, here a − b, which passes through 0 where it
switches. Operations inside a `lax` loop are not seen.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from .staging import evaluate, needed

Sources = frozenset[Any]
"""The labels of the arguments that a value is computed from."""

_CALLS = (
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "remat2",
    "checkpoint",
)
_FEW = 16  # the most numbers whose largest is watched, by comparing each pair
_RISEN = -5.0  # where the tail of exp(u) gives way to a pulse


class Kind(enum.Enum):
    JUMP = enum.auto()
    KINK = enum.auto()
    MARK = enum.auto()  # smooth, but perhaps so sudden that a step should end here


class Switch(NamedTuple):
    kind: Kind
    sources: Sources
    level: Array  # a vector


def _whole(x: Array) -> Array:
    """A zigzag that passes through 0 at each whole number."""
    nearest = lax.stop_gradient(jnp.floor(x + 0.5))
    return (x - nearest) * (1 - 2 * (nearest - 2 * jnp.floor(nearest / 2)))


def _position(edges: Array, x: Array, *_: Any) -> Array:
    """Passes through 0 where `x` passes any of the sorted `edges`."""
    edges, x = jnp.asarray(edges, float), jnp.asarray(x, float)
    if len(edges) < 2:
        return x - edges.sum()
    cell = jnp.clip(jnp.searchsorted(edges, x) - 1, 0, len(edges) - 2)
    after, before = x - edges[cell], edges[cell + 1] - x
    passed = jnp.append(0, jnp.cumsum(jnp.diff(edges) > 0))  # a step is written as one edge twice
    side = jnp.minimum(passed[cell], jnp.maximum(passed[-1] - 1, 0)) % 2
    return jnp.where(after < before, after, before) * (1 - 2 * side)


def _pairs(x: Array) -> Array:
    first, second = np.triu_indices(x.size if x.size <= _FEW else 0, 1)
    return x.ravel()[first] - x.ravel()[second]


def _between(low: Array, x: Array, high: Array) -> Array:
    return jnp.append(_difference(x, low), _difference(x, high))


def _difference(a: Array, b: Array) -> Array:
    return lax.sub(a, b)


_RULES: dict[str, tuple[Kind, Callable[..., Array]]] = {
    **dict.fromkeys(("lt", "le", "gt", "ge"), (Kind.JUMP, _difference)),
    **dict.fromkeys(("floor", "ceil", "truncate"), (Kind.JUMP, _whole)),
    **dict.fromkeys(("argmax", "argmin"), (Kind.JUMP, _pairs)),
    "round": (Kind.JUMP, lambda x: _whole(x + 0.5)),
    "rem": (Kind.JUMP, lambda a, b: _whole(lax.div(a, b))),
    "sign": (Kind.JUMP, lambda x: x),
    "searchsorted": (Kind.JUMP, _position),
    **dict.fromkeys(("max", "min"), (Kind.KINK, _difference)),
    **dict.fromkeys(("reduce_max", "reduce_min"), (Kind.KINK, _pairs)),
    "abs": (Kind.KINK, lambda x: x),
    "clamp": (Kind.KINK, _between),
    **dict.fromkeys(("tanh", "logistic", "erf"), (Kind.MARK, lambda x: x)),
    "exp": (Kind.MARK, lambda x: x - _RISEN),
}


def _dtype(atom: Any) -> Any:
    return atom.aval.dtype


def _is(atom: Any, kind: Any) -> bool:
    return jnp.issubdtype(_dtype(atom), kind)


def _name(equation: JaxprEqn) -> str:
    """The operation, as `_RULES` would know it."""
    name = equation.primitive.name
    if name == "convert_element_type" and _is(equation.outvars[0], np.integer):
        return "truncate"
    if name in _CALLS and equation.params.get("name") == "searchsorted":
        return "searchsorted"
    return name


class _Walk:
    """Evaluates traced functions, and collects the switches that they meet."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []

    def through(
        self, traced: Any, arguments: Sequence[tuple[Any, Sources]]
    ) -> list[tuple[Any, Sources]]:
        """Each result with its sources."""
        jaxpr: Jaxpr = getattr(traced, "jaxpr", traced)
        constants = [(value, frozenset[Any]()) for value in getattr(traced, "consts", ())]
        known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *arguments), strict=True))

        def read(atom: Var | Literal) -> tuple[Any, Sources]:
            return (atom.val, frozenset()) if isinstance(atom, Literal) else known[atom]

        for equation in needed(jaxpr.eqns, jaxpr.outvars):
            results = self._apply(jaxpr, equation, [read(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(
        self, jaxpr: Jaxpr, equation: JaxprEqn, given: list[tuple[Any, Sources]]
    ) -> list[tuple[Any, Sources]]:
        name, params = _name(equation), equation.params
        if name in _CALLS:
            return self.through(params["jaxpr" if "jaxpr" in params else "call_jaxpr"], given)
        for k, branch in enumerate(params["branches"] if name == "cond" else ()):
            # A branch that is not taken may give NaN, which must not reach a derivative.
            taken = given[0][0] == k
            self.through(
                branch, [(jnp.where(taken, x, lax.stop_gradient(x)), own) for x, own in given[1:]]
            )
        values = [value for value, _ in given]
        sources = frozenset[Any]().union(*(own for _, own in given))
        if name in _RULES and any(_is(atom, jnp.floating) for atom in equation.invars):
            kind, level = _RULES[name]
            operands = (
                jnp.asarray(v, _dtype(a)) for v, a in zip(values, equation.invars, strict=True)
            )
            self.switches.append(Switch(kind, sources, jnp.ravel(level(*operands)).astype(float)))
        pairs = zip(equation.invars, values, strict=True)
        inputs = {atom: value for atom, value in pairs if not isinstance(atom, Literal)}
        return [(value, sources) for value in evaluate(jaxpr, [equation], inputs, equation.outvars)]


def switches(function: Callable[[Any], Any], argument: Any, sources: Any) -> list[Switch]:
    """Those that `function(argument)` meets, in order. `sources` labels its every array."""
    walk, leaves = _Walk(), jax.tree.leaves(argument)
    labelled = list(zip(leaves, jax.tree.leaves(sources), strict=True))
    walk.through(jax.make_jaxpr(function)(argument), labelled)
    return [switch for switch in walk.switches if switch.level.size]
