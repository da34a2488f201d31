"""One algorithm for NumPy and for JAX. The inputs decide which of them does the work.

Known values are worked on with NumPy and Python's loops, so nothing has to be compiled. Under `jit`
or `vmap` the values are tracers, and the same code runs with `jax.numpy` and `lax` loops. A
function picks its library with `xp = namespace(inputs)`, and takes its control flow from here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Array: TypeAlias = Any
"""A NumPy array, a JAX array or a tracer."""

Tree = TypeVar("Tree")
STATIC = {"static": True}


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Module:
    """A subclass is a frozen dataclass and a pytree. `field(metadata=STATIC)` is a static field.

    It stands in for `equinox.Module`, whose checks cost more than the NumPy work between them.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False, repr=False)(cls))


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if any leaf is a tracer, and else NumPy."""
    kinds = set(map(type, jax.tree_util.tree_leaves(trees)))
    return jnp if any(issubclass(kind, jax.core.Tracer) for kind in kinds) else np


def known(x: Any) -> np.ndarray | None:
    """The value of `x`, if it has one yet. Under `grad` it does; under `jit` or `vmap` not."""
    value = x.to_concrete_value() if is_traced(x) else x
    return None if value is None else np.asarray(value)


def all_known(tree: Any) -> bool:
    return all(x.to_concrete_value() is not None for x in jax.tree.leaves(tree) if is_traced(x))


def is_key(x: Any) -> bool:
    return not isinstance(getattr(x, "dtype", np.dtype(float)), np.dtype)


def to_numpy(tree: Tree) -> Tree:
    """`tree` with NumPy arrays in place of JAX's. Tracers and random keys stay as they are."""

    def is_plain(x: Any) -> bool:
        return isinstance(x, jax.Array | float) and not is_traced(x) and not is_key(x)

    return jax.tree.map(lambda x: np.asarray(x) if is_plain(x) else x, tree)


def frozen(tree: Tree) -> Tree:
    """`tree` without derivatives. Under `grad` alone that leaves plain values, fit for NumPy."""
    if namespace(tree) is np:
        return tree
    if all_known(tree):
        return to_numpy(jax.tree.map(lambda x: known(x) if is_traced(x) else x, tree))
    return jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, tree)


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`where` for whole pytrees, on one condition."""
    if not is_traced(condition):
        return if_true if condition else if_false
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def when(needed: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` if it is `needed`. A batch skips it only if none of its members needs it."""
    if not is_traced(needed):
        return compute() if needed else otherwise
    return lax.cond(
        eqxi.unvmap_any(needed), lambda: select(needed, compute(), otherwise), lambda: otherwise
    )


def while_loop(
    xp: ModuleType, going: Callable[[Tree], Array], body: Callable[[Tree], Tree], state: Tree
) -> Tree:
    """As `lax.while_loop`, which has no reverse derivative."""
    if xp is jnp:
        return lax.while_loop(going, body, state)
    while going(state):
        state = body(state)
    return state


def scan_blocks(
    xp: ModuleType,
    body: Callable[[Tree, Array], tuple[Tree, Any]],
    carry: Tree,
    count: Array,
    most: int,
) -> tuple[Tree, Any]:
    """`carry, output = body(carry, index)` for each index below `count`, with outputs stacked.

    It is differentiable in every mode, although `count` may be traced. The loop then has `most`
    trips, of which the spare ones are skipped. They give zeros. In a batch a member may be given
    blocks beyond its own count, so those must leave the carry as it is.
    """
    if xp is np:
        outputs = []
        for index in range(max(int(count), 1)):
            carry, output = body(carry, index)
            outputs.append(output)
        return carry, jax.tree.map(lambda *rows: np.stack(rows), *outputs)

    traced_body = jax.jit(body)
    shapes = traced_body.eval_shape(carry, jnp.zeros((), int))[1]

    def skip(carry: Tree, index: Array) -> tuple[Tree, Any]:
        return carry, jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)

    @jax.checkpoint  # a reverse pass recomputes each block, so that it holds only one at a time
    def trip(carry: Tree, index: Array) -> tuple[Tree, Any]:
        return lax.cond(eqxi.unvmap_any(index < count), traced_body, skip, carry, index)

    return lax.scan(trip, carry, jnp.arange(most))


def prefix_scan(combine: Callable[[Tree, Tree], Tree], rows: Tree) -> Tree:
    """Row k becomes the combination of rows 0 to k, by an associative `combine(later, earlier)`.

    The first row must be the identity, and 2ʲ others must follow. Each of j rounds combines all the
    rows with those twice as far back as before. Unlike `lax.associative_scan`, it is one loop body
    to compile.
    """
    xp, index = namespace(rows), np.arange(len(jax.tree.leaves(rows)[0]))

    def double(round_: Array, rows: Tree) -> Tree:
        earlier = xp.maximum(index - 2**round_, 0)
        return combine(rows, jax.tree.map(lambda x: x[earlier], rows))

    rounds = (len(index) - 2).bit_length()
    if xp is jnp:
        return lax.fori_loop(0, rounds, double, rows)
    for round_ in range(rounds):
        rows = double(round_, rows)
    return rows


def padded(rows: Array, length: int) -> Array:
    """`rows`, followed by rows of zeros up to `length`."""
    if len(rows) == length:
        return rows
    xp = namespace(rows)
    return xp.concatenate([rows, xp.zeros((length - len(rows), *rows.shape[1:]), rows.dtype)])


def rows_from(values: Array, first: Array, count: int) -> Array:
    """`values[first : first + count]`."""
    if is_traced(first):
        return lax.dynamic_slice_in_dim(values, first, count)
    return values[first : first + count]


def scatter(buffer: Array, index: Array, values: Array) -> Array:
    """A copy of `buffer` with `values` at `index`. An index past the end writes nothing."""
    if namespace(buffer, index, values) is jnp:
        return jnp.asarray(buffer).at[index].set(values, mode="drop")
    inside, buffer = index < len(buffer), buffer.copy()
    buffer[index[inside]] = values[inside]
    return buffer


def scatter_add(buffer: Array, index: Array, values: Array) -> Array:
    if namespace(buffer, index, values) is jnp:
        return jnp.asarray(buffer).at[index].add(values)
    buffer = buffer.copy()
    np.add.at(buffer, index, values)
    return buffer


def pick(values: Array, index: Array) -> Array:
    """`values[index]` inside compiled code, for an index that is known not to be negative."""
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def put(values: Array, index: Array, value: Array) -> Array:
    """`values` with `values[index]` replaced, for such an index."""
    return lax.dynamic_update_index_in_dim(
        values, value.astype(values.dtype), index, 0, allow_negative_indices=False
    )


def running_max(values: Array) -> Array:
    return lax.cummax(values) if is_traced(values) else np.maximum.accumulate(values)


def linear_solve(matrix: Array, load: Array) -> Array:
    """`linalg.solve`. A singular matrix gives NaN with NumPy too."""
    try:
        return namespace(matrix, load).linalg.solve(matrix, load)
    except np.linalg.LinAlgError:
        return np.full(load.shape, np.nan)
