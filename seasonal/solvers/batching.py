"""Run the members of a `vmap` one after another, and stay differentiable."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

Function = Callable[[Any], tuple[Any, Any]]


def as_one_kernel(function: Callable[[Any], Any], x: Any) -> Any:
    """`function(x)` in a loop of one trip, so that XLA hands no small piece to its thread pool.

    It cannot be differentiated.
    """
    traced, hide = jax.jit(function), jax.lax.optimization_barrier
    empty = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), traced.eval_shape(x))
    start = (hide(jnp.array(True)), empty)
    return jax.lax.while_loop(lambda c: c[0], lambda c: (hide(~c[0]), traced(x)), start)[1]


def one_at_a_time(function: Function, jacobian: Any = jax.jacrev) -> Function:
    """Wrap `function(x) -> (few numbers, status)`.

    On a CPU this is the fast way to batch a search: each member stays in the cache, takes only its
    own branches and steps, and memory does not grow with the batch. JAX cannot transpose a
    sequential map, so the derivative rule maps the Jacobian instead.
    """
    if jax.default_backend() != "cpu":
        return function

    @eqx.filter_custom_jvp
    def wrapped(x: Any) -> tuple[Any, Any]:
        return jax.custom_batching.sequential_vmap(partial(as_one_kernel, function))(x)

    @wrapped.def_jvp
    def _(primals: Any, tangents: Any) -> tuple[Any, Any]:
        moving = jax.tree.map(lambda t: t is not None, tangents[0], is_leaf=lambda t: t is None)
        changes = jax.tree.leaves(tangents[0])

        def with_jacobian(x: Any) -> tuple[Any, Any]:
            free, fixed = eqx.partition(x, moving)
            leaves, tree = jax.tree.flatten(free)

            def twice(leaves: list[Any]) -> tuple[Any, Any]:
                value, status = function(eqx.combine(jax.tree.unflatten(tree, leaves), fixed))
                return value, (value, status)

            slopes, (value, status) = jacobian(twice, has_aux=True)(leaves)
            return (value, slopes), status

        (value, slopes), status = one_at_a_time(with_jacobian, jax.jacfwd)(primals[0])

        def contract(_: Any, row: list[Any]) -> Any:
            return sum(jnp.tensordot(a, b, b.ndim) for a, b in zip(row, changes, strict=True))

        return (value, status), (
            jax.tree.map(contract, value, slopes),
            jax.tree.map(lambda _: None, status),
        )

    return wrapped
