"""The Perron root of a non-negative matrix that is known only by its action on vectors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .arrays import Array, namespace, while_loop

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
    return namespace(x).maximum(abs(x) / abs(x).max(), _FLOOR)


def _signed(x: Array) -> Array:
    return x.real / abs(x).max()


def _arnoldi(act: Action, guess: Array, scale: Array, tolerance: Array, signed: bool) -> Dominant:
    """On the matrix in units of `scale`, so that small components count as much as large ones."""
    xp, size = namespace(guess, scale, tolerance), min(_BASIS, len(scale))
    length, rows = xp.linalg.norm(guess / scale), np.arange(size + 1)[:, None]

    def extend(s: _Arnoldi) -> _Arnoldi:
        j = s.columns
        log_scale, y = act(scale * s.basis[j])
        y = y / scale
        # The first vector gives Collatz and Wielandt's bound: ρ ≤ maxᵢ (Mv)ᵢ / vᵢ for any v > 0.
        bound = abs(y).max() / abs(s.basis[0]).max()
        log_bound = xp.where(j == 0, log_scale + xp.log(bound), s.log_bound)
        y = y * xp.exp(log_scale - log_bound)
        column: Array = np.zeros(size + 1)
        for _ in range(2):  # Gram–Schmidt, twice for accuracy
            overlap = s.basis @ y
            y, column = y - overlap @ s.basis, column + overlap
        rest = xp.linalg.norm(y)
        hessenberg = xp.where(j == rows[:size].T, column[:size, None], s.hessenberg)
        values, vectors = xp.linalg.eig(xp.where(xp.isfinite(hessenberg), hessenberg, 0.0))
        best = values.real.argmax()
        root, weights = values[best].real, vectors[:, best]
        return _Arnoldi(
            j + 1,
            xp.where(rows == j + 1, (y / rest)[None], s.basis),
            xp.where((rows[:size] == j + 1) & (j == rows[:size].T), rest, hessenberg),
            log_bound,
            root,
            weights,
            rest * abs(weights[j]) / root,
        )

    basis, zero = xp.where(rows == 0, (guess / scale / length)[None], 0.0), np.float64(0)
    hessenberg, weights = np.zeros((size, size)), np.zeros(size, complex)
    start = _Arnoldi(np.int64(0), basis, hessenberg, zero, zero, weights, zero + 1e9)
    end = while_loop(
        xp, lambda s: (s.columns < size) & (s.residual > tolerance / 10), extend, start
    )
    ritz = scale * (end.weights @ xp.nan_to_num(end.basis[:size]))
    converged = (end.residual <= tolerance) & (signed | (abs(xp.log(end.root)) <= tolerance))
    vector = _signed(ritz) if signed else _positive(ritz)
    return Dominant(end.log_bound + xp.log(end.root), vector, converged)


def dominant(
    act: Action,
    start: Array,
    tolerance: Array,
    sizes: Callable[[Array], Array] = abs,
    signed: bool = False,
) -> Dominant:
    """Restart Arnoldi's method until its estimate meets an upper bound on the root.

    `sizes` of a vector are what `act` is accurate against: at least the entries themselves. If
    `act` gives tracers, `start` must be one. A `signed` vector has no such bound, and is judged by
    its residual alone.
    """
    xp = namespace(start, tolerance)

    def restart(carry: tuple[Array, Dominant]) -> tuple[Array, Dominant]:
        count, best = carry
        guess = (_signed if signed else _positive)(act(best.vector)[1])
        return count + 1, _arnoldi(act, guess, sizes(guess), tolerance, signed)

    def unfinished(carry: tuple[Array, Dominant]) -> Array:
        count, best = carry
        return (count < _RESTARTS) & ~best.converged & xp.isfinite(best.log_root)

    first = Dominant(np.float64(0), _positive(start), np.False_)
    return while_loop(xp, unfinished, restart, (np.int64(0), first))[1]
