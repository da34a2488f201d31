"""The Perron root of a large non-negative matrix that is known only by its action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_BASIS, _RESTARTS = 40, 12
_FLOOR = 1e-100

Action = Callable[[Array], tuple[Array, Array]]
"""x → (l, y) with M·x = exp(l)·y. A failure gives NaN."""


class Dominant(NamedTuple):
    log_root: Array
    vector: Array
    converged: Array


def _positive(x: Array) -> Array:
    return jnp.maximum(jnp.abs(x) / jnp.max(jnp.abs(x)), _FLOOR)


def _arnoldi(act: Action, guess: Array, v: Array, tolerance: Array) -> Dominant:
    """Arnoldi on the matrix rescaled by `v`, so that small components count as much as large."""
    n, length = len(v), jnp.linalg.norm(guess / v)
    size = min(_BASIS, n)

    def extend(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        j, basis, hessenberg, log_bound, *_ = carry
        log_scale, y = act(v * basis[j])
        y = y / v
        # The first vector is constant where v is the guess, which gives Collatz and Wielandt's
        # bound max (Mv)/v.
        log_bound = jnp.where(j == 0, log_scale + jnp.log(jnp.max(y) * length), log_bound)
        y *= jnp.exp(log_scale - log_bound)
        column = jnp.zeros(size + 1)
        for _ in range(2):
            overlap = basis @ y
            y, column = y - overlap @ basis, column + overlap
        rest = jnp.linalg.norm(y)
        hessenberg = hessenberg.at[:, j].set(column[:size])
        values, vectors = jnp.linalg.eig(jnp.nan_to_num(hessenberg))
        best = jnp.argmax(values.real)
        root, weights = values[best].real, vectors[:, best]
        residual = rest * jnp.abs(weights[j]) / root
        hessenberg = hessenberg.at[j + 1, j].set(rest, mode="drop")
        return j + 1, basis.at[j + 1].set(y / rest), hessenberg, log_bound, root, weights, residual

    basis = jnp.zeros((size + 1, n)).at[0].set(guess / v / length)
    zero = jnp.zeros(())
    start = (0, basis, jnp.zeros((size, size)), zero, zero, jnp.zeros(size, complex), zero + 1e9)
    _, basis, _, log_bound, root, weights, residual = lax.while_loop(
        lambda c: (c[0] < size) & (c[-1] > tolerance / 10), extend, start
    )
    ritz = jnp.abs(weights @ jnp.nan_to_num(basis[:size]))
    converged = (residual <= tolerance) & (jnp.abs(jnp.log(root)) <= tolerance)
    return Dominant(log_bound + jnp.log(root), _positive(v * ritz), converged)


def dominant(
    act: Action, start: Array, tolerance: Array, sizes: Callable[[Array], Array] = jnp.abs
) -> Dominant:
    """Restart Arnoldi until its estimate meets an upper bound on the root.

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
