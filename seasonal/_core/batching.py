"""Run the members of a `vmap` one after another, each by the first method that serves it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .compiling import Compiled

Function = Callable[[Any, Any], tuple[Any, Any]]
"""(method, x) → a few numbers, and a status. Equal functions share their compiled code."""

Declined = Callable[[Any], Any]
"""Whether a status calls for the next method."""


def as_one_kernel(function: Callable[[Any], Any], x: Any) -> Any:
    """`function(x)` in a loop of one trip, so that XLA hands no small piece to its thread pool.

    The trip overwrites x, or XLA would lift all the work out of it. It cannot be differentiated.
    """
    traced = jax.jit(function)

    def trip(carry: Any) -> Any:
        going, x, _ = carry
        return jax.lax.optimization_barrier(~going), jax.tree.map(jnp.zeros_like, x), traced(x)

    empty = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), traced.eval_shape(x))
    start = (jax.lax.optimization_barrier(jnp.array(True)), x, empty)
    return jax.lax.while_loop(lambda carry: carry[0], trip, start)[2]


@jax.custom_jvp
def stored(x: Any) -> Any:
    """x, computed once. XLA would otherwise compute it again for each thing that reads it."""

    def trip(carry: Any) -> Any:
        return jax.lax.optimization_barrier(~carry[0]), jax.tree.map(jnp.negative, carry[1])

    start = (jax.lax.optimization_barrier(jnp.array(True)), jax.tree.map(jnp.negative, x))
    return jax.lax.while_loop(lambda carry: carry[0], trip, start)[1]


stored.defjvp(lambda primals, tangents: (stored(*primals), tangents[0]))


@dataclass(frozen=True)
class _WithJacobian:
    """A `Function` whose numbers are those of another, and their slopes by the leaves that move."""

    function: Function
    moving: tuple[bool, ...]

    def __call__(self, method: Hashable, x: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(x)
        free, fixed = eqx.partition(leaves, list(self.moving))

        def twice(free: list[Any]) -> tuple[Any, Any]:
            value, status = self.function(
                method, jax.tree.unflatten(tree, eqx.combine(free, fixed))
            )
            return value, (value, status)

        jacobian = jax.jacfwd if isinstance(self.function, _WithJacobian) else jax.jacrev
        slopes, (value, status) = jacobian(twice, has_aux=True)(free)
        return (value, slopes), status


@partial(Compiled, static=2)
def _call(function: Function, method: Hashable, x: Any) -> tuple[Any, Any]:
    return as_one_kernel(partial(function, method), x)


@cache
def _spare_device() -> Any:
    """A CPU with its own threads, since a program in a callback may hold all the usual ones."""
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False)
    except (ImportError, TypeError):  # jaxlib does not promise to keep it
        return None
    return client.devices()[0]


def _later(function: Function, methods: Sequence[Hashable], declined: Declined, x: Any) -> Any:
    """The callback. A derivative is slow to compile, so the first method is tried without it."""

    def run(function: Function, method: Hashable) -> Any:
        with jax.core.eval_context(), jax.default_device(_spare_device()):
            return jax.tree.map(np.asarray, _call(function, method, jax.tree.map(np.asarray, x)))

    plain = function
    while isinstance(plain, _WithJacobian):
        plain = plain.function
    if plain is not function and len(methods) > 1 and declined(run(plain, methods[0])[1]):
        methods = methods[1:]
    for method in methods:
        if not declined((result := run(function, method))[1]):
            break
    return result


def one_at_a_time(
    function: Function, methods: Sequence[Hashable], declined: Declined, lazily: bool
) -> Callable[[Any], tuple[Any, Any]]:
    """`function` of x alone, by the first of the `methods` and, where that declines, by the others.

    If it may work `lazily`, a callback compiles those only when a member needs them. Otherwise the
    last is compiled at once, and stands for them all.

    On a CPU this is the fast way to batch a search: each member stays in the cache, takes only its
    own branches and steps, and memory does not grow with the batch. JAX cannot transpose a
    sequential map, so the derivative rule maps the Jacobian instead.
    """
    if jax.default_backend() != "cpu":
        return partial(function, methods[-1])
    lazily = lazily and _spare_device() is not None

    def robustly(x: Any, like: Any) -> tuple[Any, Any]:
        if lazily:
            return jax.pure_callback(partial(_later, function, methods[1:], declined), like, x)
        return as_one_kernel(partial(function, methods[-1]), x)

    def member(x: Any) -> tuple[Any, Any]:
        result = as_one_kernel(partial(function, methods[0]), x)
        if len(methods) == 1:
            return result
        return jax.lax.cond(declined(result[1]), partial(robustly, x, result), lambda: result)

    @eqx.filter_custom_jvp
    def wrapped(x: Any) -> tuple[Any, Any]:
        return jax.custom_batching.sequential_vmap(member)(x)

    @wrapped.def_jvp
    def _(primals: Any, tangents: Any) -> tuple[Any, Any]:
        tree: Any = jax.tree.structure(primals[0])
        given = tree.flatten_up_to(tangents[0])
        changes = [change for change in given if change is not None]
        extended = _WithJacobian(function, tuple(change is not None for change in given))
        (value, slopes), status = one_at_a_time(extended, methods, declined, lazily)(primals[0])

        def contract(_: Any, row: list[Any]) -> Any:
            pairs = zip((a for a in row if a is not None), changes, strict=True)
            return sum(jnp.tensordot(a, b, b.ndim) for a, b in pairs)

        return (value, status), (
            jax.tree.map(contract, value, slopes),
            jax.tree.map(lambda _: None, status),
        )

    return wrapped
