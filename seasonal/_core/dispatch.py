"""Run an analysis: the one place that tries again, and the one that turns a status into an error.

An analysis is a function `(structure, method, options, *arrays) → (result, status)`.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from seasonal.solvers.arrays import Array, all_known, frozen, is_traced, namespace
from seasonal.solvers.compiling import compiled
from seasonal.solvers.problem import Method

from .faults import Fault, Status
from .messages import catalogue, error_for
from .structure import Structure

Analysis = Callable[..., tuple[Any, Status]]

_MOST_MESH = 2**16  # steps
_MOST_COHORTS = 512


def spoiled(result: Any, ok: Array) -> Any:
    """`result`, or after a failure NaN and false. Multiplying spoils its derivatives too."""
    if not is_traced(ok) and ok:
        return result
    factor = namespace(ok).where(ok, 1.0, np.nan)

    def spoil(x: Array) -> Array:
        dtype = jnp.result_type(x)
        if dtype == np.bool_:
            return x & ok
        return x * factor if jnp.issubdtype(dtype, jnp.inexact) else x

    return jax.tree.map(spoil, result)


def kernel(analysis: Analysis) -> Analysis:
    """An analysis as one compiled program, for one that is called very many times."""

    @functools.wraps(analysis)
    def whole(*arguments: Any) -> tuple[Any, Status]:
        result, status = analysis(*arguments)
        return spoiled(result, status.ok), status

    return compiled(whole)


@compiled
def _as_one_program(analysis: Analysis, *arguments: Any) -> tuple[Any, Status]:
    return analysis(*arguments)


def _with_more_cohorts(method: Method) -> Method:
    cohorts = min(4 * method.cohorts, _MOST_COHORTS)
    return replace(method, cohorts=cohorts, capacity=2 * method.capacity)


def next_method(method: Method, fault: Fault) -> Method | None:
    """What to try after this fault, if anything: more steps or cohorts, or the stiff solver."""
    if fault == Fault.TOO_LONG and method.mesh < _MOST_MESH:
        return replace(method, capacity=16 * method.capacity, mesh=16 * method.mesh)
    if fault == Fault.TOO_COARSE and method.cohorts < _MOST_COHORTS:
        return _with_more_cohorts(method)
    if fault >= Fault.STALLED and not method.is_last_resort:
        return method.with_fallback()
    return None


def _until_final(
    analysis: Analysis, structure: Structure, method: Method, options: Any, arrays: Any
) -> tuple[Any, Status, Method]:
    """The last try, and its method."""
    while True:
        with np.errstate(all="ignore"):
            result, status = analysis(structure, method, options, *arrays)
        if not all_known(status):
            return result, status, method
        status = frozen(status)
        if (following := next_method(method, Fault(int(status.fault)))) is None:
            return result, status, method
        method = following


def attempt(
    analysis: Analysis, structure: Structure, method: Method, options: Any, *arrays: Any
) -> tuple[Any, Status]:
    """The result and its status, after any further tries that could help.

    Under `jit` or `vmap` a status is not known in time for that. The program then holds the stiff
    solver and more cohorts from the start, and a solve that outgrows its room is a failure.
    """
    if all_known(arrays):
        if structure.fixed_delays and namespace(arrays) is jnp:
            # More cohorts are often needed, and a derivative takes far longer to compile.
            _, _, method = _until_final(analysis, structure, method, options, frozen(arrays))
        result, status, method = _until_final(analysis, structure, method, options, arrays)
        if all_known(status):  # it is not for a `grad` of known values inside a `jit`
            return result, status
    if structure.fixed_delays:
        method = _with_more_cohorts(method)
    return _as_one_program(analysis, structure, method.with_fallback(), options, *arrays)


def dispatch(
    analysis: Analysis,
    structure: Structure,
    options: Any,
    *arrays: Any,
    throw: bool,
    method: Method = Method(),  # noqa: B008
) -> Any:
    """The result, as JAX arrays. A failure is an error, or without `throw` NaN."""
    result, status = attempt(analysis, structure, method, options, *arrays)
    return checked(structure, result, status, throw, transformed=namespace(arrays) is jnp)


def checked(
    structure: Structure, result: Any, status: Status, throw: bool, transformed: bool = False
) -> Any:
    """`result`, or the error that `status` stands for: at once if it is known, and else later."""
    ok = status.ok
    if throw and is_traced(ok):
        messages, starts, lasts = catalogue(structure)
        subject = jnp.minimum(status.subject, jnp.array(lasts)[status.fault])
        choice = jnp.array(starts)[status.fault] + subject
        ok = eqx.branched_error_if(ok, ~ok, choice, messages)
    elif throw and not ok:
        raise error_for(structure, status, transformed)
    result = spoiled(result, ok)
    with jax.core.eval_context():
        return jax.tree.map(lambda x: x if is_traced(x) else jax.device_put(x), result)
