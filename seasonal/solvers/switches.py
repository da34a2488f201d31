"""Find the switches in a function: the places where it jumps, kinks or may hide a short pulse.

The function is traced, and its operations are gone through one by one. One that is not smooth, such
as `a > b` or `maximum(a, b)`, gives an *event function*, here a − b, which passes through 0 where
it switches. An operation that is neither known to be smooth nor has such a rule is *opaque*, and so
is a loop with a switch inside it. The caller must warn of those.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from .staging import evaluate, needed, parameters_of

Sources = frozenset[Any]
"""The labels of the arguments that a value is computed from."""


class Kind(enum.Enum):
    JUMP = enum.auto()
    KINK = enum.auto()
    MARK = enum.auto()  # smooth, but perhaps so sudden that a step should end here


class Switch(NamedTuple):
    kind: Kind
    sources: Sources
    events: Array  # a vector


class Opaque(NamedTuple):
    operation: str
    sources: Sources


def _zigzag(x: Array) -> Array:
    """Passes through 0 at each whole number."""
    nearest = lax.stop_gradient(jnp.floor(x + 0.5))
    return (x - nearest) * (1 - 2 * (nearest - 2 * jnp.floor(nearest / 2)))


def _among_edges(edges: Array, x: Array, *_: Any) -> Array:
    """Passes through 0 where `x` passes any of the sorted `edges`."""
    edges, x = jnp.asarray(edges, float), jnp.asarray(x, float)
    if len(edges) < 2:
        return x - edges.sum()
    cell = jnp.clip(jnp.searchsorted(edges, x) - 1, 0, len(edges) - 2)
    after, before = x - edges[cell], edges[cell + 1] - x
    passed = jnp.append(0, jnp.cumsum(jnp.diff(edges) > 0))  # a step is written as one edge twice
    side = jnp.minimum(passed[cell], jnp.maximum(passed[-1] - 1, 0)) % 2
    return jnp.where(after < before, after, before) * (1 - 2 * side)


def _rank_gaps(x: Array, axes: Sequence[int], count: int | None = None) -> Array:
    """The gaps between neighbours in rank along some axes, for the `count` smallest.

    Each takes its sign from the order in which the two stand, so it passes through 0 as they swap.
    """
    rows = jnp.moveaxis(x, axes, range(-len(axes), 0))
    rows = rows.reshape(-1, int(np.prod([x.shape[axis] for axis in axes])))
    order = jnp.argsort(lax.stop_gradient(rows), axis=1)[:, : count and count + 1]
    return jnp.diff(jnp.take_along_axis(rows, order, axis=1)) * jnp.sign(jnp.diff(order))


def _marks(*levels: float) -> tuple[Kind, Callable[..., Array]]:
    """For a function that is flat beyond the outer levels, and may change suddenly within them.

    Steps that end on those levels are as short as the change, so their nodes cannot miss it.
    """
    return Kind.MARK, lambda _, x: jnp.stack([x - level for level in levels])


# Each rule takes the operation's parameters, and then its operands.
_RULES: dict[str, tuple[Kind, Callable[..., Array]]] = {
    **dict.fromkeys(("lt", "le", "gt", "ge"), (Kind.JUMP, lambda _, a, b: lax.sub(a, b))),
    **dict.fromkeys(("floor", "ceil", "truncate"), (Kind.JUMP, lambda _, x: _zigzag(x))),
    **dict.fromkeys(("sign", "signbit"), (Kind.JUMP, lambda _, x: x)),
    "round": (Kind.JUMP, lambda _, x: _zigzag(x + 0.5)),
    "rem": (Kind.JUMP, lambda _, a, b: _zigzag(lax.div(a, b))),
    "searchsorted": (Kind.JUMP, lambda _, *operands: _among_edges(*operands)),
    "argmin": (Kind.JUMP, lambda params, x: _rank_gaps(x, params["axes"], 1)),
    "argmax": (Kind.JUMP, lambda params, x: _rank_gaps(-x, params["axes"], 1)),
    "sort": (Kind.JUMP, lambda params, x, *_: _rank_gaps(x, [params["dimension"]])),
    "top_k": (Kind.JUMP, lambda params, x: _rank_gaps(-x, [params.get("axis", -1)], params["k"])),
    "reduce_min": (Kind.KINK, lambda params, x: _rank_gaps(x, params["axes"], 1)),
    "reduce_max": (Kind.KINK, lambda params, x: _rank_gaps(-x, params["axes"], 1)),
    **dict.fromkeys(("max", "min"), (Kind.KINK, lambda _, a, b: lax.sub(a, b))),
    "abs": (Kind.KINK, lambda _, x: x),
    "clamp": (Kind.KINK, lambda _, low, x, high: jnp.append(lax.sub(x, low), lax.sub(x, high))),
    "tanh": _marks(-10, -2, 2, 10),
    "logistic": _marks(-20, -4, 4, 20),
    **dict.fromkeys(("erf", "erfc"), _marks(-4.5, -1.5, 1.5, 4.5)),
    "exp": _marks(-20, -5),
}

# Smooth in their floating-point operands. The tests for equality change only on isolated points, or
# where another switch has made their operands jump.
_SMOOTH = frozenset(
    """
    add add_any sub mul div neg integer_pow pow square sqrt rsqrt cbrt exp2 expm1 log log1p sin cos
    tan asin acos atan sinh cosh asinh acosh atanh erf_inv lgamma digamma polygamma igamma igammac
    regularized_incomplete_beta bessel_i0e bessel_i1e zeta real imag complex conj fft dot_general
    conv_general_dilated reduce_sum reduce_prod reduce_window_sum cumsum cumprod cumlogsumexp lu
    cholesky triangular_solve tridiagonal_solve broadcast_in_dim reshape squeeze expand_dims
    transpose rev tile stack unstack concatenate split pad slice dynamic_slice dynamic_update_slice
    gather scatter scatter-add scatter-sub scatter-mul scatter_add scatter_sub scatter_mul select_n
    convert_element_type copy copy_p device_put name stop_gradient optimization_barrier
    reduce_precision sharding_constraint nextafter eq ne is_finite
    """.split()  # noqa: SIM905
)


def _is(atom: Any, kind: Any) -> bool:
    return jnp.issubdtype(atom.aval.dtype, kind)


def _inner(equation: JaxprEqn) -> list[Any]:
    """The traced functions that an operation holds."""
    return [x for x in parameters_of(equation) if isinstance(x, ClosedJaxpr | Jaxpr)]


def _name(equation: JaxprEqn) -> str:
    """The operation, as `_RULES` would know it."""
    name = equation.primitive.name
    if name == "convert_element_type" and _is(equation.outvars[0], np.integer):
        return "truncate"
    called = equation.params.get("name")
    return called if _inner(equation) and called in ("searchsorted", "signbit") else name


def _is_smooth(equation: JaxprEqn) -> bool:
    """Whether it is, and so is all that it holds."""
    name = _name(equation)
    if name in _SMOOTH or not any(_is(atom, jnp.inexact) for atom in equation.invars):
        return True
    if name in _RULES:
        return _RULES[name][0] == Kind.MARK
    if name == "custom_linear_solve":  # its pivots change, but its result does not show that
        return True
    inner = [getattr(traced, "jaxpr", traced) for traced in _inner(equation)]
    return bool(inner) and all(_is_smooth(each) for jaxpr in inner for each in jaxpr.eqns)


class Walk:
    """Evaluates traced functions, and collects the switches and opaque operations in them."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self.opaque: list[Opaque] = []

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
        name, inner = _name(equation), _inner(equation)
        values = [value for value, _ in given]
        pairs: list[Any] = list(zip(equation.invars, given, strict=True))
        continuous = [own for atom, (_, own) in pairs if _is(atom, jnp.inexact)]
        if name in _RULES and _is(equation.invars[name == "searchsorted"], jnp.floating):
            kind, rule = _RULES[name]
            operands = (jnp.asarray(value, atom.aval.dtype) for atom, (value, _) in pairs)
            events = jnp.ravel(rule(equation.params, *operands)).astype(float)
            self.switches.append(Switch(kind, frozenset[Any]().union(*continuous), events))
        elif name == "cond":
            for k, branch in enumerate(inner):
                # A branch that is not taken may give NaN, which must not reach a derivative.
                taken = values[0] == k
                guarded = [(jnp.where(taken, x, lax.stop_gradient(x)), own) for x, own in given[1:]]
                self.through(branch, guarded)
        elif name not in ("scan", "while") and len(inner) == 1 and _is_call(inner[0], equation):
            return self.through(inner[0], given)
        elif not _is_smooth(equation):
            self.opaque.append(Opaque(name, frozenset[Any]().union(*continuous)))
        sources = frozenset[Any]().union(*(own for _, own in given))
        inputs = {atom: value for atom, (value, _) in pairs if not isinstance(atom, Literal)}
        return [(value, sources) for value in evaluate(jaxpr, [equation], inputs, equation.outvars)]


def _is_call(traced: Any, equation: JaxprEqn) -> bool:
    """Whether the operation only applies a function, as `jit` and `checkpoint` do."""
    jaxpr = getattr(traced, "jaxpr", traced)
    ends: Any = ((jaxpr.invars, equation.invars), (jaxpr.outvars, equation.outvars))
    return all([x.aval.shape for x in a] == [x.aval.shape for x in b] for a, b in ends)


def find_switches(function: Callable[[Any], Any], argument: Any, sources: Any) -> Walk:
    """Those that `function(argument)` meets, in order. `sources` labels its every array."""
    walk, leaves = Walk(), jax.tree.leaves(argument)
    labelled = list(zip(leaves, jax.tree.leaves(sources), strict=True))
    walk.through(jax.make_jaxpr(function)(argument), labelled)
    walk.switches = [switch for switch in walk.switches if switch.events.size]
    return walk
