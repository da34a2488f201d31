"""The Perron root of a non-negative matrix that is known only by its action on vectors."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

_BASIS, _RESTARTS = 40, 12
_FLOOR = 1e-100

Action = Callable[[Array], tuple[Array, Array]]
"""x → (l, y) with M·x = exp(l)·y. A failure gives NaN."""


class Dominant(NamedTuple):
    log_root: Array
    vector: Array
    converged: Array


class _Arnoldi(NamedTuple):
    columns: Array  # how many there are so far
    basis: Float[Array, "basis+1 n"]
    hessenberg: Float[Array, "basis basis"]  # of M / exp(log_bound)
    log_bound: Array
    root: Array  # the largest Ritz value, its vector in the basis, and its relative residual
    weights: Array
    residual: Array


def _positive(x: Array) -> Array:
    return jnp.maximum(jnp.abs(x) / jnp.max(jnp.abs(x)), _FLOOR)


def _arnoldi(act: Action, guess: Array, scale: Array, tolerance: Array) -> Dominant:
    """On the matrix in units of `scale`, so that small components count as much as large ones."""
    size, length = min(_BASIS, len(scale)), jnp.linalg.norm(guess / scale)

    def extend(s: _Arnoldi) -> _Arnoldi:
        j = s.columns
        log_scale, y = act(scale * s.basis[j])
        y = y / scale
        # The first vector gives Collatz and Wielandt's bound: ρ ≤ maxᵢ (Mv)ᵢ / vᵢ for any v > 0.
        log_bound = jnp.where(j == 0, log_scale + jnp.log(jnp.max(y) * length), s.log_bound)
        y *= jnp.exp(log_scale - log_bound)
        column = jnp.zeros(size + 1)
        for _ in range(2):  # Gram–Schmidt, twice for accuracy
            overlap = s.basis @ y
            y, column = y - overlap @ s.basis, column + overlap
        rest = jnp.linalg.norm(y)
        hessenberg = s.hessenberg.at[:, j].set(column[:size])
        values, vectors = jnp.linalg.eig(jnp.nan_to_num(hessenberg))
        best = jnp.argmax(values.real)
        root, weights = values[best].real, vectors[:, best]
        return _Arnoldi(
            j + 1,
            s.basis.at[j + 1].set(y / rest),
            hessenberg.at[j + 1, j].set(rest, mode="drop"),
            log_bound,
            root,
            weights,
            rest * jnp.abs(weights[j]) / root,
        )

    basis, zero = jnp.zeros((size + 1, len(scale))).at[0].set(guess / scale / length), jnp.zeros(())
    weights = jnp.zeros(size, complex)
    start = _Arnoldi(
        jnp.zeros((), int), basis, jnp.zeros((size, size)), zero, zero, weights, zero + 1e9
    )
    end = lax.while_loop(
        lambda s: (s.columns < size) & (s.residual > tolerance / 10), extend, start
    )
    ritz = jnp.abs(end.weights @ jnp.nan_to_num(end.basis[:size]))
    converged = (end.residual <= tolerance) & (jnp.abs(jnp.log(end.root)) <= tolerance)
    return Dominant(end.log_bound + jnp.log(end.root), _positive(scale * ritz), converged)


def dominant(
    act: Action, start: Array, tolerance: Array, sizes: Callable[[Array], Array] = jnp.abs
) -> Dominant:
    """Restart Arnoldi's method until its estimate meets an upper bound on the root.

    `sizes` of a vector are what `act` is accurate against: at least the entries themselves.
    """

    def restart(carry: tuple[Array, Dominant]) -> tuple[Array, Dominant]:
        count, best = carry
        guess = _positive(act(best.vector)[1])
        return count + 1, _arnoldi(act, guess, sizes(guess), tolerance)

    def unfinished(carry: tuple[Array, Dominant]) -> Array:
        count, best = carry
        return (count < _RESTARTS) & ~best.converged & jnp.isfinite(best.log_root)

    first = Dominant(jnp.zeros(()), _positive(start), jnp.array(False))
    return lax.while_loop(unfinished, restart, (jnp.zeros((), int), first))[1]
