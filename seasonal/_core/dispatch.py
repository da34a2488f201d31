"""Call a compiled computation: try the quick method first, and turn a failure into an error."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from seasonal.solvers.solve import Method

from .compiling import Compiled, at_top_level
from .faults import OK, Fault, Status, fault_of, index_of, may_recover
from .messages import catalogue, error_for
from .names import is_traced
from .structure import Structure

Kernel = Callable[..., tuple[Any, Status]]

_FINEST = 2**18  # steps, beyond which a run that is too coarse is not tried again


def _spoil(result: Any, factor: Any) -> Any:
    """Multiply, where selecting would do, so that derivatives are spoiled too."""
    inexact = functools.partial(jnp.issubdtype, arg2=jnp.inexact)
    return jax.tree.map(lambda x: x * factor if inexact(x.dtype) else x & (factor == 1), result)


def kernel(function: Kernel) -> Kernel:
    """Compile `function(structure, method, options, *arrays)`. A failed result becomes NaN."""

    @functools.wraps(function)
    def compiled(*args: Any) -> tuple[Any, Status]:
        result, status = function(*args)
        return _spoil(result, jnp.where(status == 0, 1.0, jnp.nan)), status

    return Compiled(compiled, static=3)


def known(x: Any) -> np.ndarray | None:
    """The value of `x`, if it has one yet. Under `grad` it does; under `jit` or `vmap` not."""
    value = x.to_concrete_value() if is_traced(x) else x
    return None if value is None else np.asarray(value)


def all_known(tree: Any) -> bool:
    return all(known(x) is not None for x in jax.tree.leaves(tree) if is_traced(x))


def dispatch(
    compiled: Kernel,
    structure: Structure,
    options: Any,
    *arrays: Any,
    throw: bool,
    method: Method = Method(),  # noqa: B008
    persist: bool = True,
) -> Any:
    """Run a kernel. The robust methods are compiled only if needed, or if that cannot be known.

    With `persist` false they are not tried at all, for a result that is not worth compiling them.
    """

    def attempt(method: Method) -> tuple[Any, Status, int | None]:
        result, flags = compiled(structure, method, options, *arrays)
        status = known(flags)
        return result, flags, None if status is None else int(status)

    status = None
    if all_known(arrays):
        result, flags, status = attempt(method)
    if status is None:
        method = method._replace(thorough=True, blind=True, callbacks=throw)
        result, flags, status = attempt(method)
    while persist and status is not None and may_recover(status) and (robust := method.fallback()):
        method = robust
        result, flags, status = attempt(method)
    if status is not None and fault_of(status) == Fault.TOO_LONG:
        result, flags, status = attempt(method._replace(capacity=16 * method.capacity))
    while status is not None and fault_of(status) == Fault.TOO_COARSE and method.capacity < _FINEST:
        method = method._replace(capacity=4 * method.capacity)
        result, flags, status = attempt(method)
    return checked(structure, result, flags) if throw else result


def checked(structure: Structure, result: Any, flags: Status) -> Any:
    """`result`, or the error that `flags` stand for: at once if they are known, and else later."""
    if (status := known(flags)) is not None:
        if status != OK:
            raise error_for(structure, int(status), not at_top_level())
        return result
    messages, starts, lasts = catalogue(structure)
    fault = fault_of(flags)
    choice = jnp.array(starts)[fault] + jnp.minimum(index_of(flags), jnp.array(lasts)[fault])
    return _spoil(result, eqx.branched_error_if(jnp.ones(()), flags != OK, choice, messages))
