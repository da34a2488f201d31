"""Derivative rules: for a value that a search has found, and for one with no second derivative."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array


@eqx.filter_custom_jvp
def found(inputs: Any, value: Any, *, function: Callable[[Any], Any]) -> Any:
    """`value`, which equals `function(inputs)`. The function runs only to be differentiated."""
    return value


@found.def_jvp
def _found_jvp(primals: Any, tangents: Any, *, function: Callable[[Any], Any]) -> tuple[Any, Any]:
    inputs, value = primals
    _, change = eqx.filter_jvp(function, (inputs,), (tangents[0],))
    return found(inputs, value, function=function), change


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def first_order_only(x: Array, refused: Array, complain: Callable[[], None]) -> Array:
    """`x`. If `refused`, a second derivative through it is NaN, and calls `complain`."""
    return x


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _one(x: Array, refused: Array, complain: Callable[[], None]) -> Array:
    return jnp.ones_like(x)


@first_order_only.defjvp
def _first_order_jvp(
    complain: Callable[[], None], primals: Any, tangents: Any
) -> tuple[Array, Array]:
    return first_order_only(*primals, complain), tangents[0] * _one(*primals, complain)


@_one.defjvp
def _one_jvp(complain: Callable[[], None], primals: Any, tangents: Any) -> tuple[Array, Array]:
    def warn(refused: Any) -> None:
        if refused:
            complain()

    jax.debug.callback(warn, eqxi.unvmap_any(primals[1]))
    return jnp.ones_like(primals[0]), tangents[0] * jnp.where(primals[1], jnp.nan, 0.0)
