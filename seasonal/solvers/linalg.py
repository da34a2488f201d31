"""Batches of linear solves, and spectral radii with derivatives that survive repeated roots."""

from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from .arrays import Array, frozen, is_traced, linear_solve, namespace

_SQUARINGS = 52
_MOST_ELIMINATED = 48  # unknowns; a larger system is split in two


def _eliminate(matrices: Array, loads: Array) -> Array:
    """Gauss–Jordan elimination without pivoting, with the batch as the last axis in memory."""
    n = matrices.shape[-1]
    if n > _MOST_ELIMINATED:  # by the Schur complement, so that most of the work is matrix products
        k = n // 2
        upper = _eliminate(
            matrices[:, :k, :k], jnp.concatenate([matrices[:, :k, k:], loads[:, :k]], 2)
        )
        rest = jnp.concatenate([matrices[:, k:, k:], loads[:, k:]], 2) - matrices[:, k:, :k] @ upper
        lower = _eliminate(rest[..., : n - k], rest[..., n - k :])
        return jnp.concatenate([upper[..., n - k :] - upper[..., : n - k] @ lower, lower], axis=1)

    def clear_column(k: Array, system: Array) -> Array:
        row, is_pivot = system[k] / system[k, k][None], (jnp.arange(n) == k)[:, None, None]
        return jnp.where(is_pivot, row[None], system - system[:, k][:, None] * row[None])

    system = jnp.moveaxis(jnp.concatenate([matrices, loads], axis=2), 0, -1)
    return jnp.moveaxis(lax.fori_loop(0, n, clear_column, system)[:, n:], -1, 0)


def solve_batch(
    matrices: Float[Array, "batch n n"], loads: Float[Array, "batch n columns"]
) -> Float[Array, "batch n columns"]:
    """For matrices such as I − hJ, whose diagonals make safe pivots.

    Traced code does not call `jnp.linalg.solve` for this. In jaxlib 0.10 on a CPU, two large
    batches of that at once can each wait for ever for the other's threads.
    """
    if namespace(matrices, loads) is np:
        return linear_solve(matrices, loads)
    return lax.custom_linear_solve(
        lambda x: matrices @ x,
        jnp.asarray(loads),
        lambda _, b: _eliminate(matrices, b),
        lambda _, b: _eliminate(matrices.transpose(0, 2, 1), b),
    )


def class_norms(
    matrices: Float[Array, "*batch n n"], classes: Float[Array, "n n"]
) -> Float[Array, "*batch n"]:
    """For each row, the sum of the absolute entries in all the rows of its class.

    `classes[i, j]` is 1 if i and j are in the same class, and else 0.
    """
    return abs(matrices).sum(-1) @ classes


class Radius(NamedTuple):
    log: Float[Array, " n"]  # of the spectral radius of each row's class; −inf if that is 0
    limit: Float[Array, "n n"]  # a high power, scaled: right × left Perron vector in each class


class _Squaring(NamedTuple):
    log: Array
    power: Array
    weight: Array
    settled: Array


def log_radius(matrix: Float[Array, "n n"], classes: Array = None) -> Radius:
    """By Gelfand's formula, for a matrix that is block diagonal in the `classes`.

        log ρ(A) = lim log ‖A^m‖ / m = log ‖A‖ + Σₖ 2⁻ᵏ log ‖Pₖ₋₁²‖,

    where Pₖ is A^(2ᵏ) scaled to norm 1. Unlike an eigendecomposition, this copes with reducible
    matrices, suits a batch on a GPU, and can be differentiated to any order.
    """
    xp = namespace(matrix, classes)
    classes = np.ones(matrix.shape) if classes is None else classes

    def normalised(a: Array) -> tuple[Array, Array]:
        norms = class_norms(a, classes)
        divisors = xp.where(norms == 0, 1.0, norms)
        return a / divisors[:, None], xp.where(norms == 0, -xp.inf, xp.log(divisors))

    def square(state: _Squaring) -> _Squaring:
        power, log_norm = normalised(state.power @ state.power)
        # Once the power holds still, all later terms are the same, and they add up to one more.
        settled = ~xp.any(abs(power - state.power) > 1e-14 * abs(state.power))
        log = state.log + xp.where(settled, 2.0, 1.0) * state.weight * log_norm
        return _Squaring(log, power, state.weight / 2, settled)

    def maybe_square(_: int, state: _Squaring) -> _Squaring:
        def squared() -> _Squaring:
            return jax.tree.map(lambda a, b: jnp.where(state.settled, a, b), state, square(state))

        return lax.cond(eqxi.unvmap_any(~state.settled), squared, lambda: state)

    power, log_norm = normalised(matrix)
    state = _Squaring(log_norm, power, np.float64(0.5), np.False_)
    if xp is jnp:
        state = lax.fori_loop(0, _SQUARINGS, maybe_square, state)
    while xp is np and not state.settled and state.weight > 0.5**_SQUARINGS:
        state = square(state)
    return Radius(state.log, state.power)


def perron(matrix: Float[Array, "n n"]) -> tuple[Array, Array, Array]:
    """The spectral radius of a non-negative matrix, and its right and left vectors.

    A next-generation matrix is often cyclic, as host → vector → host is, and its powers then never
    hold still. Adding a multiple of the identity mends that, and moves the root by just as much.
    """
    xp, fixed = namespace(matrix), frozen(matrix)
    estimate = namespace(fixed).exp(log_radius(fixed).log[0])
    nilpotent = estimate == 0
    shift = xp.where(nilpotent, 1.0, estimate)
    log, limit = log_radius(xp.where(nilpotent, 0.0, matrix) + shift * np.eye(len(matrix)))
    return xp.where(nilpotent, 0.0, xp.exp(log[0]) - shift), limit.sum(1), limit.sum(0)


def reachable(edges: Bool[Array, "n n"]) -> Bool[Array, "n n"]:
    """The reflexive, transitive closure of an adjacency matrix."""
    xp = namespace(edges)
    reach = (edges | np.eye(len(edges), dtype=bool)).astype(np.float32)
    for _ in range((len(edges) - 1).bit_length()):
        reach = xp.minimum(reach @ reach, 1)
    return reach > 0


def eigenvalues(matrix: Float[Array, "n n"]) -> Array:
    """They have first derivatives, and second ones where they are distinct."""
    if not is_traced(matrix):
        return np.linalg.eigvals(np.nan_to_num(matrix)).astype(complex)
    matrix = jnp.where(jnp.isfinite(matrix), matrix, 0.0)
    return lax.linalg.eig(matrix, compute_left_eigenvectors=False, enable_eigvec_derivs=True)[0]
