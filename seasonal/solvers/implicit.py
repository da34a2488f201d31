"""Derivatives of what a search has found, by the implicit function theorem.

No search is ever differentiated. It runs on frozen values, and one of the two rules here then gives
its result a derivative. Each rule calls itself, so it holds to any order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, Tree, namespace, to_numpy
from .compiling import compiled, compiled_if_traced


def perturbed(primal: Any, tangent: Any) -> tuple[tuple[bool, ...], list[Array]]:
    """In a derivative rule, which leaves of `primal` have a tangent, and those tangents."""
    tangents = jax.tree.structure(primal).flatten_up_to(tangent)  # type: ignore[attr-defined]
    return tuple(t is not None for t in tangents), [t for t in tangents if t is not None]


def split_leaves(tree: Tree, chosen: tuple[bool, ...]) -> tuple[list[Array], Callable[..., Tree]]:
    """The `chosen` leaves, and a function that gives `tree` with others in their place."""
    leaves, structure = jax.tree.flatten(tree)

    def rebuild(replacements: list[Array]) -> Tree:
        given = iter(replacements)
        pairs = zip(leaves, chosen, strict=True)
        return jax.tree.unflatten(structure, [next(given) if mine else x for x, mine in pairs])

    return [x for x, mine in zip(leaves, chosen, strict=True) if mine], rebuild


@compiled
def contract(gradients: list[Array], tangents: list[Array]) -> Array:
    return sum((jnp.sum(g * t) for g, t in zip(gradients, tangents, strict=True)), jnp.zeros(()))


def scalar_root(residual: Callable[..., Array], args: Any, root: Array, solved: Array) -> Array:
    """`root`, as the function of `args` that keeps g = `residual(args, root, held)` at 0.

        d root = −(∂g/∂args · d args) / (∂g/∂root)

    One reverse pass through g gives both factors, for all of `args`. `held` is `(args, root)` once
    more, for whatever that pass can take as fixed. Where the root was not `solved`, the derivative
    is 0.
    """
    return root if namespace(args) is np else _root(args, root, solved, residual=residual)


@eqx.filter_custom_jvp
def _root(args: Any, root: Array, solved: Array, *, residual: Callable[..., Array]) -> Array:
    return jnp.asarray(root, float)


@_root.def_jvp
def _root_jvp(primals: Any, tangents: Any, *, residual: Callable[..., Array]) -> Any:
    args, _, solved = primals
    root = _root(*primals, residual=residual)
    chosen, changes = perturbed(args, tangents[0])
    gradient = _root_gradient(residual, chosen, *to_numpy((args, root, solved)))
    return root, contract(gradient, changes)


@compiled_if_traced
def _root_gradient(
    residual: Callable[..., Array], chosen: tuple[bool, ...], args: Any, root: Array, solved: Array
) -> list[Array]:
    leaves, rebuild = split_leaves(args, chosen)
    gradients = jax.grad(lambda x, r: residual(rebuild(x), r, (args, root)), (0, 1))(leaves, root)
    by_args, by_root = to_numpy(gradients)
    xp = namespace(gradients, solved)
    return [xp.where(solved, -gradient / by_root, 0.0) for gradient in by_args]


def fixed_point(newton_step: Callable[..., Tree], args: Any, solution: Tree) -> Tree:
    """`solution`, as the function of `args` that keeps a residual r(args, solution) at 0.

        d solution = −(∂r/∂solution)⁻¹ · ∂r/∂args · d args

    That is the derivative of one step of Newton's method, if only the residual is differentiated.
    So `newton_step(args, held, solution)` must take its residual from `args`, and its Jacobian from
    `held`, which has the same values.
    """
    if namespace(args) is np:
        return solution
    return _fixed_point(args, solution, newton_step=newton_step)


@eqx.filter_custom_jvp
def _fixed_point(args: Any, solution: Tree, *, newton_step: Callable[..., Tree]) -> Tree:
    return jax.tree.map(jnp.asarray, solution)


@_fixed_point.def_jvp
def _fixed_point_jvp(primals: Any, tangents: Any, *, newton_step: Callable[..., Any]) -> Any:
    solution = _fixed_point(*primals, newton_step=newton_step)
    chosen, changes = perturbed(primals[0], tangents[0])
    return solution, _step_tangent(newton_step, chosen, primals[0], solution, changes)


@compiled
def _step_tangent(
    newton_step: Callable[..., Tree],
    chosen: tuple[bool, ...],
    args: Any,
    solution: Tree,
    changes: list[Array],
) -> Tree:
    leaves, rebuild = split_leaves(args, chosen)
    return jax.jvp(lambda x: newton_step(rebuild(x), args, solution), (leaves,), (changes,))[1]


@eqx.filter_custom_jvp
def precomputed(args: Any, value: Tree, *, function: Callable[[Any], Tree]) -> Tree:
    """`value`, which equals `function(args)`. The function runs only to be differentiated."""
    return value


@precomputed.def_jvp
def _precomputed_jvp(primals: Any, tangents: Any, *, function: Callable[[Any], Any]) -> Any:
    _, change = eqx.filter_jvp(function, primals[:1], tangents[:1])
    return precomputed(*primals, function=function), change


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def first_order_only(x: Array, refused: Array, complain: Callable[[], None]) -> Array:
    """`x`. If `refused`, a second derivative through it is NaN, and calls `complain`."""
    return x


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _one(x: Array, refused: Array, complain: Callable[[], None]) -> Array:
    return jnp.ones_like(x)


@first_order_only.defjvp
def _first_order_jvp(complain: Callable[[], None], primals: Any, tangents: Any) -> Any:
    return first_order_only(*primals, complain), tangents[0] * _one(*primals, complain)


@_one.defjvp
def _one_jvp(complain: Callable[[], None], primals: Any, tangents: Any) -> tuple[Array, Array]:
    def warn(refused: Any) -> None:
        if refused:
            complain()

    jax.debug.callback(warn, eqxi.unvmap_any(primals[1]))
    return jnp.ones_like(primals[0]), tangents[0] * jnp.where(primals[1], jnp.nan, 0.0)
