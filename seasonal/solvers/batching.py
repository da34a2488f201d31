"""Bound the memory that a large `vmap` takes, by running its members a few at a time."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .arrays import Array
from .implicit import contract, perturbed, split_leaves

_MEMBERS = 8  # that are worked on side by side


def _in_groups(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`function`, whose `vmap` is a loop over groups of members. Its own derivative is not."""
    grouped = jax.custom_batching.custom_vmap(function)

    @grouped.def_vmap
    def _batch(size: int, is_batched: Any, x: Any) -> tuple[Any, Any]:
        batched, rebuild = split_leaves(x, tuple(jax.tree.leaves(is_batched)))
        members = min(_MEMBERS, size)
        rows = np.minimum(np.arange(size + -size % members), size - 1).reshape(-1, members)
        group = jax.vmap(lambda leaves: function(rebuild(leaves)))
        results = lax.map(group, [leaf[rows] for leaf in batched])
        results = jax.tree.map(lambda r: r.reshape(rows.size, *r.shape[2:])[:size], results)
        return results, jax.tree.map(lambda _: True, results)

    wrapped = eqx.filter_custom_jvp(lambda x: grouped(x))
    wrapped.def_jvp(lambda primals, tangents: eqx.filter_jvp(function, primals, tangents))
    return wrapped


def scalar_in_groups(function: Callable[[Any], tuple[Array, Any]], x: Any) -> tuple[Array, Any]:
    """`function(x)`, a number and some flags, such that its gradient is batched in groups too.

    JAX cannot transpose a function with its own rule for `vmap`. So the whole gradient is computed
    inside the loop, and the tangent is its product with that of `x`.
    """

    @eqx.filter_custom_jvp
    def evaluate(x: Any) -> tuple[Array, Any]:
        return _in_groups(function)(x)

    @evaluate.def_jvp
    def _(primals: Any, tangents: Any) -> tuple[Any, Any]:
        chosen, changes = perturbed(primals[0], tangents[0])

        def with_gradient(x: Any) -> Any:
            leaves, rebuild = split_leaves(x, chosen)
            return jax.value_and_grad(lambda own: function(rebuild(own)), has_aux=True)(leaves)

        (value, flags), gradient = _in_groups(with_gradient)(primals[0])
        return (value, flags), (contract(gradient, changes), jax.tree.map(lambda _: None, flags))

    return evaluate(jax.tree.map(jnp.asarray, x))
