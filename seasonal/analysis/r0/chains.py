"""R0 with fixed delays, as the limit of those for ever longer chains of stages.

It serves only where cohorts cannot, because the time of leaving is not known on entry: the pace
reads the state, or people move between elements whose paces differ.

The error of k stages is close to a series in 1/k, so a polynomial in 1/k through a few chains gives
the limit. Leaving out the longest chain, or the shortest, says how far that can be trusted.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from seasonal._core.binding import Inputs, bind
from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.refusals import unscheduled
from seasonal._core.structure import Structure
from seasonal.errors import SeasonalWarning
from seasonal.solvers.arrays import Array, frozen, is_traced, namespace, select
from seasonal.solvers.implicit import perturbed, split_leaves
from seasonal.solvers.problem import Method

Staged = Callable[[Structure, Inputs], tuple[Array, Status]]
"""A positive number, or 0, for a structure whose fixed delays are chains."""

_CHAINS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_LONGEST_TRACED = 64  # under `jit` or `vmap`, where every chain must be compiled
_POINTS = 5  # chains in one polynomial
_SAFETY = 3  # times the estimated error
_TOLERANCE = 1e-4 / _SAFETY
_USELESS = 0.02  # short of this, a result that misses the tolerance comes with a warning


def needs_chains(structure: Structure, inputs: Inputs) -> bool:
    if not structure.fixed_delays:
        return False
    system, _ = bind(structure, frozen(inputs), Method(), breaks=False)
    return bool(unscheduled(structure, system.features.state_dependent))


def _weights(chains: Sequence[int]) -> np.ndarray:
    """Lagrange's, for the value at 1/k = 0."""
    return np.array([np.prod([k / (k - j) for j in chains if j != k]) for k in chains])


def _limit(chains: Sequence[int], rows: Array, scales: Array) -> tuple[Array, Array]:
    """From a row for each of `_POINTS` + 1 chains: the limit, and its estimated relative error."""
    xp, zero = namespace(rows, scales), (rows[:, 0] == -np.inf).all()
    values = xp.where(zero, 0.0, rows)
    best = _weights(chains[1:]) @ values[1:]
    earlier, lower = _weights(chains[:-1]) @ values[:-1], _weights(chains[2:]) @ values[2:]
    sizes = xp.maximum(abs(best) * (np.arange(len(best)) > 0), scales)
    errors = xp.maximum(abs(best - earlier), abs(best - lower)) / sizes
    return xp.where(zero, rows[0], best), frozen(errors).max()


def _converged(row: Callable[[int], tuple[Array, Status]], scales: Array) -> tuple[Array, Status]:
    """The limit of `row(chain)`, which is a logarithm and then any of its derivatives.

    An error counts against the entry's size or its `scales`, whichever is larger. The result is
    that of the first chains whose error is well within the tolerance.
    """
    rows: list[Array] = []
    statuses: list[Status] = []
    best, error = None, np.float64(np.inf)
    done: Array = np.False_
    for count, chain in enumerate(_CHAINS, 1):
        values, status = row(chain)
        rows, statuses = [*rows, values], [*statuses, status.only(~done)]
        if not is_traced(status.fault) and not status.ok:
            return values, status
        if count > _POINTS:
            last = namespace(rows).stack(rows[-_POINTS - 1 :])
            estimate = _limit(_CHAINS[count - _POINTS - 1 : count], last, scales)
            best, error = estimate if best is None else select(done, (best, error), estimate)
            done = error <= _TOLERANCE / 3
        if chain == _LONGEST_TRACED if is_traced(done) else done:
            break
    if not is_traced(error) and _TOLERANCE < error < _USELESS:
        what = "or its gradient " if len(scales) > 1 else ""
        message = (
            f"With its fixed delay, this reproduction number {what}may be off by "
            f"{_SAFETY * error:.2%}. That happens when only a few delays fit into a season."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
        return best, first(*statuses)
    return best, first(*statuses, flag(~(error <= _TOLERANCE), Fault.TOO_COARSE))


def extrapolated(staged: Staged, structure: Structure, inputs: Inputs) -> tuple[Array, Status]:
    """The limit of `staged`, with its error and that of its gradient estimated."""

    @eqx.filter_custom_jvp
    def limit(inputs: Inputs) -> tuple[Array, Status]:
        def row(chain: int) -> tuple[Array, Status]:
            value, status = staged(replace(structure, chain=chain), inputs)
            return namespace(value).log(value)[None], status

        (log,), status = _converged(row, np.ones(1))
        return namespace(log).exp(log), status

    @limit.def_jvp
    def _(primals: Any, tangents: Any) -> Any:
        chosen, changes = perturbed(primals[0], tangents[0])
        leaves, rebuild = split_leaves(primals[0], chosen)

        def row(chain: int) -> tuple[Array, Status]:
            (value, status), gradient = jax.value_and_grad(
                lambda own: staged(replace(structure, chain=chain), rebuild(own)), has_aux=True
            )(leaves)
            relative = _flat(gradient) / jnp.where(value == 0, 1.0, value)
            return jnp.append(jnp.log(value), relative), frozen(status)

        # A derivative may be 0, so it is judged against an elasticity of a tenth if that is more.
        sizes = jnp.abs(_flat(frozen(leaves)))
        logs, status = _converged(row, jnp.append(1.0, 0.1 / jnp.where(sizes > 0, sizes, 1.0)))
        value = jnp.exp(logs[0])
        return (value, status), (
            value * logs[1:] @ _flat(changes),
            jax.tree.map(lambda _: None, status),
        )

    with np.errstate(all="ignore"):
        value, status = limit(inputs)
    return value, frozen(status)


def _flat(leaves: list[Array]) -> Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])
