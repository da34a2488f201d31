"""Call a compiled computation: try the quick method first, and turn a failure into an error."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ._faults import Fault, Status, catalogue, error_for
from ._names import is_traced
from ._structure import Structure
from .solvers.solve import Method

Kernel = Callable[..., tuple[Any, Status]]


def _spoil(result: Any, factor: Any) -> Any:
    """Multiply, where selecting would do, so that derivatives are spoiled too."""
    inexact = functools.partial(jnp.issubdtype, arg2=jnp.inexact)
    return jax.tree.map(lambda x: x * factor if inexact(x.dtype) else x & (factor == 1), result)


def kernel(function: Kernel) -> Kernel:
    """Compile `function(structure, method, options, *arrays)`. A failed result becomes NaN."""

    @functools.wraps(function)
    def compiled(*args: Any) -> tuple[Any, Status]:
        result, status = function(*args)
        status = jax.lax.stop_gradient(status)
        return _spoil(result, jnp.where(status[0] == 0, 1.0, jnp.nan)), status

    return jax.jit(compiled, static_argnums=(0, 1, 2))


def known(x: Any) -> np.ndarray | None:
    """The value of `x`, if it has one yet. Under `grad` it does; under `jit` or `vmap` not."""
    value = x.to_concrete_value() if is_traced(x) else x
    return None if value is None else np.asarray(value)


def dispatch(
    compiled: Kernel,
    structure: Structure,
    options: Any,
    *arrays: Any,
    throw: bool,
    method: Method = Method(),  # noqa: B008
    on_success: Callable[[np.ndarray], None] | None = None,
) -> Any:
    """Run a kernel. The robust methods are compiled only if needed, or if that cannot be known."""
    status = None
    if all(known(x) is not None for x in jax.tree.leaves(arrays) if is_traced(x)):
        result, flags = compiled(structure, method, options, *arrays)
        status = known(flags)
    if status is None or (status[0] >= Fault.STALLED and method.solver is None):
        method = method._replace(thorough=True)
        result, flags = compiled(structure, method, options, *arrays)
        status = known(flags)
    if status is not None and status[0] == Fault.TOO_LONG:
        method = method._replace(capacity=16 * method.capacity)
        result, flags = compiled(structure, method, options, *arrays)
        status = known(flags)
    if on_success is not None and status is not None and status[0] == 0:
        on_success(status)
    if not throw:
        return result
    if status is None:
        messages, starts = catalogue(structure)
        failed, (fault, index) = flags[0] != 0, flags[:2].astype(int)
        choice = jnp.where(failed, jnp.array(starts)[fault] + index, 0)
        return _spoil(result, eqx.branched_error_if(jnp.ones(()), failed, choice, messages))
    if status[0] != 0:
        raise error_for(structure, status)
    return result
